import io
import os
import re
import subprocess
import sys
import tempfile
import urllib.request

import psutil
import pytest
from rich.console import Console

from streamloc.demo import DemoFailed, run_demo, show
from streamloc.demo.scoreboard import Scoreboard
from streamloc.simulation import Release
from streamloc.simulation.mqtt_sensor import MqttSensor

ROW = re.compile(r"^\d\d:\d\d:\d\d +(h\d\d) +[\d,]+ +(h\d\d) ", re.MULTILINE)


def test_without_the_broker_it_uses_a_pty_says_so_and_ends(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "iotcore", None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(show, "_PLAY_TIME", 0.5)
    console = Console(file=(shown := io.StringIO()), markup=False, soft_wrap=True)
    run_demo(console, seed=0, keep_running=False, use_pty=False)
    text = shown.getvalue()
    assert all(words in text for words in ("made-up", "as ideal", "through a pty", "[broker]"))
    rows = ROW.findall(text)
    assert len(rows) == 8 and sum(truth == named for truth, named in rows) >= 6
    assert not list(tmp_path.iterdir())


def test_kept_running_it_serves_the_page_on_loopback_and_leaves_nothing(tmp_path):
    hurried = (
        "from streamloc.demo import show; show._PLAY_TIME, show._LATER_SPEED = 0.5, 200;"
        "from streamloc.cli.app import main; main()"
    )
    command = [sys.executable, "-c", hurried, "demo", "--keep-running", "--seed", "1"]
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}, "text": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as demo:
        try:
            output = ""
            while len(ROW.findall(output)) < 9:  # one more than the first round's
                output += (line := demo.stdout.readline())
                assert line, output
            assert "embedded MQTT broker" in output and "Found 8 of 8" in output
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(re.search(r"http://\S+", output)[0], timeout=60) as page:
                assert page.headers.get_content_type() == "text/html"
            processes = [psutil.Process(demo.pid), *psutil.Process(demo.pid).children(True)]
            sockets = [c for process in processes for c in process.net_connections()]
            assert [c.laddr.ip for c in sockets if c.status == "LISTEN"] == ["127.0.0.1"] * 2
            demo.terminate()
            assert demo.wait(60) == 0
        finally:
            demo.kill()
    assert not any(process.is_running() for process in processes)
    assert not list(tmp_path.iterdir())


def test_it_fails_when_no_event_comes(monkeypatch):
    monkeypatch.setattr(MqttSensor, "send", lambda *_: None)
    monkeypatch.setattr(show, "_PLAY_TIME", 0.1)
    monkeypatch.setattr(show, "_PATIENCE", 0.1)
    with pytest.raises(DemoFailed, match="no event came for 8"):
        run_demo(Console(file=io.StringIO()), seed=0, keep_running=False, use_pty=False)


def test_a_miss_is_shown_as_a_miss():
    board = Scoreboard(Console(file=(shown := io.StringIO())))
    board.awaited += [Release(s, t - 50, t, 1, 9, 1) for s, t in (("b", 100), ("c", 400))]
    candidates = [{"source": "a", "probability": 0.7}, {"source": "b", "probability": 0.25}]
    event = {"kind": "release", "source": "a", "candidates": candidates, "amount": 1.0}
    board.show([event | {"id": t, "peak_time": t, "release_time": 0} for t in (99, 99, 401, 900)])
    endings = "candidate, 25%", "wrong", "with no release"
    rows = zip(shown.getvalue().splitlines()[2:], endings, strict=True)
    assert all(row.endswith(ending) for row, ending in rows)
    assert (board.found, board.named, board.among_candidates, board.stray) == (2, 0, 1, 1)
