"""`streamloc run` and `streamloc events`, as a user runs them."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess

import pytest
from typer.testing import CliRunner

from streamloc.cli.app import build_app
from streamloc.data import VILLAGE
from tests.service.harness import TOPIC, Installation, by_id, get
from tests.support.mosquitto import Mosquitto
from tests.support.serial_cable import SerialCable
from tests.support.waiting import wait_until


def output_of(*arguments):
    """In this process, which spares the start of another."""
    words = list(map(str, arguments))
    return CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False).stdout


def retained(broker, topic):
    with broker.subscription(topic) as messages:
        message = wait_until(lambda: messages, f"a message on {topic}")[0]
    return message.payload.decode()


def test_mqtt_and_a_pty_give_the_events_of_replay(tmp_path, broker, site, stream):
    recording = tmp_path / "recording.csv"
    recording.write_bytes(b"time,value\r\n" + b"".join(stream.lines))
    replayed = output_of("replay", VILLAGE, recording, "--json")
    events = [json.loads(line) for line in replayed.splitlines()]
    assert len(events) == len(stream.releases)

    with broker.subscription("streamloc/outlet/events") as published:
        site.start()
        broker.publish(TOPIC, stream.payloads)
        wait_until(lambda: len(published) >= len(events), "the events")
    assert by_id(published) == events
    assert {(message.qos, message.retain) for message in published} == {(1, False)}

    files = tmp_path / "events.csv", tmp_path / "events.geojson"
    listed = output_of("events", site.file, "--json", "--csv", files[0], "--geojson", files[1])
    assert listed == replayed
    assert [row["id"] for row in csv.DictReader(files[0].open())] == [e["id"] for e in events]
    assert json.loads(files[1].read_text())["features"][0]["geometry"]["type"] == "Point"
    site.terminate()
    assert [line["id"] for line in site.logged("detected")] == [e["id"] for e in events]

    with SerialCable(tmp_path) as cable:
        serial = Installation(tmp_path / "serial", {"input": cable.url})
        with serial.on_thread():
            cable.write(b"".join(stream.lines))
            serial.wait_stored(len(stream))
    assert serial.events() == events
    assert not any(stored.in_outbox for stored in serial.reader.all_events())
    assert events[0]["source"] in output_of("events", serial.file)


def test_status_will_systemd_and_a_second_process(tmp_path, cli, broker, site, stream):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"streamloc-test-{os.getpid()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)

        def hear(wanted):
            while systemd.recv(4096).decode() != wanted:
                pass

        environment = {**os.environ, "NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "4000000"}
        site.launch(env=environment)
        hear("READY=1")
        hear("WATCHDOG=1")
        wait_until(lambda: site.health() == (200, {"status": "ok", "problems": []}), "health")
        assert retained(broker, "streamloc/status") == "online"
        assert json.loads(retained(broker, "streamloc/outlet/status")) == {"state": "warming_up"}

        second = cli("run", site.file)
        assert second.returncode == 2
        assert f"in use by another streamloc (process {site.process.pid})" in second.stderr

        site.kill()
        wait_until(lambda: retained(broker, "streamloc/status") == "offline", "the will")
        site.launch(env=environment)
        hear("READY=1")
        wait_until(lambda: retained(broker, "streamloc/status") == "online", "the status")
        site.process.send_signal(signal.SIGINT)
        hear("STOPPING=1")
        assert site.process.wait(60) == 0
        assert retained(broker, "streamloc/status") == "offline"


def test_metrics_count_what_happened_and_follow_the_conventions(broker, site, stream, expected):
    broker.publish(TOPIC, [stream.payloads[-1]], retain=True)
    with site.on_thread():
        broker.publish(TOPIC, [b"junk", *stream.payloads])
        site.wait_metric("published_total", len(expected))
        site.wait_metric("samples_total", len(stream))
        assert site.metric("samples_total", sensor="outlet") == len(stream)
        assert site.metric("rejected_total", reason="retained") == 1
        assert site.metric("rejected_total") == 2
        assert site.metric("events_total", kind="release") == len(expected)
        assert site.metric("last_sample_timestamp_seconds") == stream.times[-1]
        assert site.metric("noise") == pytest.approx(1, rel=0.2)
        assert site.metric("baseline") == pytest.approx(800, abs=3)
        assert site.metric("sensor_state", state="ok") == site.metric("sensor_state") == 1
        text = get(f"{site.url}/metrics")[2]
    if shutil.which("promtool"):
        subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)


def test_secrets_stay_out_of_logs_metrics_and_the_store(tmp_path, stream):
    right, wrong = "r1ght-s3cret", "wr0ng-s3cret"
    with Mosquitto(tmp_path, users={"crew": right}) as broker:
        login = {"username": "crew", "password_env": "BROKER_PASSWORD"}
        output = {"mqtt": broker.url().replace("//", f"//crew:{wrong}@")}
        with Installation(tmp_path, {"input": broker.url(TOPIC), **login}, output=output) as site:
            site.start(env={**os.environ, "BROKER_PASSWORD": right})
            broker.publish(TOPIC, stream.payloads)
            site.wait_metric("outbox_events", 1)
            wait_until(lambda: "refused" in str(site.health()), "the refusal to show")
            shown = [str(site.health()), get(f"{site.url}/metrics")[2]]
            site.terminate()
    shown += [site.log_text, site.reader.path.read_bytes().decode("latin-1")]
    assert not any("s3cret" in text for text in shown)


def test_bad_input_is_explained_before_anything_is_stored(tmp_path, cli):
    network = tmp_path / "broken.toml"
    network.write_text(VILLAGE.read_text().replace("length = 123.5", "length = -123.5"))
    site = Installation(tmp_path, {"input": SerialCable(tmp_path).url}, network=str(network))
    run, listed = cli("run", site.file), cli("events", site.file)
    assert run.returncode == listed.returncode == 2
    assert "broken.toml: pipes[0] (id 'p1').length" in run.stderr
    assert "there is no store yet" in listed.stderr
    assert not (tmp_path / "state").exists()
