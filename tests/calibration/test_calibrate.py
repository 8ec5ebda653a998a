import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from scipy import signal, stats
from typer.testing import CliRunner

from benchmarks.calibration import creek, reach, read, sewer
from streamloc import Detector, InputError, load_network
from streamloc.calibration import TracerTest, calibrate
from streamloc.calibration.adjust import Adjustment, Trial, adjusted
from streamloc.calibration.typed_times import parse_time, parse_window
from streamloc.channel.model import Channel
from streamloc.cli.app import build_app
from streamloc.network.file import dump_network
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile, PumpEntry
from streamloc.samples import Samples
from streamloc.simulation import Scenario, Simulation

STATED = {"velocity": 0.4, "dispersion": 0.05}


def first_passage(distance, velocity, dispersion, released=1000.0, end=6000.0, seed=0):
    """A slug from SciPy's inverse Gaussian, 100 noise sds high."""
    times, shape = np.arange(0, end, 2.0), distance**2 / (2 * dispersion)
    pulse = stats.invgauss.pdf(times - released, distance / velocity / shape, scale=shape)
    noise = np.random.default_rng(seed).standard_normal(len(times))
    return Samples(times, 500 + 100 * pulse / pulse.max() + noise)


def recorded(network, source, z=1000, **keys):
    releases = [{"source": source, "time": 4000, "z": z}]
    return Simulation(network, Scenario(releases=releases, baseline=500, **keys)).samples()


def fitted(calibration):
    return {estimate.parameter: estimate.after for estimate in calibration.estimates}


def says(calibration, words):
    return any(words in note for note in calibration.notes)


@pytest.mark.parametrize(("velocity", "dispersion"), [(0.3, 0.1), (0.1, 0.01), (2.0, 1.5)])
def test_a_release_time_gives_velocity_and_dispersion(velocity, dispersion):
    test = TracerTest(first_passage(300, velocity, dispersion), "300m", release_time=1000)
    calibration = calibrate(reach([300], **STATED), [test])
    (pipe,) = calibration.network.pipes
    assert (pipe.velocity, pipe.dispersion) == pytest.approx((velocity, dispersion), rel=0.03)
    assert pipe.storage_ratio == 0 and not says(calibration, "cannot separate")
    assert calibration.comparisons[0].after.residual == pytest.approx(1, rel=0.2)


def test_without_one_velocity_is_held_and_the_width_is_still_right():
    calibration = calibrate(
        reach([300], **STATED), [TracerTest(first_passage(300, 0.3, 0.02), "300m")]
    )
    assert says(calibration, "cannot separate velocity from dispersion")
    assert calibration.network.pipes[0].velocity == 0.4
    assert calibration.estimates[0].interval is None
    sd = Channel(calibration.network).arrivals().sd[0]
    assert sd == pytest.approx(np.sqrt(2 * 0.02 * 300 / 0.3**3), rel=0.02)


def test_one_release_at_two_places_gives_velocity_and_its_time():
    network = reach([300, 800], **STATED)
    tests = [TracerTest(first_passage(d, 0.3, 0.1, seed=d), f"{d}m") for d in (300, 800)]
    assert says(calibrate(network, tests), "cannot separate velocity")
    calibration = calibrate(network, tests, same_release=True)
    assert fitted(calibration)["velocity"] == pytest.approx(0.3, rel=0.01)
    assert calibration.comparisons[0].after.release_time == pytest.approx(1000, abs=10)
    swapped = [TracerTest(a.samples, b.source) for a, b in (tests, tests[::-1])]
    with pytest.raises(InputError, match="comes first"):
        calibrate(network, swapped, same_release=True)


def test_the_test_is_recorded_once_and_earlier_ones_are_kept():
    near, far = (
        TracerTest(first_passage(d, 0.3, 0.1), f"{d}m", release_time=1000) for d in (300, 800)
    )
    network = reach([300, 800], **STATED)
    for test in near, far, near:
        network = calibrate(network, [test]).network
    for entry, distance in zip(network.file.tracer_tests, (800, 300), strict=True):
        (logger,) = entry.loggers
        assert (entry.position, entry.time_error) == (800 - distance, 0)
        assert logger.peak == pytest.approx(distance / 0.3, rel=0.01)
        assert logger.width == pytest.approx(np.sqrt(2 * 0.1 * distance / 0.3**3), rel=0.03)


def test_a_width_that_does_not_grow_with_distance_is_the_lag():
    def through_probe(distance):
        times, values, _ = first_passage(distance, 0.5, 0.02, end=3000.0, seed=distance)
        kept = np.exp(-2.0 / 25)
        slow = signal.lfilter([1 - kept], [1, -kept], 10 * (values - 500))
        return Samples(times, slow + np.random.default_rng(0).normal(0, 3, len(times)))

    tests = [TracerTest(through_probe(d), f"{d}m", release_time=1000) for d in (40, 500)]
    calibration = calibrate(reach([40, 500], **STATED), tests)
    assert calibration.network.sensor().lag == pytest.approx(25, rel=0.1)
    assert fitted(calibration)["dispersion"] == pytest.approx(0.02, rel=0.25)


