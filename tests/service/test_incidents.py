"""Incidents in the running service: stored, published, revised and recovered."""

from streamloc.service.store import Store
from tests.service.town import published_incidents, stored_incidents
from tests.support.waiting import wait_until

INCIDENTS = "streamloc/incidents"


def configure(site, broker, entries):
    site.configure(*entries, output={"mqtt": broker.url("streamloc")})


def feed(site, broker, town, start):
    with site.on_thread():
        broker.publish_each(town.messages[start:])
        site.wait_stored(len(town.times), town.sensors[-1])


def finish(site, broker, town, start, is_done):
    """The rest, and then the silence that ends a replay."""
    feed(site, broker, town, start)
    configure(site, broker, town.entries(broker, silence_timeout=0.3))
    with site.on_thread(connected=False):
        wait_until(lambda: is_done() and not site.metric("outbox_events"), site.events)


def test_an_incident_is_published_at_once_and_ends_as_in_replay(broker, site, town):
    cut = town.messages_before(town.outlet_peaks[1])
    configure(site, broker, town.entries(broker))
    with broker.subscription(INCIDENTS) as published:
        with site.on_thread():
            broker.publish_each(town.messages[:cut])
            site.wait_metric("incidents_total", 1)
            site.wait_metric("incident_revisions_total", 1, kind="release")
        finish(site, broker, town, cut, lambda: published_incidents(published) == town.incidents)
    assert stored_incidents(site) == town.incidents
    assert {(message.qos, message.retain) for message in published} == {(1, False)}
    assert len(published) > len(town.incidents)
    for incident in town.incidents.values():
        for sighting in incident["sightings"]:
            assert site.reader.event(sighting["event"]).event["sensor"] == sighting["sensor"]


def test_evidence_outlives_a_crash_before_it_was_tracked(monkeypatch, broker, site, town):
    configure(site, broker, town.entries(broker))
    with monkeypatch.context() as patch:
        patch.setattr(Store, "save_tracker", lambda *_: None)
        feed(site, broker, town, 0)
    assert site.events() and not stored_incidents(site)
    finish(site, broker, town, len(town.messages), lambda: stored_incidents(site) == town.incidents)
