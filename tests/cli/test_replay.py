import csv
import gzip
import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from streamloc import Detector, Event, InputError, Waveform
from streamloc.cli import event_output
from streamloc.cli.app import main
from streamloc.data import VILLAGE
from streamloc.samples import Samples
from streamloc.simulation import Scenario, Simulation
from streamloc.study.trace_plot import MOST_PANELS, TracePlot, envelope_of

START = 1778752800.0
AWKWARD = r"=[bold]$\frac{$[/x]"


@pytest.fixture
def cli(capsys, monkeypatch):
    """In this process, which has the village's tables already."""

    def run(*arguments, cwd="."):
        monkeypatch.chdir(cwd)
        monkeypatch.setattr(sys, "argv", ["streamloc", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return subprocess.CompletedProcess(arguments, ended.value.code, *capsys.readouterr())

    return run


def events_in(process):
    assert process.returncode == 0, process.stderr
    return [json.loads(line) for line in process.stdout.splitlines()]


def detected(network, samples, **settings):
    detector = Detector(network, 2.0, **settings)
    return [event.to_dict() for event in detector.push(*samples) + detector.flush()]


def save(path, header, *columns):
    rows = zip(*(column.tolist() for column in columns), strict=True)
    path.write_text("\n".join([header, *(",".join(map(repr, row)) for row in rows)]))
    return path


@pytest.fixture(scope="module")
def simulation(village):
    return Simulation(village, Scenario(seed=5, count=3, z=300, start=START, baseline=800))


@pytest.fixture(scope="module")
def samples(simulation):
    return Samples(*simulation.samples()[:2])


@pytest.fixture
def recording(samples, tmp_path):
    return save(tmp_path / "outlet.csv", "time,value", samples.times, samples.values)


def test_gives_the_detectors_events_and_writes_the_files(
    cli, village, simulation, samples, recording, tmp_path
):
    table, points, plot = (tmp_path / name for name in ("e.csv", "e.geojson", "e.png"))
    process = cli(
        "replay", VILLAGE, recording, "--json", "--csv", table, "--geojson", points, "--plot", plot
    )
    events = events_in(process)
    assert events == detected(village, samples)
    truth = [release.peak_time for release in simulation.releases]
    assert [event["peak_time"] for event in events] == pytest.approx(truth, abs=5)
    assert "at 2 Hz from column 'value'" in process.stderr
    ids = [event["id"] for event in events]
    assert [row["id"] for row in csv.DictReader(table.read_text().splitlines())] == ids
    assert {f["properties"]["event"] for f in json.loads(points.read_text())["features"]} == {*ids}
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_loggers_export_through_a_pipe_gives_the_same_events(village, samples):
    rows = [
        f"{datetime.fromtimestamp(t + 7200, UTC):%d.%m.%Y;%H:%M:%S};14,2;{v!r}".replace(
            repr(v), repr(v).replace(".", ",")
        )
        for t, v in zip(samples.times.tolist(), samples.values.tolist(), strict=True)
    ]
    text = "\r\n".join(["Auslauf 7", "", "Datum;Uhrzeit;T [°C];LF [µS/cm]", *rows[::-1]])
    arguments = ["replay", str(VILLAGE), "-", "--json", "--timezone", "Europe/Berlin"]
    process = subprocess.run(
        [sys.executable, "-m", "streamloc", *arguments],
        input=gzip.compress(text.encode("cp1252")),
        capture_output=True,
        timeout=120,
    )
    assert events_in(process) == detected(village, samples)


def test_settings_and_flows_reach_the_detector(cli, village, samples, tmp_path):
    falling = Samples(samples.times, -samples.values, np.full(len(samples.times), 0.25))
    falling.values[100:107] = np.nan
    path = save(tmp_path / "falling.csv", "time,value,flow", *falling)
    flags = [
        "--polarity",
        "falling",
        "--method",
        "mvdr",
        "--threshold",
        30,
        "--flow-column",
        "flow",
    ]
    process = cli("replay", VILLAGE, path, "--json", *flags)
    expected = detected(village, falling, polarity="falling", method="mvdr", threshold=30)
    assert expected
    assert events_in(process) == expected
    assert "Rejected: 7 (missing value)" in process.stderr


def test_prints_a_table(cli, village, samples, recording):
    process = cli("replay", VILLAGE, recording)
    for event in detected(village, samples):
        peak = f"{datetime.fromtimestamp(round(event['peak_time']), UTC):%F %T}"
        line = next(line for line in process.stdout.splitlines() if line.startswith(peak))
        assert event["source"] in line


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--csv", "outlet.csv"], "outlet.csv: is also an input"),
        (["--plot", "trace.doc"], "End the name in .png"),
        (["--threshold", "-1"], "--threshold: must be greater than 0"),
        (["--column", "valve"], "Did you mean 'value'?"),
    ],
)
def test_bad_input(cli, recording, flags, message):
    before = recording.read_bytes()
    process = cli("replay", VILLAGE, recording, *flags, cwd=recording.parent)
    assert (process.returncode, process.stdout) == (2, "")
    assert message in process.stderr
    assert "Traceback" not in process.stderr
    assert recording.read_bytes() == before