def test_a_test_through_a_pump_is_refused():
    file = reach([300], **STATED).file
    pipes = (file.pipes[0].model_copy(update={"pump": PumpEntry()}),)
    test = TracerTest(first_passage(300, 0.4, 0.05), "300m")
    with pytest.raises(InputError, match="passed the pump 'reach'"):
        calibrate(build_network(file.model_copy(update={"pipes": pipes})), [test])


def test_the_tail_of_a_particle_walk_is_recovered():
    random, count = np.random.default_rng(1), 400_000
    flowing = random.wald(300 / 0.3, 300**2 / (2 * 0.05), count)
    stays = random.poisson(flowing * 0.15 / 80)
    counts, edges = np.histogram(flowing + random.gamma(stays, 80), np.arange(0, 4000, 5))
    test = TracerTest(Samples(edges[:-1] + 2.5, counts * 1.0), "300m", release_time=0)
    truth = {"velocity": 0.3, "dispersion": 0.05, "storage_ratio": 0.15, "storage_time": 80}
    assert fitted(calibrate(reach([300], **STATED), [test])) == pytest.approx(truth, rel=0.05)


def test_a_faint_tail_is_called_uncertain():
    true = reach([300], velocity=0.4, dispersion=0.005, storage_ratio=0.1, storage_time=20)
    calibration = calibrate(
        reach([300], **STATED), [TracerTest(recorded(true, "300m", 150), "300m")]
    )
    low, high = calibration.estimates[1].interval
    assert low < 0.005 < high and high > 2.25 * low
    assert any("dispersion" in note and "velocity" not in note for note in calibration.notes)


@pytest.mark.parametrize("polarity", ["rising", "falling"])
def test_the_slug_is_found_among_faults_taller_than_itself(polarity):
    faults = {
        "dry": {"at": [0, 5400, 30_000], "duration": 2000},
        "spikes": {"per_day": 300, "size": (100, 1000)},
        "steps": {"at": 20_000, "size": 400},
        "wild_times": {"per_day": 10},
    } | {"nan_share": 0.02, "duplicate_share": 0.02, "late_share": 0.02, "rounding": 1}
    true = reach([300], velocity=0.35, dispersion=0.1)
    samples = recorded(true, "300m", duration=86_400, rate=1, faults=faults, polarity=polarity)
    test = TracerTest(samples, "300m", release_time=4000)
    found = fitted(calibrate(reach([300], **STATED), [test], polarity=polarity))
    assert (found["velocity"], found["dispersion"]) == pytest.approx((0.35, 0.1), rel=0.02)


def test_of_two_pulses_the_time_or_the_window_picks_one():
    times, wide = first_passage(300, 0.4, 0.1)[:2]
    samples = Samples(times, wide + 2 * first_passage(300, 0.4, 0.02, 4000, seed=1).values)
    network = reach([300], **STATED)
    for hint, dispersion in ({}, 0.02), ({"release_time": 1000}, 0.1), ({"window": (0, 3000)}, 0.1):
        calibration = calibrate(network, [TracerTest(samples, "300m", **hint)])
        assert fitted(calibration)["dispersion"] == pytest.approx(dispersion, rel=0.05)
        assert says(calibration, "holds 2 pulses") == ("window" not in hint)


@pytest.mark.parametrize("told", ["pattern", "reading", "stated"])
def test_a_test_at_another_flow_calibrates_the_stated_one(told):
    keys = {"velocity_exponent": 0.5, "daily_pattern": (2.0,) if told == "pattern" else ()}
    flow = {"factor": 2, "follow_pattern": False, "reading_error": 0 if told == "reading" else None}
    samples = recorded(reach([300], velocity=0.3, dispersion=0.1, **keys), "300m", flow=flow)
    test = TracerTest(samples, "300m", release_time=4000, flow=0.056 if told == "stated" else None)
    found = fitted(calibrate(reach([300], **STATED, **keys), [test]))
    assert (found["velocity"], found["dispersion"]) == pytest.approx((0.3, 0.1), rel=0.02)


def test_the_gap_between_two_routes_gives_velocity():
    def split(velocity, dispersion):
        shared = {"from": "a", "to": "b", "radius": 0.3, "velocity": velocity}
        pipes = [
            {"id": name, "length": length, "flow": flow, "dispersion": dispersion, **shared}
            for name, length, flow in (("short", 200.0, 0.02), ("long", 320.0, 0.015))
        ]
        return build_network(NetworkFile(pipes=pipes))

    found = fitted(calibrate(split(0.4, 0.05), [TracerTest(recorded(split(0.3, 0.03), "a"), "a")]))
    assert (found["velocity"], found["dispersion"]) == pytest.approx((0.3, 0.03), rel=0.03)


