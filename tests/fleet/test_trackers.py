"""The stage keyed by network, on a plain dict that can be rolled back."""

import json
import random

import pytest

from streamloc.fleet import records, trackers
from streamloc.fleet.trackers import Trackers
from streamloc.service.networks import Networks
from streamloc.service.site import load_site
from streamloc.service.tracking import evidence_of
from tests.fleet.test_detectors import Store
from tests.service.town import last_revisions
from tests.support.sites import write_site


@pytest.fixture
def worker(tmp_path, town):
    entry = {"id": None, "input": "mqtt://127.0.0.1:1/town/+", "network": str(town.network)}
    site, networks = load_site(write_site(tmp_path, entry)), Networks()
    return lambda: Trackers(site, networks)


def test_handovers_rollbacks_and_repeats_end_as_in_replay(monkeypatch, town, worker):
    monkeypatch.setattr(trackers, "_MOST_HEAD_BYTES", 4000)
    sightings, watches = town.findings
    topic = [evidence_of(each.sensor, each.sensor, [each]) for each in sightings]
    topic += [evidence_of(each.sensor, each.sensor, watches=[each]) for each in watches]
    chance, workers = random.Random(1), [worker(), worker()]
    committed, position, revisions = Store(), 0, []
    while position < len(topic):
        store, owner = Store(committed), chance.choice(workers)
        end = position + chance.randint(1, 1 + len(topic) // 4)
        for evidence in topic[max(position - 2, 0) : end]:
            revisions += owner.apply(str(town.network), evidence, store)
        if chance.random() < 0.6:
            committed, position = store, end
    assert last_revisions(json.loads(json.dumps(revisions))) == town.incidents


def test_evidence_for_another_network_is_a_bad_record(worker):
    with pytest.raises(records.BadRecord, match="network 'elsewhere'"):
        worker().apply("elsewhere", evidence_of("n0", "n0"), Store())


def test_a_sighting_too_large_for_kafka_keeps_its_best_sources():
    matches = [{"source": f"{n:0100}", "log_likelihood": n} for n in range(10_000)]
    body = records.encode_evidence(json.dumps({"sightings": [{"matches": matches}]}))
    assert 300_000 < len(body) < 900_000
    assert json.loads(body)["sightings"][0]["matches"][0] == matches[-1]
