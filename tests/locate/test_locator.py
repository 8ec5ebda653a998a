from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import reach
from benchmarks.common import detect
from benchmarks.towns import RATE, Release, TrueTown, draw_release, gravity_town
from benchmarks.towns.one_pipe import one_pipe
from streamloc.locate.locator import Locator
from streamloc.locate.posterior import smallest_set
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.sighting import Fit, FlowRecord, Hump, Match, Sighting


def hump(time, width, area=1.0, strength=200.0):
    sizes = {"width": width, "area": area, "area_error": 0.02, "strength": strength}
    return Hump(peak_time=time, centre=time, **sizes)


def sighting(*humps, **keys):
    return Sighting(event="e", sensor="outlet", kind="release", humps=humps, **keys)


def locator(*pipes, **keys):
    """Pipes are (from, to, metres, L/s) and any further keys; each node but `out` is a source."""
    shared = {"radius": 0.1, "velocity": 0.3, "dispersion": 0.09}
    entries = [
        {"id": str(n), "from": a, "to": b, "length": length, "flow": flow / 1000, **shared}
        | dict(*more)
        for n, (a, b, length, flow, *more) in enumerate(pipes)
    ]
    sources = [{"id": node, "node": node} for node in dict.fromkeys(pipe[0] for pipe in pipes)]
    keys["sensors"] = [{"id": "outlet", "node": "out"}]
    return Locator(build_network(NetworkFile(pipes=entries, sources=sources, **keys)))


def chances(locator, seen):
    ids = [source.id for source in locator.sources]
    return dict(zip(ids, locator.locate(seen).probabilities, strict=True))


@pytest.fixture(scope="module")
def split():
    ways = ("top", "join", 200.0, 0.4), ("top", "join", 600.0, 0.6)
    return locator(*ways, ("side", "join", 200.0, 1.0), ("join", "out", 300.0, 2.0))


def pumped(pump, **keys):
    lift = "farm", "join", 1.0, 1.0, {"pump": pump}
    return locator(lift, ("side", "join", 20.0, 1.0), ("join", "out", 300.0, 2.0), **keys)


def test_the_sets_hold_their_share_in_independent_towns():
    file, random, held = gravity_town(60, 2), np.random.default_rng(0), []
    located = Locator(build_network(file))
    for seed in range(250):
        town = TrueTown(file, seed)
        release = draw_release(random, town.sources)
        pulse = town.pulse(release, town.outlet)
        width = np.ptp(pulse.times[pulse.values > pulse.values.max() / 2]) / 2.355
        found = located.locate(sighting(hump(pulse.peak_time, width))).probabilities
        true = town.sources.index(release.source)
        held.append([true in smallest_set(found, level) for level in (0.5, 0.7, 0.9)])
    assert np.mean(held, axis=0) == pytest.approx([0.5, 0.7, 0.9], abs=0.08)


def test_time_amount_and_duration_follow_the_fit_that_suits_the_source():
    located = Locator(reach([900], velocity=0.3, dispersion=0.1, flow=0.02))
    fits = Fit("even", 600.0, 80.0, 0.05, 5000.0, 0.5), Fit("instant", 0.0, 900.0, 0.05, 5300, 0.5)
    seen = sighting(replace(hump(5300.0, 900.0, area=50.0), fits=fits))
    found = located.locate(seen)
    assert found.release_time == pytest.approx(5000 - 900 / 0.3, abs=250)
    assert (found.amount, found.duration) == (pytest.approx(50 * 0.02), 600)
    doubled = replace(seen, flow=FlowRecord((0.0, 5300.0), (2.0, 2.0), 0.02))
    assert located.locate(doubled).amount == pytest.approx(2 * 50 * 0.02)


def test_a_width_that_no_source_makes_is_still_located(split):
    narrowest, widest = split.widths
    assert narrowest < 30 < 150 < widest < 600
    assert sum(chances(split, sighting(hump(0, 1e7))).values()) == pytest.approx(1)


def test_a_hump_is_too_narrow_only_for_the_flow_of_its_time():
    located = Locator(reach([1000, 3000], velocity=0.3, dispersion=0.1, velocity_exponent=1.0))
    night = FlowRecord((-90_000.0, 0.0), (0.3, 0.3), 0.02)
    assert located.too_narrow(hump(0, 40)) == 0
    assert located.too_narrow(hump(0, 40), night) > 4
    assert located.too_narrow(hump(0, 400), night) == 0


