from dataclasses import replace

import pytest

from benchmarks.towns import Release
from streamloc.incidents import Tracker, final_incidents
from tests.incidents.scenes import START, Scene, file_of, fork, pipe, street


@pytest.fixture(scope="module")
def scene():
    return Scene(fork(), seed=1)


def release(scene, source, time=START, z=200, at="out", **more):
    return scene.town.sized(Release(source, time, **more), z, at)


def sensors_of(incidents):
    return [[seen.sensor for seen in incident.sightings] for incident in incidents]


def candidates(incident):
    return {candidate.source for candidate in incident.candidates}


@pytest.mark.parametrize("more", [{}, {"profile": "even", "duration": 800.0}])
def test_one_release_is_one_incident_with_its_sightings_upstream_first(scene, more):
    poured = release(scene, "a7", **more)
    (incident,) = final_incidents(scene.network, scene.sightings(poured), scene.watches())
    assert sensors_of([incident]) == [["a1", "m6", "out"]]
    assert (incident.kind, incident.silent) == ("release", ("b1",))
    assert "a7" in candidates(incident) < {f"a{number}" for number in range(1, 13)}
    assert incident.amount == pytest.approx(poured.amount, rel=0.05)
    assert incident.duration == more.get("duration")
    assert incident.next[0].node.startswith("a")


@pytest.mark.parametrize(
    ("gains", "clocks"),
    [((1, 1, 1), (120, -120, 0)), ((3, 0.4, 1), (0, 0, 0)), ((1, 1000, 1), (0, 120, 0))],
)
def test_gains_units_and_clocks_may_differ(scene, gains, clocks):
    poured = release(scene, "a7")
    sightings = [
        scene.sighting([poured], sensor, gain, clock)
        for sensor, gain, clock in zip(("a1", "m6", "out"), gains, clocks, strict=True)
    ]
    (incident,) = final_incidents(scene.network, sightings)
    assert "a7" in candidates(incident)


def test_a_clock_that_reverses_two_close_sensors_does_not_reverse_their_order():
    scene = Scene(file_of(street("m", 8, "out", 0.01, length=30.0), ["out", "m1"]))
    poured = release(scene, "m6")
    upper, lower = scene.sighting([poured], "m1", clock=120), scene.sighting([poured], "out")
    assert lower.peak_time < upper.peak_time
    assert sensors_of(final_incidents(scene.network, [lower, upper])) == [["m1", "out"]]


def test_two_releases_on_one_route_keep_their_own_sightings(scene):
    pair = release(scene, "a7"), release(scene, "a7", START + 420, z=60)
    incidents = final_incidents(scene.network, scene.sightings(*pair))
    for poured, incident in zip(pair, incidents, strict=True):
        assert {s.event for s in incident.sightings} == {s.event for s in scene.sightings(poured)}


def test_two_branches_that_reach_the_outlet_as_one_hump_give_two_incidents(scene):
    one, other = release(scene, "a9"), release(scene, "b3")
    apart = scene.town.pulse(one, "m6").peak_time - scene.town.pulse(other, "m6").peak_time
    other = replace(other, time=other.time + apart + 40)
    sightings = [scene.sighting([one, other], sensor) for sensor in scene.sensors]
    incidents = final_incidents(scene.network, sightings, scene.watches())
    assert sorted(sensors_of(incidents)) == [["a1", "m6", "out"], ["b1", "m6", "out"]]
    for incident in incidents:
        poured = one if incident.sightings[0].sensor == "a1" else other
        assert poured.source in candidates(incident)
        assert incident.amount == pytest.approx(poured.amount, rel=0.05)
        assert len(incident.evidence.blended) == 2  # their width is neither release's


def joining(scene):
    """A lasting release from street a, and a larger one in the main just ahead of it at m6."""
    one = release(scene, "a9", profile="even", duration=400.0)
    other = release(scene, "m8", z=450, profile="even", duration=900.0)
    apart = scene.town.pulse(one, "m6").span[0] - scene.town.pulse(other, "m6").span[0]
    return one, replace(other, time=other.time + apart - 250)


def test_a_hump_that_grows_in_both_area_and_width_holds_a_second_release(scene):
    pair = joining(scene)
    sightings = [scene.sighting(pair, sensor) for sensor in ("m6", "out")]
    incidents = final_incidents(scene.network, [scene.sighting(pair[:1], "a1"), *sightings])
    assert sensors_of(incidents) == [["a1", "m6", "out"], ["m6", "out"]]
    for poured, incident in zip(pair, incidents, strict=True):
        assert poured.source in candidates(incident)


