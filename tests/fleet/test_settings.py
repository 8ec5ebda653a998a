"""Flags, Kafka's properties and their secrets."""

import subprocess
import sys

import pytest

from streamloc.errors import InputError
from streamloc.fleet.cluster import prepare_topics, read_cluster
from tests.support.sites import write_site

SECRET = "hunter2"


@pytest.fixture
def read(tmp_path):
    def read(text="", address="127.0.0.1:1", prefix="streamloc", partitions=2):
        (file := tmp_path / "kafka.properties").write_text(text)
        return read_cluster(address, prefix, partitions, file)

    return read


def test_a_login_comes_from_the_file_or_the_environment_and_stays_unsaid(read, monkeypatch):
    monkeypatch.setenv("STREAMLOC_KAFKA_SASL_PASSWORD", SECRET)
    monkeypatch.setenv("STREAMLOC_KAFKA_PORT", "9092")  # as Kubernetes sets for a service
    cluster = read("# ours\r\n\r\n sasl.username = a=b \r\nsasl.password=old", "127.0.0.1, [::1]:2")
    assert cluster.properties == {"sasl.username": "a=b", "sasl.password": SECRET}
    assert cluster.address == "127.0.0.1:9092,[::1]:2"
    assert SECRET not in repr(cluster) + cluster.without_secrets(f"{SECRET} was refused")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"text": f"\n{SECRET}"}, "line 2: not a property"),
        ({"text": f"{SECRET}=="}, "line 1: not a property"),
        ({"text": f"sasl.pasword={SECRET}"}, "line 1: no such property"),
        ({"text": f"sasl.jaas.config={SECRET}"}, "JAAS"),
        ({"text": f"security.protocol={SECRET}"}, "line 1: security.protocol has a wrong value"),
        ({"text": "security.protocol=ssl\nssl.ca.location=/absent"}, "ssl.ca.location"),
        ({"text": "acks=0"}, "the fleet sets acks itself"),
        ({"text": "bootstrap.servers=127.0.0.1:1"}, "Use --kafka"),
        ({"address": f"me:{SECRET}@127.0.0.1:1"}, "--kafka: "),
        ({"address": "kafka://127.0.0.1:1"}, "--kafka: "),
        ({"address": ""}, "--kafka: "),
        ({"prefix": "../up"}, "--prefix: "),
    ],
)
def test_bad_settings_are_named_without_their_values(read, given, message):
    with pytest.raises(InputError, match=message) as caught:
        read(**given)
    assert SECRET not in str(caught.value)


def test_topics_that_exist_keep_their_partitions(read, kafka):
    for partitions in 3, 5:
        assert prepare_topics(read(address=kafka.address, partitions=partitions), stop=False)
    assert list(kafka.topics().values()) == [3] * 6


def test_without_the_extra_a_role_says_what_to_install(tmp_path):
    site = write_site(tmp_path, {"input": "mqtt://127.0.0.1:1/ec"})
    script = (
        "import sys; sys.modules['quixstreams'] = sys.modules['confluent_kafka'] = None\n"
        "from streamloc.cli.app import main; main()"
    )
    command = [sys.executable, "-c", script, "fleet", "worker", site]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert 'pip install ".[fleet]"' in done.stderr
