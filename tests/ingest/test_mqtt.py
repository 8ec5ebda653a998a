import json
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from streamloc.data import VILLAGE
from streamloc.ingest.mqtt import MqttLink
from tests.support.mosquitto import Mosquitto
from tests.support.plain_broker import PlainBroker
from tests.support.sites import consuming, write_site
from tests.support.waiting import wait_until


def timed(numbers):
    return [json.dumps({"t": number / 2, "value": float(number)}) for number in numbers]


def test_a_restart_loses_and_repeats_nothing(any_broker, tmp_path):
    """Some are acknowledged, some only stored, some only read, and some sent while we are away."""
    broker, keys = any_broker
    site = write_site(tmp_path, {"input": broker.url("ec"), **keys})
    with consuming(site) as first:
        broker.publish("ec", timed(range(300)))
        first.take(300)
        first.acknowledges = False
        broker.publish("ec", timed(range(300, 305)))
        first.take(305)
        broker.publish("ec", timed(range(305, 310)))
        wait_until(lambda: first.inputs.queued == 5)
    broker.publish("ec", timed(range(310, 700)))
    with consuming(site, receipts=first.receipts, connected=False) as second:
        assert first.values["outlet"] + second.take(395) == list(range(700))
        assert second.rejected == {"redelivered": 5}


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_equal_bare_numbers_are_told_from_redeliveries(mosquitto, tmp_path, version):
    site = write_site(tmp_path, {"input": mosquitto.url("ec"), "mqtt_version": version})
    with consuming(site) as first:
        first.acknowledges = False
        mosquitto.publish("ec", ["7"] * 4)
        first.take(4)
        mosquitto.publish("ec", ["7"] * 3)
        wait_until(lambda: first.inputs.queued == 3)
    mosquitto.publish("ec", ["7", "8"])
    last_time = first.times["outlet"][-1]
    with consuming(site, receipts=first.receipts, last_times={"outlet": last_time}) as second:
        assert second.take(5) == [7, 7, 7, 7, 8]
        assert second.rejected == {"redelivered": 4}
        assert np.diff([last_time, *second.times["outlet"]]).min() > 0.2


def test_a_senders_retry_is_dropped_but_a_clock_set_back_is_not(mosquitto, tmp_path):
    with consuming(write_site(tmp_path, {"input": mosquitto.url("ec")})) as consumer:
        new_at_an_old_time = '{"t": 0.5, "value": 9}'
        mosquitto.publish("ec", [*timed([1, 2, 3, 2, 3, 4]), new_at_an_old_time, *timed([2, 3])])
        assert consumer.take(7) == [1, 2, 3, 4, 9, 2, 3]


def test_the_default_is_mqtt_5_with_a_wide_window(mosquitto, tmp_path):
    with consuming(write_site(tmp_path, {"input": mosquitto.url("ec")})) as consumer:
        consumer.acknowledges = False
        mosquitto.publish("ec", timed(range(2000)))
        assert len(consumer.take(2000)) == 2000
    assert "(p5, c0" in mosquitto.log


def test_lingering_ends_when_the_broker_waits_for_us(any_broker, tmp_path):
    broker, keys = any_broker
    with consuming(write_site(tmp_path, {"input": broker.url("ec"), **keys})) as consumer:
        broker.publish("ec", timed(range(4096)))
        assert consumer.inputs.take(60, linger=3600)


def test_a_small_window_under_mqtt_5_does_not_wait_for_the_commit(tmp_path):
    broker = PlainBroker(window=50)
    broker.queue.extend(timed(range(1000)))
    with broker.running() as url, consuming(write_site(tmp_path, {"input": f"{url}/ec"})) as ours:
        for _ in range(20):
            batch = ours.inputs.take(60, linger=3600)
            batch.acknowledge()
        assert batch.samples["outlet"].values[-1] == 999


def test_a_grant_of_qos_0_is_a_warning(tmp_path):
    with Mosquitto(tmp_path, settings=["max_qos 0"]) as broker:
        reports, site = [], write_site(tmp_path, {"input": broker.url("ec")})
        with consuming(site, report=reports.append):
            assert "only QoS 0 for 'ec'" in wait_until(lambda: reports)[0].warnings["qos_0"]


def test_a_lost_session_is_a_warning_and_a_kept_one_is_not(mosquitto, tmp_path):
    site = write_site(tmp_path, {"input": mosquitto.url("ec")})
    with consuming(site) as first:
        assert not first.status.warnings
    with consuming(site, last_times={"outlet": 1.0}) as second:
        assert not second.status.warnings
        mosquitto.restart(kill=True)
        second.wait_connected(reconnects=1)
        assert (set(second.status.warnings), second.status.lost_sessions) == ({"session_lost"}, 1)
    mosquitto.restart(kill=True)
    with consuming(site, last_times={"outlet": 1.0}) as third:
        assert third.status.lost_sessions == 1


