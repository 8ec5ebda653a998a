"""The detector as a stream processor: chunks, state, bad samples and time."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.common import reach
from benchmarks.common import village as village_with
from benchmarks.robustness import delays
from benchmarks.speed import trigger_loss
from streamloc import Detector, InputError
from tests.support.signals import house_pulse, kinds, noise, run


@pytest.fixture(scope="module")
def one_pulse(village):
    times, values = noise(1)
    return times, values + house_pulse(village, "h23", times, 1200, 2000)


def mangled(village, random):
    times, values = noise(random.integers(2**32), 2500)
    for house in random.choice(list(village.file.inflows), 3):
        values += house_pulse(
            village, house, times, random.uniform(50, 1250), 10 ** random.uniform(1, 4)
        )
    for fault in random.integers(7, size=4):
        first = random.integers(len(times))
        span = slice(first, first + int(10 ** random.uniform(0, 2.5)))
        match fault:
            case 0:
                values[span] += random.normal() * 10 ** random.uniform(0, 6)
            case 1:
                values[span] = np.nan
            case 2:
                values[span] = values[first]
            case 3:
                times[first:] += random.normal() * 10 ** random.uniform(0, 8)
            case 4:
                times[first] = random.choice([0, 1e12, np.nan, np.inf])
            case 5:
                random.shuffle(times[span])
            case 6:
                times[span] += random.normal(0, 0.2, len(times[span]))
    return times, values, 0.165 * np.exp(random.normal(0, 0.01, len(times)).cumsum())


@pytest.mark.parametrize("seed", range(8))
def test_any_chunking_and_any_restarts_give_the_same_events(village, seed):
    random = np.random.default_rng(seed)
    method, with_flow = "mvdr" if seed % 4 == 3 else "likelihood", seed % 3 == 0
    columns = mangled(village, random)[: 2 + with_flow]
    whole = run(village, *columns, method=method)
    detector, events, first = Detector(village, 2.0, method=method), [], 0
    while first < len(columns[0]):
        last = first + int(10 ** random.uniform(0, 2.3))
        events += detector.push(*(column[first:last] for column in columns))
        if random.random() < 0.2:
            state, detector = detector.snapshot(), Detector(village, 2.0, method=method)
            detector.restore(state)
        first = last
    assert events + detector.flush() == whole
    json.dumps([event.to_dict() for event in whole], allow_nan=False)


def test_one_sample_at_a_time(village, one_pulse):
    detector = Detector(village, 2.0)
    events = [event for sample in zip(*one_pulse, strict=True) for event in detector.push(*sample)]
    assert events == run(village, *one_pulse) and kinds(events) == ["release"]


def test_a_snapshot_is_refused_by_another_detector_or_when_damaged(village, one_pulse):
    detector = Detector(village, 2.0)
    detector.push(*one_pulse)
    state = detector.snapshot()
    with pytest.raises(InputError, match="another network"):
        Detector(village_with(diffusion=0.1), 2.0).restore(state)
    for damaged in (b"", state[:-1], state[:999] + b"?" + state[1000:]):
        with pytest.raises(InputError, match="damaged"):
            detector.restore(damaged)


def test_a_format_1_snapshot_from_mid_pulse_still_resumes(village):
    """The file holds the first 204 of these samples. It must never be made anew."""
    times, values = noise(7, 300, rate=0.2)
    values += house_pulse(village, "h23", times, 1000, 2000)
    detector = Detector(village, 0.2)
    detector.restore(Path(__file__).with_name("snapshot-format-1.bin").read_bytes())
    (event,) = detector.push(times[204:], values[204:])
    assert (event.source, round(event.peak_time), detector.health().accepted) == ("h23", 1000, 300)


def test_state_does_not_grow_with_the_stream_or_a_gap(village):
    detector, sizes = Detector(village, 2.0), []
    for day in range(4):
        times, values = noise(day, 50_000)
        detector.push(times + day * 1e11, values)
        sizes.append(len(detector.snapshot()))
    assert max(sizes) < 1.02 * min(sizes) < 200_000


def spoil(name, times, values):
    random, index, keep = np.random.default_rng(2), np.arange(len(times)), slice(None)
    times, values = times.copy(), values.copy()
    match name:
        case "gap":
            keep = (index < 1500) | (index > 2100)
        case "gap in the pulse":
            keep = (index < 2395) | (index > 2410)
        case "nan":
            values[random.random(len(values)) < 0.2] = np.nan
        case "duplicates":
            keep = np.sort(np.append(index, index[::3]))
        case "resend":
            keep = np.concatenate([index[:2450], index[2200:]])
        case "jitter":
            times += random.uniform(-0.2, 0.2, len(times))
        case "reordered":
            keep = np.argsort(index + random.uniform(0, 6, len(index)))
        case "late batch":
            keep = np.argsort(index + 60 * ((index > 2300) & (index < 2320)), kind="stable")
        case "clock ahead":
            times[:2100] -= 1e6
        case "clock back":
            times[:2100] += 3600
        case "clock back a little":
            times[:2200] += 20
        case "wild future":
            times[2300] = 4e9
        case "wild near future":
            times[2300] += 100
        case "wild past":
            times[2300] = -1e9
        case "wild first":
            times[0] = 4e9
    return times[keep], values[keep]


@pytest.mark.parametrize(
    "fault",
    [
        *("gap", "gap in the pulse", "nan", "duplicates", "resend", "jitter", "reordered"),
        *("late batch", "clock ahead", "clock back", "clock back a little", "wild future"),
        *("wild near future", "wild past", "wild first"),
    ],
)
def test_bad_samples_neither_cause_an_event_nor_lose_one(village, one_pulse, fault):
    assert run(village, *spoil(fault, *noise(1))) == []
    (event,) = run(village, *spoil(fault, *one_pulse))
    assert event.source == "h23" and event.peak_time == pytest.approx(1200, abs=0.2)


def test_a_recording_sent_twice_gives_its_event_once(village, one_pulse):
    assert kinds(run(village, *(np.tile(column, 2) for column in one_pulse))) == ["release"]


def test_samples_faster_than_the_rate_are_averaged(village):
    times, values = noise(3, 20_000, rate=10.0)
    (event,) = run(village, times, values + house_pulse(village, "h23", times, 1500, 300))
    assert event.source == "h23" and event.peak_to_noise == pytest.approx(300**2, rel=0.25)


@pytest.mark.parametrize("house", ["h20", "h10", "h33"])
def test_a_file_cropped_close_to_its_pulse(village, house):
    times, values = noise(4, baseline=800)
    pulse = house_pulse(village, house, times, 1000, 1000)
    shown = pulse > 5e-4 * pulse.max()
    (event,) = run(village, times[shown], (values + pulse)[shown])
    assert house in [candidate.source for candidate in event.candidates]


@pytest.mark.parametrize("values", [[], [1.0], [5.0] * 3000, list(range(8)), [np.nan] * 100])
def test_next_to_nothing_gives_no_event(village, values):
    assert run(village, np.arange(len(values)) / 2, values) == []


def test_noiseless_pulses(village):
    times = np.arange(4000) / 2
    values = house_pulse(village, "h05", times, 700, 1e6) + house_pulse(
        village, "h02", times, 1500, 1e4
    )
    assert [event.source for event in run(village, times, values)] == ["h05", "h02"]


def test_events_are_prompt_beside_sources_a_hundred_times_wider():
    network = reach([10, 1000, 100_000], 0.5, 0.1, flow_uncertainty=0.0)
    assert delays(network, 2.0, 100, seed=5).max() < 5.5


def test_the_fast_trigger_matches_the_whole_bank(village):
    assert trigger_loss(village, 33).max() < 0.3
    times, values = noise(6, 12_000)
    for number, house in enumerate(["h20", "h01", "h21", "h03", "h33"]):
        values += house_pulse(village, house, times, 1500 + 900 * number, 12 * 3**number)
    fast, plain = (run(village, times, values, trigger=kind) for kind in ("fast", "reference"))
    assert len(fast) == 5 and [e.source for e in fast] == [e.source for e in plain]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rate": 0}, "rate"),
        ({"rate": 1e5}, "limit of 500,000"),
        ({"rate": 2, "metod": "mvdr"}, "Did you mean 'method'"),
        ({"rate": 2, "sensor": "inlet"}, "no sensor 'inlet'"),
    ],
)
def test_bad_arguments(village, arguments, words):
    with pytest.raises(InputError, match=words):
        Detector(village, **arguments)
