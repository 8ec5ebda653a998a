from dataclasses import replace
from itertools import permutations

import pytest

from benchmarks.towns import Release
from streamloc.incidents import Tracker, final_incidents
from streamloc.incidents.evidence import Evidence
from streamloc.incidents.likelihood import Likelihood
from tests.incidents.scenes import START, Scene, file_of, pipe, street

PERIOD = 1500.0
ABOVE = {"well", *(f"a{number}" for number in range(1, 11))}


def pumped(sensors):
    """Street a is pumped to the head of the main m, where street b joins by gravity."""
    cycle = {"period": PERIOD, "running": 200.0, "share": 0.6}
    pipes = [*street("m", 10, "out", 0.01), pipe("well", "m10", 0.002, pump=cycle)]
    pipes += street("a", 10, "well", 0.002) + street("b", 8, "m10", 0.002)
    return Scene(file_of(pipes, sensors))


@pytest.fixture(scope="module")
def scene():
    return pumped(["out", "m6"])


def slugs(scene, sensor, runs, start=START, amount=100.0):
    """One sighting of those runs of the pump."""
    shares = {run: 0.6 * 0.4**run for run in runs}.items()
    each = [Release("well", start + n * PERIOD, amount * part, "even", 200.0) for n, part in shares]
    seen = [scene.sighting([slug], sensor) for slug in each]
    return replace(seen[0], humps=tuple(sighting.humps[0] for sighting in seen))


def gravity(scene, source, time, amount):
    return scene.sightings(Release(source, time, amount))


def candidates(incident):
    return {candidate.source for candidate in incident.candidates}


def test_slugs_below_a_pump_join_the_pulse_above_it():
    scene = pumped(["out", "a2"])
    poured = Release("a8", START, 100.0)
    start = scene.town.pulse(poured, "well").peak_time + 1200
    singly = [slugs(scene, "out", [run], start) for run in range(3)]
    for below in [slugs(scene, "out", range(3), start)], singly:
        (incident,) = final_incidents(scene.network, [scene.sighting([poured], "a2"), *below])
        assert "a8" in candidates(incident)
        assert incident.amount == pytest.approx(poured.amount, rel=0.05)


def test_a_train_that_each_sensor_cut_up_differently_is_one_incident_in_any_order(scene):
    upper = [slugs(scene, "m6", [0]), slugs(scene, "m6", [1, 2])]
    lower = [slugs(scene, "out", [0, 1, 2]), slugs(scene, "out", [3])]
    (whole,) = final_incidents(scene.network, upper + lower)
    assert [seen.event for seen in whole.sightings] == [upper[0].event, lower[0].event]
    assert len(candidates(whole) & ABOVE) >= 10
    for order in set(permutations([0, 0, 1, 1])):
        tracker, sensors = Tracker(scene.network), (iter(upper), iter(lower))
        last = {i.id: i for sensor in order for i in tracker.push([next(sensors[sensor])])}
        assert [incident for incident in last.values() if not incident.replaced_by] == [whole]


def test_what_drains_out_between_the_slugs_is_a_part_of_the_train(scene):
    trains = [slugs(scene, sensor, range(3)) for sensor in scene.sensors]
    between = scene.sightings(Release("m10", START + 300, 30.0, "even", 2400.0))
    (incident,) = final_incidents(scene.network, trains + between)
    assert incident.evidence.remainders == {sighting.event for sighting in between}


@pytest.mark.parametrize(
    ("source", "cycles", "amount"),
    [("m4", 1.5, 300.0), ("b4", 5.5, 60.0), ("b4", 9.0, 5.0)],
    ids=["higher than the train", "more than the well has left", "long after"],
)
def test_another_release_on_a_trains_route_stays_its_own(scene, source, cycles, amount):
    trains = [slugs(scene, sensor, range(3)) for sensor in scene.sensors]
    other = gravity(scene, source, START + cycles * PERIOD, amount)
    _, second = final_incidents(scene.network, trains + other)
    assert {seen.event for seen in second.sightings} == {sighting.event for sighting in other}


def test_two_clean_pulses_below_a_pump_are_no_train(scene):
    pair = gravity(scene, "b7", START, 100.0) + gravity(scene, "b2", START + 900, 30.0)
    assert [i.evidence.pump for i in final_incidents(scene.network, pair)] == [None, None]


def test_a_lower_sensors_widths_do_not_speak_against_the_pump(scene):
    upper, lower = (slugs(scene, sensor, [0]) for sensor in ("m6", "out"))
    (hump,) = lower.humps
    (fit,) = hump.fits
    surged = replace(lower, humps=(replace(hump, fits=(replace(fit, width=3 * fit.width),)),))
    likelihood = Likelihood(scene.network)
    above = [source.id in ABOVE for source in scene.network.sources]
    alone, both = (likelihood.of(Evidence(s)) for s in ((upper,), (upper, surged)))
    assert both[above].sum() == pytest.approx(alone[above].sum())
    assert both != pytest.approx(alone)
