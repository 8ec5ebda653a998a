import json
import time

import pytest
from typer.testing import CliRunner

from streamloc.cli.app import build_app
from streamloc.errors import InputError
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.serial_cable import SerialCable
from tests.support.sites import consuming, write_site
from tests.support.threads import in_a_thread


def check(*arguments):
    return CliRunner().invoke(build_app("check"), ["check", *map(str, arguments)])


def sending(send):
    """Call `send(0)`, `send(1)` and so on, until the block ends."""

    def run(stop):
        number = 0
        while not stop.wait(0.02):
            send(number)
            number += 1

    return in_a_thread(run)


def test_it_shows_samples_and_rates_and_disturbs_nothing(tmp_path, cli):
    start = round(time.time())
    with Mosquitto(tmp_path) as broker, broker.client() as sender:
        sensor = {"input": broker.url("ec"), "client_id": "the-service", "scale": 2}
        site = write_site(tmp_path, sensor, output={"mqtt": broker.url("out")})

        def send(number):
            sender.publish("ec", json.dumps({"t": start + number / 4, "value": 406.2}), 1)

        with consuming(site) as service, broker.subscription("#") as seen, sending(send):
            result = cli("check", site, "--timeout", 60)
            assert service.status.reconnects == 0
    assert result.returncode == 0, result.stdout + result.stderr
    for text in '"value": 406.2}', "value 812.4", "measured 4 Hz, configured 2 Hz", "set rate = 4":
        assert text in result.stdout
    assert {message.topic for message in seen} == {"ec"}
    assert not (tmp_path / "state").exists()


def test_a_wrong_path_lists_the_keys_and_control_codes_stay_text(tmp_path):
    with SerialCable(tmp_path) as cable, sending(lambda _: cable.write(b'{"ec":1}\n\x1b[2J\n')):
        result = check(write_site(tmp_path, {"input": cable.url}), "--timeout", 60)
    assert result.exit_code == 1
    assert "nothing at value = 'value'. There is 'ec'" in result.stdout
    assert r"\x1b[2J" in result.stdout


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        (lambda n: b"%d,812.4\n" % (500 * n), "millis()"),
        (lambda n: b"%.1f,11.2\n" % (812 + n * n % 5 / 10), "value = 1"),
        (lambda n: b"1790000000,%d\n" % (800 + n), "clock has stopped"),
        (lambda n: b"0,%d\n" % (800 + n), "clock has stopped"),
    ],
)
def test_a_first_field_that_is_no_clock_fails_and_advises_no_rate(tmp_path, line, mend):
    with SerialCable(tmp_path) as cable, sending(lambda n: cable.write(line(n))):
        result = check(write_site(tmp_path, {"input": cable.url}), "--timeout", 60)
    assert result.exit_code == 1
    assert mend in result.stdout and "set rate" not in result.stdout


@pytest.mark.parametrize("version", ["5", "3.1.1"])
@pytest.mark.parametrize(
    ("setting", "verdict", "cause"),
    [("retain_available false", "warning", "retains nothing"), ("max_qos 0", "FAILED", "no QoS 1")],
)
def test_what_an_output_broker_lacks_is_named(tmp_path, version, setting, verdict, cause):
    with Mosquitto(tmp_path, settings=[setting]) as broker:
        output = {"mqtt": broker.url("out"), "mqtt_version": version}
        result = check(
            write_site(tmp_path, {"input": f"serial://{tmp_path}/absent"}, output=output)
        )
    assert [line.split()[0] for line in result.stdout.splitlines() if cause in line] == [verdict]


def test_a_quiet_topic_and_a_port_in_use_are_explained(tmp_path):
    with Mosquitto(tmp_path) as broker, SerialCable(tmp_path) as cable:
        site = write_site(tmp_path, {"input": broker.url("ec")}, {"id": "b", "input": cable.url})
        with consuming(site):
            result = check(site, "--timeout", 2)
    assert result.exit_code == 1
    assert "sensor outlet: nothing came" in result.stdout
    assert "another program has the port open" in result.stdout


@pytest.mark.parametrize(
    ("options", "url", "trusted", "cause"),
    [
        ({"users": {"pi": "other"}}, "mqtt://pi:hunter2@127.0.0.1:{}", False, "refused the login"),
        ({"tls": True}, "mqtts://127.0.0.1:{}", False, "certificate is not trusted"),
        ({"tls": True}, "mqtts://localhost:{}", True, "mismatch"),
        ({"tls": True}, "mqtt://127.0.0.1:{}", False, "TLS"),
        ({}, "mqtts://127.0.0.1:{}", False, "TLS"),
        ({"client_certificates": True}, "mqtts://127.0.0.1:{}", True, "client certificate"),
    ],
)
def test_a_broker_that_turns_us_away_is_explained(tmp_path, options, url, trusted, cause):
    with Mosquitto(tmp_path, **options) as broker:
        keys = {"ca_file": str(broker.folder / "ca.crt")} if trusted else {}
        url = url.format(broker.port)
        site = write_site(tmp_path, {"input": f"{url}/ec", **keys}, output={"mqtt": url, **keys})
        result = check(site, "--timeout", 60)
    assert result.exit_code == 1
    failures = [line for line in result.stdout.splitlines() if line.startswith("FAILED")]
    assert [cause in line for line in failures] == [True, True], result.stdout
    assert "hunter2" not in result.output


def test_absent_inputs_are_explained(tmp_path):
    broker = {"input": f"mqtt://127.0.0.1:{free_port()}/ec"}
    port = {"id": "b", "input": f"serial://{tmp_path}/absent"}
    result = check(write_site(tmp_path, broker, port), "--timeout", 60)
    assert result.exit_code == 1
    assert "connection was refused" in result.stdout
    assert "no such port" in result.stdout


def test_a_sensor_that_the_network_lacks_is_bad_input(tmp_path, cli):
    sensor = {"input": f"serial://{tmp_path}/absent", "network_sensor": "weir"}
    result = cli("check", write_site(tmp_path, sensor))
    assert result.returncode == 2
    assert "site.toml: sensor 'outlet'" in result.stderr
    assert "no sensor 'weir'" in result.stderr


def test_a_rate_that_the_detector_refuses_is_bad_input(tmp_path):
    result = check(write_site(tmp_path, {"input": f"serial://{tmp_path}/absent", "rate": 1e4}))
    assert isinstance(result.exception, InputError)
    assert "site.toml: sensor 'outlet'" in str(result.exception)
