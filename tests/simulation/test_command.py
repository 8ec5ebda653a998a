import json
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import serial

from streamloc.data import VILLAGE
from streamloc.recordings import RecordingOptions, open_recording
from streamloc.simulation import Scenario, Simulation
from streamloc.simulation.live import paced
from streamloc.simulation.mqtt_sensor import MqttSensor
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.waiting import wait_until


@contextmanager
def simulating(*arguments):
    command = [sys.executable, "-m", "streamloc", "simulate", VILLAGE, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_file_reads_back_exactly_with_its_truth_apart(cli, village, tmp_path):
    (tmp_path / "s.toml").write_text(
        "seed = 1\nz = 9\nflow.reading_error = 0.02\nfaults = { nan_share = 0.01, gaps.at = 50 }"
    )
    flags = "--scenario s.toml --seed 4 --amount 2 --to a.csv --truth t --fault-truth f"
    done = cli("simulate", VILLAGE, *flags.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    faults = {"nan_share": 0.01, "gaps": {"at": 50}}
    scenario = Scenario(seed=4, amount=2, flow={"reading_error": 0.02}, faults=faults)
    simulation = Simulation(village, scenario)
    with open_recording(tmp_path / "a.csv", RecordingOptions(flow_column="flow")) as recording:
        np.testing.assert_array_equal(np.hstack(list(recording.chunks())), simulation.samples())
        assert recording.rate == 2
    truth = [json.loads(line) for line in (tmp_path / "t").read_text().splitlines()]
    assert [(row["source"], row["peak_time"], row["amount"]) for row in truth] == [
        (release.source, release.peak_time, 2) for release in simulation.releases
    ]
    assert json.loads((tmp_path / "f").read_text())["kind"] == "gap"


def test_a_broker_gets_every_sample_at_full_speed(cli, village, tmp_path):
    with Mosquitto(tmp_path) as broker, broker.subscription("ec") as messages:
        done = cli("simulate", VILLAGE, "--to", broker.url("ec"), "--speed", 0)
        assert done.returncode == 0, done.stderr
        expected = Simulation(village).samples()
        wait_until(lambda: len(messages) >= len(expected.times), "the samples")
    rows = [json.loads(message.payload) for message in messages]
    assert [row["value"] for row in rows] == expected.values.tolist()
    assert abs(rows[0]["t"] - time.time()) < 600 and {m.qos for m in messages} == {1}


def test_a_broker_may_restart_midway(village, tmp_path):
    first, second = Simulation(village, Scenario(count=0, duration=100)).chunks(100)
    with (
        Mosquitto(tmp_path, persistence=True) as broker,
        MqttSensor(broker.url("ec")) as sensor,
        broker.subscription("ec", "listener") as messages,
    ):
        sensor.send(first)
        sensor.drain()
        broker.stop()
        sensor.send(second)
        broker.start()
        sensor.drain()
        wait_until(lambda: len({m.payload for m in messages}) == 200, "the samples")


def test_a_pty_keeps_every_sample_for_a_late_and_slow_reader(village, tmp_path):
    link, expected = tmp_path / "port", Simulation(village).samples()
    with simulating("--to", "pty", "--speed", 0, "--start", 0, "--link", link) as process:
        assert process.stdout.readline().strip() == str(link.resolve())
        time.sleep(1.2)  # late on purpose
        with serial.Serial(str(link), timeout=60) as port:
            data = b""
            while data.count(b"\n") <= len(expected.times):
                data += port.read(port.in_waiting or 1)
                time.sleep(0.02)
        assert process.wait(60) == 0
    np.testing.assert_array_equal(np.loadtxt(data.split(), delimiter=",").T, expected[:2])
    assert not link.is_symlink()


def test_no_sample_goes_before_its_time(village):
    simulation, began, count = Simulation(village, Scenario(duration=50)), time.monotonic(), 0
    for _, samples in paced(simulation, speed=100):
        assert (samples.times <= 100 * (time.monotonic() - began)).all()
        count += len(samples.times)
    assert count == 100


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--to v.toml", "is also an input"),
        ("--to a.csv --rate -1", "--rate: must be greater"),
        ("--to pty --link v.toml", "Give --link a new name"),
        ("--to mqtt://127.0.0.1:{port}", "needs a topic"),
        ("--to mqtt://me:secret@127.0.0.1:{port}/ec", "the connection was refused"),
    ],
)
def test_bad_flags_are_explained_and_write_nothing(cli, tmp_path, flags, message):
    (tmp_path / "v.toml").write_text(VILLAGE.read_text())
    flags = flags.format(port=free_port()).split()
    done = cli("simulate", "v.toml", *flags, "--truth", "t", cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and "secret" not in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [VILLAGE.read_text()]