def test_a_town_is_seldom_very_skewed_and_a_river_may_be():
    skews = np.array([0.05, 0.2, 0.2, 1.5])
    slight, usual, twin, great = Locator(build_network(gravity_town(200, 3))).skew_chances(skews)
    assert usual == twin > 3 * great > 0 and slight + usual + twin + great == pytest.approx(1)
    river = Locator(reach([100, 900], velocity=0.3, dispersion=0.1))
    assert river.skew_chances(skews) == pytest.approx([0.25] * 4)


def test_matches_are_weighed_by_priors_and_by_other_evidence():
    file = reach([100, 200, 300], velocity=0.3, dispersion=0.1, ideal=True).file
    sources = (file.sources[0].model_copy(update={"prior": 3.0}), *file.sources[1:])
    located = Locator(build_network(file.model_copy(update={"sources": sources})))
    seen = sighting(hump(0, 9), matches=(Match("100m", -900, 1, 10), Match("200m", -900, 2, 20)))
    assert located.locate(seen).probabilities == pytest.approx([0.75, 0.25, 0])
    assert located.locate(seen, np.array([0.1, 1, 1])).amount == 20
    assert located.locate(seen, np.array([0.0, 0, 1])).amount == 10
    assert located.awaited(seen) == 0 and not located.joins(seen, hump(60, 9))


def test_a_second_way_is_awaited_joins_and_names_its_source(split):
    first, second = hump(0, 58, 4.0), hump(1330, 78, 6.0)
    assert 1500 < split.awaited(sighting(first)) < 4000
    assert split.joins(sighting(first), second)
    assert not split.joins(sighting(first), hump(9000, 78, 6.0))
    assert not split.joins(sighting(first), hump(1330, 12, 300.0))
    both = sighting(first, second)
    assert chances(split, both)["top"] > 0.95
    assert split.locate(both).amount == pytest.approx(10 * 0.002, rel=0.03)
    assert split.awaited(both) == 1330 and not split.joins(both, hump(2100, 78, 6.0))


def test_a_missing_hump_counts_only_if_it_would_have_been_seen(split):
    clear, faint = (chances(split, sighting(hump(0, 70, strength=z)))["top"] for z in (200, 9))
    assert clear < 0.06 and faint > 0.2


@pytest.mark.parametrize("pump", [{}, {"period": 1200.0, "running": 60.0, "share": 0.5}])
def test_a_train_of_slugs_is_one_release_from_above_the_pump(pump):
    located, train = pumped(pump), [hump(1150 * n, 48, 0.5**n, 400 * 0.5**n) for n in range(6)]
    assert located.awaited(sighting(train[0])) > 1200
    assert all(located.joins(sighting(*train[:n]), train[n]) for n in range(1, 6))
    assert not located.joins(sighting(*train[:3]), hump(2800, 300, 40.0))
    found = located.locate(sighting(*train[:3]))
    assert found.probabilities[0] > 0.95 and found.duration is None
    assert found.amount == pytest.approx(2 * 0.002, rel=0.1)
    assert chances(located, sighting(train[0]))["farm"] < 0.1


def test_a_hump_that_is_fitted_late_takes_its_place_in_the_train():
    located = pumped({"period": 1200.0, "running": 60.0, "share": 0.5})
    first, second = hump(0, 48, 1.0), hump(1150, 48, 0.5)
    assert sighting(second, first) == sighting(first, second)
    assert located.locate(sighting(second, first)).amount == pytest.approx(2 * 0.002, rel=0.1)


def rarely_pumped():
    file = pumped({"period": 1200.0, "running": 60.0, "share": 0.5}).network.file
    sources = (file.sources[0].model_copy(update={"prior": 0.06}), *file.sources[1:])
    return Locator(build_network(file.model_copy(update={"sources": sources})))


def test_a_third_slug_shows_that_a_small_first_one_was_the_same_release():
    located, first = rarely_pumped(), sighting(hump(0, 48, 0.03))
    second, third = hump(1200, 48, 1.0), hump(2400, 48, 0.5)
    assert 0.05 < located.chance_of_one(first, sighting(second)) < 0.5
    assert located.chance_of_one(first, sighting(second, third)) > 0.8
    assert located.chance_of_one(first, sighting(hump(9000, 48), hump(10_200, 48, 0.5))) < 0.05


def test_a_train_may_have_run_together_into_one_wide_hump():
    located = pumped({"period": 1200.0, "running": 60.0, "share": 0.5})
    assert chances(located, sighting(hump(0, 450)))["farm"] > 0.9


