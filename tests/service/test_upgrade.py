"""Release 0.1.0's store, left in the middle of a pulse."""

import json

import pytest

from tests.service.harness import TOPIC, by_id
from tests.service.released import CUT, Released
from tests.support.waiting import wait_until


@pytest.mark.parametrize("change", [{}, {"false_alarms_per_month": 0.5}], ids=["same", "changed"])
def test_it_opens_whole_and_loses_and_repeats_no_event(broker, site, change):
    old = Released(site.folder)
    assert site.events() == old.events[:2] and site.reader.incidents() == []  # not yet migrated
    sensor, output = {"input": broker.url(TOPIC), **change}, {"mqtt": broker.url("streamloc")}
    site.configure(sensor, network=str(old.network), output=output)
    rest = zip(old.times[CUT:].tolist(), old.values[CUT:].tolist(), strict=True)
    with broker.subscription("streamloc/outlet/events") as published, site.on_thread():
        broker.publish(TOPIC, [json.dumps({"t": time, "value": value}) for time, value in rest])
        site.wait_stored(len(old.times))
        wait_until(lambda: len(published) >= 2, "the event from the outbox and the new one")
    *before, last = site.events()
    assert before == old.events[:2] and old.is_last_pulse(last)
    assert by_id(published) == [old.events[1], last]
    assert site.stored_times().tolist() == old.times.tolist()
