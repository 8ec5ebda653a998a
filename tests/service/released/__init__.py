"""What release 0.1.0 left behind at the peak of a pulse. The archive must never be made anew.

It holds made-up samples with three pulses, that release's events for them, and the network. Its
store and its worker's state have had the samples up to `CUT`, the peak of the third pulse. Each
has a snapshot from between the first two pulses and the samples since. The service was killed
with its second event in the outbox. Events are stored in 2096, so retention leaves them alone.
"""

import json
from pathlib import Path
from zipfile import ZipFile

import numpy as np

CUT = 2800
KAFKA_RECORDS = 140  # the worker has had the offsets below this, stamped 1000 + offset


class Released:
    def __init__(self, folder):
        with ZipFile(Path(__file__).with_name("0.1.0-mid-pulse.zip")) as archive:
            archive.extractall(folder)
            keys = [name for name in archive.namelist() if name.startswith("fleet/")]
            self.worker_state = {key.removeprefix("fleet/"): archive.read(key) for key in keys}
        self.network = folder / "network.toml"
        self.times, self.values = np.loadtxt(folder / "samples.csv", delimiter=",").T
        self.events = json.loads((folder / "events.json").read_text())

    def is_last_pulse(self, event):
        sources = [candidate["source"] for candidate in event["candidates"] or []]
        return "h23" in sources and abs(event["peak_time"] - self.times[CUT]) < 1