def test_outputs_are_checked_first(recording, tmp_path):
    (tmp_path / "link.csv").hardlink_to(recording)
    for outputs, message in (
        ({"--csv": tmp_path / "link.csv"}, "also an input"),
        ({"--csv": tmp_path / "a", "--geojson": tmp_path / "a"}, "also the file of --csv"),
        ({"--csv": tmp_path / "no" / "a"}, "does not exist"),
    ):
        with pytest.raises(InputError, match=message):
            event_output.check_outputs(outputs, [recording])


def made_up_event(peak):
    times = peak + np.arange(-20.0, 21)
    fit = np.exp(-(((times - peak) / 5) ** 2))
    return Event(
        id=str(peak),
        sensor="outlet",
        kind="release",
        peak_time=peak,
        source=AWKWARD,
        peak_to_noise=peak,
        method="mvdr",
        waveform=Waveform(times, fit, fit),
    )


def test_names_stay_text_in_the_table(capsys):
    event_output.print_table([made_up_event(50.0).to_dict()])
    assert AWKWARD in capsys.readouterr().out


def test_plot_enlarges_the_strongest_events_and_keeps_names_as_text(tmp_path):
    plot, times = TracePlot(), np.arange(3000.0)
    for number in range(1, MOST_PANELS + 2):
        plot.add(made_up_event(100.0 * number))
    plot.add(replace(made_up_event(2900.0), kind="unexplained", source=None, waveform=None))
    trace = envelope_of(lambda: [Samples(times, np.sin(times))], 1.0)
    plot.save(tmp_path / "plot.svg", trace, title=AWKWARD, column=AWKWARD)
    drawn = (tmp_path / "plot.svg").read_text()
    assert f"{MOST_PANELS + 2} events, {MOST_PANELS} of them enlarged" in drawn
    assert f"<!-- 2. {AWKWARD}" in drawn
    assert f"<!-- 1. {AWKWARD}" not in drawn


def test_the_plotted_trace_keeps_a_spike_and_a_gap_but_not_a_wild_time():
    times, values = START + np.arange(500_000.0), np.zeros(500_000)
    times[300_000:] += 50_000
    times[7], values[123_456] = 0, 9
    pieces = list(map(Samples, np.split(times, 10), np.split(values, 10)))
    trace = envelope_of(lambda: pieces, 1.0)
    assert len(trace.times) <= 3000
    assert (trace.left_out, np.nanmax(trace.times)) == (1, times[-1])
    assert trace.times[np.nanargmax(trace.highs)] == pytest.approx(times[123_456], abs=200)
    assert np.isnan(trace.highs).mean() == pytest.approx(50 / 550, abs=0.005)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_a_very_short_trace_can_be_plotted(count):
    times = np.arange(float(count))
    assert envelope_of(lambda: [Samples(times, times)], 1.0).highs.tolist() == times.tolist()
