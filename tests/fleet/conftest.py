import pytest

from tests.service.town import town  # noqa: F401
from tests.support.mosquitto import Mosquitto


@pytest.fixture
def kafka(tmp_path):
    from tests.support.kafka import Kafka

    with Kafka(tmp_path) as kafka:
        yield kafka


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
