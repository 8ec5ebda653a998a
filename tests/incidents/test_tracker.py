import json
import zlib
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.towns import Release, draw_release
from streamloc import InputError
from streamloc.incidents import Incident, Tracker, final_incidents
from streamloc.incidents import tracker as tracking
from streamloc.sighting import Sighting
from tests.incidents.scenes import START, Scene, fork


@pytest.fixture(scope="module")
def scene():
    return Scene(fork(), seed=3)


@pytest.fixture(scope="module")
def sightings(scene):
    """Upstream first."""
    return scene.sightings(scene.town.sized(Release("a7", START), 200, "out"))[::-1]


def push(tracker, record):
    return tracker.push([record]) if isinstance(record, Sighting) else tracker.push([], [record])


def interleaved(sensors, records, random):
    """Each sensor's records in their own order, and the sensors at very different paces."""
    timed = []
    for sensor in sensors:
        own = [record for record in records if record.sensor == sensor]
        own.sort(key=lambda r: r.peak_time if isinstance(r, Sighting) else r.end)
        turns = random.uniform() + random.exponential(0.02, len(own)).cumsum()
        timed += zip(turns, own, strict=True)
    return [record for _, record in sorted(timed, key=lambda pair: pair[0])]


def test_is_published_at_the_first_sighting_and_revised_under_the_same_id(scene, sightings):
    tracker = Tracker(scene.network)
    revisions = [incident for sighting in sightings for incident in tracker.push([sighting])]
    revisions += tracker.push([], scene.watches())
    assert len({incident.id for incident in revisions}) == 1
    told = [(i.revision, len(i.sightings), i.silent) for i in revisions]
    assert told == [(1, 1, ()), (2, 2, ()), (3, 3, ()), (4, 3, ("b1",))]
    assert tracker.push(sightings, scene.watches()) == tracker.flush() == []
    assert Incident.from_dict(json.loads(json.dumps(revisions[-1].to_dict()))) == revisions[-1]


def test_a_late_upstream_sighting_withdraws_the_incident_that_was_begun_below(scene, sightings):
    tracker = Tracker(scene.network)
    (early,) = tracker.push(sightings[1:])
    whole, withdrawn = tracker.push(sightings[:1])
    assert [whole] == final_incidents(scene.network, sightings)
    assert withdrawn == replace(early, revision=early.revision + 1, replaced_by=whole.id)


@pytest.mark.parametrize("seed", range(6))
def test_last_revisions_do_not_depend_on_order_repeats_or_restarts(scene, seed):
    random = np.random.default_rng(seed)
    releases = [
        draw_release(random, scene.town.sources, START + random.uniform(0, 2400), bool(seed % 2))
        for _ in range(4)
    ]
    releases = [scene.town.sized(r, random.choice([5, 40, 300]), "out") for r in releases]
    sightings = [s for s in scene.sightings(*releases) if random.random() < 0.9]
    watches = [watch for watch in scene.watches() if random.random() < 0.97]
    expected = {i.id: i for i in final_incidents(scene.network, sightings, watches)}

    tracker, last = Tracker(scene.network), {}
    records = interleaved(scene.sensors, sightings + watches, random)
    for number, record in enumerate(records):
        for incident in push(tracker, record):
            assert incident.revision > last.get(incident.id, replace(incident, revision=0)).revision
            last[incident.id] = incident
        assert push(tracker, records[random.integers(number + 1)]) == []
        if random.random() < 0.03:
            data, tracker = tracker.snapshot(), Tracker(scene.network)
            tracker.restore(data)
    assert {i.id: i for i in last.values() if i.replaced_by is None} == expected


def moved(sighting, later):
    (hump,) = sighting.humps
    hump = replace(hump, peak_time=hump.peak_time + later, centre=hump.centre + later)
    return replace(sighting, event=f"{sighting.event}+{later}", humps=(hump,))


@pytest.mark.parametrize("working", [None, ["out", "m6", "a1"], []])
def test_state_is_bounded_and_a_closed_incident_stays_closed(
    scene, sightings, working, monkeypatch
):
    monkeypatch.setattr(tracking, "MOST_SIGHTINGS", 12)
    tracker, sizes = Tracker(scene.network), []
    for day in 86_400.0 * np.arange(9):
        watches = scene.watches(working, START + day - 7200, START + day + 79_200)
        (incident,) = tracker.push([moved(sighting, day) for sighting in sightings], watches)
        assert len(incident.sightings) == 3
        sizes.append(len(zlib.decompress(tracker.snapshot())))
    assert sizes[-1] - sizes[-4] < 400  # the closed events' ids, which have a limit too
    assert tracker.push([moved(sighting, 0.0) for sighting in sightings]) == []


def test_a_sensor_a_day_behind_or_with_a_wild_time_loses_nothing(scene, sightings):
    tracker, watches = Tracker(scene.network), scene.watches(end=START + 86_400)
    wild = replace(watches[0], start=4e9, end=4e9 + 600)
    tracker.push(sightings[1:], [wild, *(w for w in watches if w.sensor != "a1")])
    whole, _ = tracker.push(sightings[:1], [w for w in watches if w.sensor == "a1"])
    assert [whole] == final_incidents(scene.network, sightings, watches)


def test_bad_input_changes_nothing(scene, sightings):
    tracker = Tracker(scene.network)
    tracker.push(sightings[:1])
    before = tracker.snapshot()
    with pytest.raises(InputError, match="no sensor 'a2'"):
        tracker.push([sightings[1], replace(sightings[2], sensor="a2")])
    other = Tracker(Scene(fork(decay=1e-5)).network).snapshot()
    later = zlib.compress(b'{"format": 99}')
    for data, message in (before[:-9], "damaged"), (other, "another network"), (later, "format 99"):
        with pytest.raises(InputError, match=message):
            tracker.restore(data)
    assert tracker.snapshot() == before