def test_the_new_network_keeps_flows_and_is_what_was_fitted(village):
    change = Adjustment(1.3, 2.0, 0.1, 20.0)
    new = adjusted(village, change)
    for before, after in zip(village.pipes, new.pipes, strict=True):
        assert (after.flow, after.velocity_exponent) == (before.flow, before.velocity_exponent)
    times = np.linspace(0, 400, 500)
    trial = Trial(adjusted(village, Adjustment.none(village.file)), "h03", None, 1.2)
    expected = Channel(new).shapes(1.2).at(np.array([2]), times)
    np.testing.assert_allclose(trial.shapes(change).at(np.array([0]), times), expected, atol=1e-5)


def test_one_test_puts_other_sources_right(village):
    village = build_network(village.file.model_copy(update={"ideal": True}))
    true = adjusted(village, Adjustment(0.8, 1.5, 0.0, 60.0))
    test = TracerTest(recorded(true, "h17", z=5000), "h17", release_time=4000)
    run = Simulation(true, Scenario(sources=["h02", "h10", "h08", "h33"], in_turn=True, z=2000))

    def named_right(network):
        detector = Detector(network, run.rate)
        events = detector.push(*run.samples()) + detector.flush()
        return len({event.source for event in events} & {r.source for r in run.releases})

    assert named_right(village) <= 1
    assert named_right(calibrate(village, [test]).network) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": "30m"}, "Did you mean '300m'"),
        ({"release_time": 1.7e9}, "on that clock"),
        ({"window": (9000, 9900)}, "0 samples in the window"),
        ({"window": (0, 1745)}, "cut off"),
        ({"window": (2500, 6000)}, "no pulse stands out"),
        ({"flow": 28.0}, "Check the unit"),
        ({"samples": Samples(np.arange(500.0), np.ones(500))}, "no pulse stands out"),
    ],
)
def test_an_unusable_test_is_explained(keys, message):
    test = TracerTest(**{"samples": first_passage(300, 0.4, 0.05), "source": "300m"} | keys)
    with pytest.raises(InputError, match=message):
        calibrate(reach([300], **STATED), [test])


def test_typed_times():
    zone = timezone(timedelta(hours=2))
    moment = datetime(2026, 5, 4, 7, 5, 30, tzinfo=UTC).timestamp()
    for text in "9:05:30", "2026-05-04 09:05:30", "2026-05-04T07:05:30Z", str(moment):
        assert parse_time(text, "--x", zone, moment - 8 * 3600) == moment
    assert parse_window("-20, 1e3", zone, 0) == (-20, 1000)
    for text in "nan,1", "5", "2,1", "04/05/26 9:05,1", ":,1":
        with pytest.raises(InputError, match="--window"):
            parse_window(text, zone, 0)


def test_the_command_writes_a_network_a_table_and_a_plot(tmp_path, monkeypatch):
    def cli(*arguments):
        return CliRunner().invoke(build_app("calibrate"), arguments, catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.toml").write_text(dump_network(reach([300], **STATED).file))
    times, values, _ = first_passage(300, 0.3, 0.1)
    dates = [datetime(2026, 5, 4, 9) + timedelta(seconds=time) for time in times]
    rows = "".join(f"{date},{value:.2f}\n" for date, value in zip(dates, values, strict=True))
    (tmp_path / "[red].csv").write_text("Time (UTC+02:00),EC\n" + rows)
    command = [
        "calibrate",
        "old.toml",
        "[red].csv",
        "--source",
        "300m",
        "--release-time",
        "9:16:40",
    ]

    done = cli(*command, "-o", "new.toml", "--plot", "fit.png")
    assert done.exit_code == 0, done.stderr
    assert "[red].csv" in done.stdout and "Residual before" in done.stdout
    assert load_network(tmp_path / "new.toml").pipes[0].velocity == pytest.approx(0.3, rel=0.01)
    assert load_network(tmp_path / "new.toml").tracer_tests and "is known to" in done.stdout
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    (test,) = json.loads(cli(*command, "-o", "new.toml", "--json").stdout)["tests"]
    assert test["residual_after"] < test["residual_before"] / 5
    with pytest.raises(InputError, match="is also an input"):
        cli(*command, "-o", "old.toml")


@pytest.mark.parametrize(("name", "source"), [("upstream", "550m"), ("downstream", "1000m")])
def test_the_residual_of_a_real_sewer_curve_is_halved(real_data, name, source):
    test = TracerTest(read(real_data / "sewer-tracer" / f"{name}.csv"), source)
    (comparison,) = calibrate(sewer(), [test]).comparisons
    assert comparison.after.residual <= comparison.before.residual / 2


@pytest.mark.parametrize(
    ("name", "begin", "end"),
    [("kings-creek-30m", 100, 140), ("kings-creek-120m", 590, 670), ("hobo-slug", 1800, 2600)],
)
def test_the_slug_of_a_real_record_is_found(real_data, name, begin, end):
    samples = read(real_data / "stream-tracer" / f"{name}.csv")
    (comparison,) = calibrate(creek(), [TracerTest(samples, "100m")]).comparisons
    zero = max(samples.times[0], 0)
    assert begin < comparison.times[comparison.after.values.argmax()] - zero < end
    assert comparison.after.residual < 0.04 * comparison.height
