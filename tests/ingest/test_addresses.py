import pytest

from streamloc.errors import InputError
from streamloc.ingest.addresses import parse_input
from streamloc.service.site import load_site
from tests.support.sites import write_site


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.1:1883", "broker", "broker:1884"])
@pytest.mark.parametrize(
    "password", ["4711/hunter", "hunter/2", "/hunter", "h@hunter/2", "4711/a/b"]
)
def test_a_password_with_a_slash_is_refused_and_not_repeated(tmp_path, host, password):
    with pytest.raises(InputError, match="%2F") as refusal:
        load_site(write_site(tmp_path, {"input": f"mqtt://pi:{password}@{host}/ec"}))
    said = str(refusal.value).replace(str(tmp_path), "")
    assert "hunter" not in said and "4711" not in said


@pytest.mark.parametrize(
    ("url", "host", "topic", "password"),
    [
        ("mqtt://pi:a%2Fb@broker/ec", "broker", "ec", "a/b"),
        ("mqtt://a@ttn:KEY@broker:1884/v3/a@ttn/up", "broker", "v3/a@ttn/up", "KEY"),
        ("mqtt://broker:1883/me@example.org/ec", "broker", "me@example.org/ec", None),
        ("mqtt://broker/me@example.org/ec", "broker", "me@example.org/ec", None),
    ],
)
def test_an_at_sign_in_a_topic_stays_there(url, host, topic, password):
    broker, found = parse_input(url)
    assert (broker.host, found, broker.url_password) == (host, topic, password)


def test_a_shared_subscription_is_refused():
    with pytest.raises(InputError, match="plain topic"):
        parse_input("mqtt://127.0.0.1/$share/workers/sewer/ec")