@pytest.mark.parametrize("example", ["site.toml", "docker/site.toml"])
def test_an_example_site_takes_its_session_over_after_its_store_is_deleted(
    mosquitto, tmp_path, example
):
    [entry] = tomllib.loads((Path(__file__).parents[2] / "deploy" / example).read_text())["sensors"]
    site = write_site(tmp_path, {"input": mosquitto.url("ec"), "client_id": entry["client_id"]})
    with consuming(site, identity="the trial's store"):
        pass
    mosquitto.publish("ec", timed([1]))
    with consuming(site, identity="the new store") as consumer:
        assert consumer.take(1) == [1]


def test_equal_readings_under_shared_or_relative_stamps_are_no_redeliveries(mosquitto, tmp_path):
    whole = {"input": mosquitto.url("whole"), "rate": 10.0}
    senml = {"id": "senml", "input": mosquitto.url("senml"), "format": "senml", "value": "ec"}
    site = write_site(tmp_path, whole, senml)
    seconds = [f'{{"t": {1777888800 + 5 * (n // 10)}, "value": 7}}' for n in range(40)]
    with consuming(site) as first:
        first.acknowledges = False
        mosquitto.publish("whole", seconds)
        mosquitto.publish("senml", ['[{"n":"ec","t":-0.5,"v":7},{"n":"ec","v":7}]'] * 20)
        first.take(40, "senml")
    wanted = 1777888800 + 5 * (np.arange(40) // 10) + np.arange(40) % 10 / 10
    np.testing.assert_allclose(first.times["outlet"], wanted, rtol=0, atol=1e-6)
    assert np.median(np.diff(first.times["senml"])) == pytest.approx(0.5)
    with consuming(site, receipts=first.receipts) as second:
        second.take_until(lambda: second.rejected["redelivered"] == 60)
        assert not second.values


def test_a_broker_absent_at_start_and_restarted_loses_nothing(tmp_path):
    broker, reports = Mosquitto(tmp_path, persistence=True), []
    site = write_site(tmp_path, {"input": broker.url("ec")})
    with consuming(site, connected=False, report=reports.append) as consumer:
        assert "refused" in wait_until(lambda: consumer.status.error)
        with broker:
            consumer.wait_connected()
            broker.publish("ec", timed(range(10)))
            wait_until(lambda: consumer.inputs.queued == 10)
            from_the_old_connection = consumer.inputs.take()
            broker.restart()
            broker.publish("ec", timed(range(10, 20)))
            consumer.wait_connected(reconnects=1)
            from_the_old_connection.acknowledge()
            assert consumer.take(10) == list(range(10, 20))
            assert consumer.rejected == {"redelivered": 10}
    assert [report.connected for report in reports[:3]] == [False, True, False]


def test_a_stalled_consumer_bounds_the_queue_and_keeps_the_connection(
    mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr(MqttLink, "keepalive", 2)
    names = ["qos0", "qos1"]  # each on a connection of its own
    sensors = [{"id": name, "input": mosquitto.url(name), "client_id": name} for name in names]
    with consuming(write_site(tmp_path, *sensors), capacity=50) as consumer:
        for qos, name in enumerate(names):
            mosquitto.publish(name, timed(range(5000)), qos)
        time.sleep(5)  # the broker drops a client that is quiet for 3 s
        assert 50 <= consumer.inputs.queued < 4000
        assert [consumer.take(5000, name) for name in names] == [list(range(5000))] * 2
        assert [status.reconnects for status in consumer.inputs.status()] == [0, 0]


def test_garbage_and_retained_messages_are_counted_and_skipped(mosquitto, tmp_path):
    mosquitto.publish("ec", ["99"], retain=True)
    with consuming(write_site(tmp_path, {"input": mosquitto.url("ec")})) as consumer:
        bad = [b"\xff\xfe", b"9" * (2**20 + 1), "[" * 9999, "{", "nan", '{"t":1.0,"value":1e999}']
        mosquitto.publish("ec", [*timed([1]), *bad, *timed([2])])
        mosquitto.publish("ec", timed([3]), retain=True)  # new, though the broker will keep it
        assert consumer.take(3) == [1, 2, 3]
        once = ["retained", "invalid_utf8", "too_large", "too_deep", "invalid_json"]
        assert consumer.rejected == {**dict.fromkeys(once, 1), "missing_value": 2}
        assert consumer.status.reconnects == 0


def test_silence_opens_the_connection_again(mosquitto, tmp_path):
    site = write_site(tmp_path, {"input": mosquitto.url("ec"), "silence_timeout": 0.3})
    reports = []
    with consuming(site, report=reports.append) as consumer:
        consumer.wait_connected(reconnects=1)
        mosquitto.publish("ec", timed([1]))
        assert consumer.take(1) == [1]
    assert "nothing came for 0.3 s" in reports[1].error


def test_a_thousand_sensors_share_one_connection(mosquitto, tmp_path):
    sensors = [{"id": f"s{n}", "input": mosquitto.url(f"s/{n}")} for n in range(1000)]
    with consuming(write_site(tmp_path, *sensors)) as consumer:
        mosquitto.publish_each((f"s/{n}", str(n)) for n in range(1000))
        consumer.take(1, "s999")
        assert consumer.values == {f"s{n}": [n] for n in range(1000)}
    assert mosquitto.log.count(" as streamloc") == 1


def test_a_wildcard_brings_a_bounded_number_of_sensors(any_broker, tmp_path):
    broker, keys = any_broker
    wild = {"id": None, "input": broker.url("sewer/+/ec"), "max_sensors": 3, **keys}
    special = {"id": "big", "input": broker.url("sewer/main/ec"), "scale": 10, **keys}
    with consuming(write_site(tmp_path, wild, special), last_times={"old": 0.0}) as consumer:
        names = ["a", "<b>'ż", "x" * 101, "big", "c", "old", "main"]
        broker.publish_each((f"sewer/{name}/ec", "1") for name in names)
        consumer.take(1, "big")
        assert consumer.values == {"a": [1], "<b>'ż": [1], "old": [1], "big": [10]}
        assert consumer.rejected == {"bad_sensor_id": 2, "too_many_sensors": 1}


def test_a_wildcard_sensor_needs_its_network_file(mosquitto, tmp_path):
    (tmp_path / "nets" / "a").mkdir(parents=True)
    for path in "nets/a/net.toml", "net.toml":
        (tmp_path / path).write_text(VILLAGE.read_text())
    sensor = {"id": "town", "input": mosquitto.url("ec/#"), "network": "nets/{sensor}/net.toml"}
    with consuming(write_site(tmp_path, sensor)) as consumer:
        mosquitto.publish_each((f"ec/{name}", "1") for name in ["b", "..", "a"])
        consumer.take(1, "town-a")
        assert consumer.values == {"town-a": [1]}
        assert consumer.rejected == {"unknown_sensor": 2}


def test_flow_comes_in_the_payload_or_on_its_own_topic(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "hunter2")
    with Mosquitto(tmp_path, users={"pi": "hunter2"}) as broker:
        login = {"username": "pi", "password_env": "PASSWORD"}
        inside = {"id": "in", "input": broker.url("in"), "flow": {"value": "q", "scale": 1e-3}}
        apart = {"id": None, "input": broker.url("s/+/ec"), "flow": {"input": broker.url("s/+/q")}}
        with consuming(write_site(tmp_path, inside | login, apart | login)) as consumer:
            broker.publish("in", ['{"value":1,"q":20}', '{"value":2}', '{"value":3,"q":"x"}'])
            broker.publish_each(
                [("s/a/q", "0.5"), ("s/b/q", "9"), ("s/a/ec", "1"), ("s/a/ec", "2")]
            )
            assert consumer.take(2, "a") == [1, 2]
            np.testing.assert_equal(
                consumer.flows, {"in": [0.02, np.nan, np.nan], "a": [0.5, np.nan]}
            )
            assert len(consumer.inputs.status()) == 1


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_tls_with_a_client_certificate_and_a_password_file(tmp_path, version):
    with Mosquitto(tmp_path, users={"pi": "hünter 2"}, client_certificates=True) as broker:
        (tmp_path / "password").write_bytes("\ufeffhünter 2\r\n".encode())
        files = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
        sensor = {key: f"{broker.folder.name}/{name}" for key, name in files.items()}
        sensor |= {"username": "pi", "password_file": "password", "mqtt_version": version}
        with consuming(write_site(tmp_path, {"input": broker.url("ec"), **sensor})) as consumer:
            broker.publish("ec", [*timed(range(500)), "500".ljust(200_000)])
            assert consumer.take(501) == list(range(501))


def test_a_clean_exit_acknowledges_all_that_it_took(mosquitto, tmp_path):
    site = write_site(tmp_path, {"input": mosquitto.url("ec")})
    with consuming(site) as first:
        mosquitto.publish("ec", timed(range(50)))
        wait_until(lambda: first.inputs.queued == 50)
        first.inputs.stop_reading()
        first.take(50)
        assert not first.inputs.take(3600)
    mosquitto.publish("ec", timed([50]))
    with consuming(site) as second:
        assert second.take(1) == [50]