@pytest.mark.parametrize(("gain", "widening"), [(3.5, 1.0), (1.0, 1.8)])
def test_a_gain_alone_or_a_pool_alone_makes_no_second_release(scene, gain, widening):
    poured = joining(scene)[:1]
    lower = scene.sighting(poured, "m6", gain)
    lower = replace(lower, humps=(replace(lower.humps[0], width=widening * lower.humps[0].width),))
    assert len(final_incidents(scene.network, [scene.sighting(poured, "a1"), lower])) == 1


def test_two_branches_that_widen_their_common_hump_make_no_third_incident(scene):
    one, other = (release(scene, s, profile="even", duration=500.0) for s in ("a9", "b9"))
    both = one, replace(other, time=START + 450)
    incidents = final_incidents(scene.network, [scene.sighting(both, s) for s in scene.sensors])
    assert sorted(sensors[0] for sensors in sensors_of(incidents)) == ["a1", "b1"]


@pytest.mark.parametrize("later", [-6000.0, 2500.0])
def test_a_false_event_leaves_a_true_incident_alone(scene, later):
    true = scene.sightings(release(scene, "m9"))
    false = scene.sighting([release(scene, "b2", START + later)], "b1")
    watches = scene.watches()
    (alone,) = final_incidents(scene.network, true, watches)
    incidents = final_incidents(scene.network, [*true, false], watches)
    (doubted,) = (incident for incident in incidents if incident.id != alone.id)
    assert alone in incidents
    assert (doubted.kind, doubted.source, doubted.candidates) == ("unexplained", None, None)
    assert {"m6", "out"} <= set(doubted.silent)


def test_a_stray_sighting_at_the_right_time_does_not_capture_the_incident(scene):
    """It is far too small, which other units would explain too: so both answers must stay."""
    true = scene.sightings(release(scene, "m9", z=2000))
    stray = release(scene, "b2", z=10, at="b1")
    late = true[1].peak_time - scene.town.pulse(stray, "m6").peak_time
    stray = scene.sighting([replace(stray, time=START + late)], "b1")
    incidents = final_incidents(scene.network, [stray, *true], scene.watches())
    assert incidents[-1].evidence.doubt > 0.05


@pytest.mark.parametrize("kind", ["release", "unexplained"])
def test_what_a_fit_leaves_of_a_large_pulse_is_no_incident(scene, kind):
    sightings = scene.sightings(release(scene, "a7"))
    (whole,) = final_incidents(scene.network, sightings)
    for sighting in sightings:
        (hump,) = sighting.humps
        early = {key: getattr(hump, key) - 2 * hump.width for key in ("peak_time", "centre")}
        foot = replace(hump, area=hump.area / 30, strength=7.0, **early)
        remainder = replace(sighting, event="remainder", kind=kind, humps=(foot,))
        tracker = Tracker(scene.network)
        tracker.push([remainder])
        incident, withdrawn = tracker.push(sightings)
        assert replace(incident, revision=whole.revision) == whole
        assert withdrawn.replaced_by == whole.id


def split(longer):
    """Street a divides over the ways l and r, which join again above the main."""
    pipes = [*street("m", 3, "out", 0.01), *street("a", 8, "fork", 0.01)]
    pipes += [*street("l", 3, "m3", 0.007), pipe("fork", "l3", 0.007)]
    pipes += [*street("r", 3, "m3", 0.003, length=longer), pipe("fork", "r3", 0.003)]
    return file_of(pipes, ["out", "l2", "r2"])


def test_a_release_that_splits_is_one_incident_above_the_split():
    scene = Scene(split(longer=100.0), errors=0.3)
    (incident,) = final_incidents(scene.network, scene.sightings(release(scene, "a5")))
    assert sorted(sensors_of([incident])[0]) == ["l2", "out", "r2"]
    assert "a5" in candidates(incident) <= {"fork", *(f"a{number}" for number in range(1, 9))}


def test_silence_on_one_side_of_a_split_rules_out_all_above_it():
    scene = Scene(split(longer=250.0), errors=0.3)
    sightings = scene.sightings(release(scene, "l3"))
    (incident,) = final_incidents(scene.network, sightings, scene.watches())
    assert incident.silent == ("r2",)
    assert "l3" in candidates(incident) <= {"l2", "l3"}


def test_an_unexplained_sighting_counts_for_who_saw_it(scene):
    lowest, middle, first = scene.sightings(release(scene, "a7"))
    odd = [
        replace(s, kind="unexplained", humps=(replace(s.humps[0], fits=()),))
        for s in (first, middle, lowest)
    ]
    (incident,) = final_incidents(scene.network, [odd[0], middle, lowest])
    assert incident.kind == "release"
    assert all(source.startswith("a") for source in candidates(incident))
    (incident,) = final_incidents(scene.network, odd)
    assert (incident.kind, incident.source, len(incident.sightings)) == ("unexplained", None, 3)