def test_a_ragged_hump_may_hide_the_next_slug():
    located = pumped({"period": 500.0, "running": 30.0, "share": 0.5})
    clean, ragged = (sighting(replace(hump(0, 48), area_error=error)) for error in (0.02, 0.4))
    assert chances(located, ragged)["farm"] > 1.5 * chances(located, clean)["farm"]


def test_a_pump_is_awaited_longer_at_night():
    pump = {"period": 600.0, "running": 30.0, "share": 0.5}
    day, night = (
        pumped(pump, daily_pattern=(flow,)).awaited(sighting(hump(0, 60))) for flow in (1.0, 0.25)
    )
    assert night > 2.5 * day


def events_in(network, times, signal, *flows):
    noise = np.random.default_rng(0).normal(size=len(times))
    return detect(network, RATE, [(times, 100 * signal / signal.max() + noise, *flows)])


def test_the_detector_makes_one_event_of_two_ways(split):
    times = np.arange(-6000, 12_000, 1 / RATE)
    pulse = TrueTown(split.network.file, 1).pulse(Release("top"), "out")
    (event,) = events_in(split.network, times, pulse.at(times))
    assert len(event.sighting.humps) == 2 and [c.source for c in event.candidates] == ["top"]


def test_the_detector_makes_one_event_of_a_train_of_unknown_period():
    times = np.arange(-6000, 14_000, 1 / RATE)
    train = sum(0.5**n * np.exp(-(((times - 1500 * n) / 55) ** 2) / 2) for n in range(8))
    (event,) = events_in(pumped({}).network, times, train)
    assert [candidate.source for candidate in event.candidates] == ["farm"]


def test_the_detector_holds_a_small_first_slug_until_the_train_shows():
    times, sizes = np.arange(-6000, 9000, 1 / RATE), (0.03, 1.0, 0.5, 0.25, 0.12)
    train = sum(
        size * np.exp(-(((times - 1200 * n) / 48) ** 2) / 2) for n, size in enumerate(sizes)
    )
    (event,) = events_in(rarely_pumped().network, times, train)
    assert event.source == "farm" and event.sighting.humps[0].peak_time < 100


@pytest.mark.parametrize("others", [{}, {"release_duration": 0.0}])
def test_a_stated_duration_tells_twins_apart(others):
    file = locator(("tank", "j", 300.0, 1), ("drain", "j", 300.0, 1), ("j", "out", 50.0, 2))
    sources = [{"id": "tank", "node": "tank", "duration": 600.0}, {"id": "drain", "node": "drain"}]
    keys = file.network.file.model_dump(by_alias=True, exclude_unset=True) | {"sources": sources}
    network, times = build_network(NetworkFile(**keys | others)), np.arange(-4000, 5000, 1 / RATE)
    for source, duration in ("tank", 600.0), ("drain", 0.0):
        release = Release(source, profile="even", duration=duration)
        pulse = TrueTown(network.file, 2).pulse(release, "out")
        (event,) = events_in(network, times, pulse.at(times))
        assert [candidate.source for candidate in event.candidates] == [source]
        assert (event.duration or 0.0) == pytest.approx(duration, rel=0.15)


def test_a_night_release_is_placed_exactly_on_an_ideal_network_with_a_meter():
    def factor(time):
        return 1 - 0.7 * np.cos(2 * np.pi * time / 86_400)

    keys = {"ideal": True, "velocity_exponent": 1.0, "flow": 0.01}
    network = reach([1000, 2000, 3000, 4000], velocity=0.3, dispersion=0.1, **keys)
    pulse = one_pipe(3000, lambda t: 0.3 * factor(t), lambda t: 0.1, Release("3000m", 0.0))
    times = np.arange(-6000, 30_000, 1 / RATE)
    (event,) = events_in(network, times, pulse.at(times) / factor(times), 0.01 * factor(times))
    assert event.source == "3000m" and event.release_time == pytest.approx(0, abs=200)


def test_a_hump_that_dies_away_may_have_passed_a_pool():
    keys = {"dispersion_uncertainty": 0.1, "pipe_dispersion_uncertainty": 0.0}
    keys |= {"velocity_uncertainty": 0.0, "pipe_velocity_uncertainty": 0.0}
    located = Locator(reach([100, 500, 2500], velocity=0.3, dispersion=0.1, **keys))
    dying = replace(hump(0, 140), fits=(Fit("dying", 1050.0, 29.0, 0.05, -60.0, 1.0),))
    near, between, far = located.locate(sighting(dying)).probabilities
    assert min(near, far) > 0.15 and between < 0.01
    assert located.locate(sighting(dying), np.array([0.0, 0, 1])).duration == 1050
