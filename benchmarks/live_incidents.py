"""Incidents live: a town of 1,000 sources with 20 sensors, for memory and the time of an update.

The fault benchmark uses the runs above that, to compare the service and the fleet with `replay`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from streamloc import load_network
from streamloc.service.status import IncidentCounts
from streamloc.service.tracking import Tracking, evidence_of
from tests.service.harness import Installation
from tests.service.town import Town, last_revisions, published_incidents, stored_incidents
from tests.support.kafka import Fleet, Kafka
from tests.support.mosquitto import Mosquitto
from tests.support.sites import write_site
from tests.support.waiting import wait_until

INCIDENTS = "streamloc/incidents"
_PATIENCE = 240.0  # s


def replayed(folder: Path, town: Town) -> dict[str, dict]:
    command = [sys.executable, "-m", "streamloc", "replay", town.network, "--json"]
    for node, values in town.values.items():
        rows = np.column_stack([town.times, values])
        np.savetxt(folder / f"{node}.csv", rows, "%.3f", ",", header="time,value", comments="")
        command += [folder / f"{node}.csv", "--sensor", node]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return last_revisions(map(json.loads, lines))


def uninterrupted_town(folder: Path, town: Town) -> dict[str, dict]:
    return _serve(folder, town)[0]


def killed_worker(folder: Path, town: Town) -> str:
    """Two workers. The one that tracks the town's incidents dies half way through one."""
    (folder := folder / "fleet").mkdir()
    with Kafka(folder) as kafka, Mosquitto(folder) as broker:
        entries, output = town.entries(broker, silence_timeout=20.0), {"mqtt": broker.url()}
        site = write_site(folder, *entries, output=output, store={"commit_seconds": 0.2})
        with Fleet(kafka, site) as fleet, broker.subscription(INCIDENTS) as revisions:
            *workers, bridge, _ = map(fleet.start, ("worker", "worker", "bridge", "publisher"))
            fleet.wait(
                lambda: bridge.logged("started") and bridge.logged("input is connected"),
                "the bridge",
            )
            cut = town.messages_before(town.outlet_peaks[len(town.releases) // 2])
            broker.publish_each(town.messages[:cut])
            fleet.wait(
                lambda: len(published_incidents(revisions)) >= len(town.releases) // 2,
                "half of the incidents",
                _PATIENCE,
            )
            victim, survivor = sorted(workers, key=lambda worker: -len(worker.logged("incident")))
            victim.kill()
            before = len(survivor.logged("incident"))
            broker.publish_each(town.messages[cut:])
            wait_until(
                lambda: time.sleep(0.2) or published_incidents(revisions) == town.incidents,
                lambda: f"{town.unlike(published_incidents(revisions))}\n{survivor.log[-3000:]}",
                _PATIENCE,
            )
    return (
        f"fleet with a worker killed: {len(town.incidents)} incidents equal, after "
        f"{len(victim.logged('incident'))} revisions by it and "
        f"{len(survivor.logged('incident')) - before} by the worker that took over"
    )


def _serve(folder: Path, town: Town) -> tuple[dict[str, dict], float]:
    """The incidents that the service stores, and its highest resident bytes."""
    samples = len(town.times) * len(town.sensors)
    with Mosquitto(folder) as broker:
        writing = {"commit_seconds": 0.05, "checkpoint_seconds": 10.0}
        entries = town.entries(broker, silence_timeout=10.0)
        with Installation(folder / "town", *entries, store=writing) as site:
            site.start()
            broker.publish_each(town.messages)
            wait_until(
                lambda: time.sleep(0.2) or site.metric("samples_total") == samples,
                lambda: f"the samples: {site.log_text[-3000:]}",
                _PATIENCE,
            )
            wait_until(
                lambda: time.sleep(0.2) or stored_incidents(site) == town.incidents,
                lambda: town.unlike(stored_incidents(site)),
            )
            status = Path(f"/proc/{site.process.pid}/status").read_text()
            highest = 1024 * int(status.partition("VmHWM:")[2].split()[0])
            site.terminate()
    return stored_incidents(site), highest


def update_seconds(town: Town) -> list[float]:
    """Processor time for each piece of evidence that revises an incident, with the snapshot."""
    sightings, watches = town.findings
    timed = [(s.peak_time, evidence_of(s.sensor, s.sensor, [s])) for s in sightings]
    timed += [(w.end, evidence_of(w.sensor, w.sensor, watches=[w])) for w in watches]
    tracking, seconds = Tracking("town", load_network(town.network), IncidentCounts()), []
    for _, evidence in sorted(timed):
        began = time.process_time()
        if tracking.push([evidence]):
            tracking.snapshot()
            seconds.append(time.process_time() - began)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--releases", type=int, default=6)
    parser.add_argument("--rate", type=float, default=2.0, help="samples a second")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        size = round(150 * options.rate)  # samples in a message
        town = Town(Path(name), 1000, 20, options.releases, options.seed, size, options.rate)
        seconds = update_seconds(town)  # first, so that no tracker has filled a cache
        incidents, resident = _serve(Path(name), town)
    hours = np.ptp(town.times) / 3600
    print(f"{len(town.releases)} releases in {hours:.0f} h gave {len(incidents)} incidents.")
    print(f"Highest resident: {resident / 1e6:.0f} MB (limit 500).")
    print(f"{len(seconds)} updates: median {np.median(seconds):.3f} s of processor time,")
    print(f"the first {seconds[0]:.3f} s, the longest {max(seconds):.3f} s (limit 0.5).")


if __name__ == "__main__":
    main()
