"""A tracker's keeper: the site's names, a changed network, and errors."""

import pytest

from streamloc import load_network
from streamloc.incidents import Tracker
from streamloc.service.status import IncidentCounts, Status
from streamloc.service.tracking import Tracking, evidence_of
from tests.service.town import last_revisions


@pytest.fixture
def evidence(town):
    """Of the first release, upstream first."""
    first = min(town.incidents.values(), key=lambda incident: incident["release_time"])
    sightings = {sighting.event: sighting for sighting in town.findings[0]}
    found = [sightings[each["event"]] for each in first["sightings"]]
    return [evidence_of(f"probe at {each.sensor}", each.sensor, [each]) for each in found]


def tracking(path, counts=None):
    return Tracking("town", load_network(path), counts or IncidentCounts())


def test_an_incident_keeps_its_id_and_the_sites_names_over_a_changed_network(
    tmp_path, town, evidence
):
    changed = tmp_path / "changed.toml"
    changed.write_text("diffusion = 0.123\n" + town.network.read_text())
    assert load_network(changed).fingerprint != load_network(town.network).fingerprint
    before, after = tracking(town.network), tracking(changed)
    [first] = before.push(evidence[:1])
    after.restore(before.snapshot())
    [last] = after.push(evidence)
    assert last["id"] == first["id"] and last["revision"] > first["revision"]
    assert [each["sensor"][:9] for each in last["sightings"]] == ["probe at "] * len(evidence)
    assert after.push(evidence) == []


def test_evidence_that_breaks_the_tracker_is_left_out_and_shows(monkeypatch, town, evidence):
    push, counts = Tracker.push, IncidentCounts()

    def fragile(tracker, sightings=(), watches=()):
        if any(sighting.sensor == town.sensors[0] for sighting in sightings):
            raise ZeroDivisionError
        return push(tracker, sightings, watches)

    monkeypatch.setattr(Tracker, "push", fragile)
    revisions = tracking(town.network, counts).push(["{}", *evidence])
    [incident] = last_revisions(revisions).values()
    assert len(incident["sightings"]) == len(evidence) - 1
    assert Status(incidents=counts).verdict()[0] == "degraded"
