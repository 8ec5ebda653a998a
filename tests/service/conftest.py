import pytest

from tests.service.harness import TOPIC, Installation, Stream
from tests.service.town import town  # noqa: F401
from tests.support.mosquitto import Mosquitto


@pytest.fixture(scope="session")
def stream():
    return Stream(count=3)


@pytest.fixture(scope="session")
def expected(stream):
    return stream.events()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def site(tmp_path, broker):
    """One sensor, with its input and output on `broker`. Not yet started."""
    output = {"mqtt": broker.url("streamloc")}
    with Installation(tmp_path / "site", {"input": broker.url(TOPIC)}, output=output) as made:
        yield made
