"""Reading a snapshot of format 1, which release 0.1.0 wrote.

Its history becomes the ring, less the pulses that it had reported. What it had not yet decided is
scanned again.
"""

import math
from typing import Any

import numpy as np

from streamloc.detect.cleaning import BREAK, GOOD, MISSING, OUT_OF_RANGE, SPENT, SPIKE
from streamloc.detect.frame import Remains
from streamloc.detect.noise import Noise
from streamloc.detect.report import Claim
from streamloc.detect.state import DetectorState
from streamloc.detect.timeline import Timeline

# Its marks in order. The fifth was for a stuck probe.
_MARKS = np.array([GOOD, BREAK, MISSING, SPIKE, SPENT, OUT_OF_RANGE, SPENT], dtype=np.int8)
_LEAD_WIDTHS = 8


def migrate(old: dict[str, Any], state: DetectorState) -> int:
    """Fill a new `state`, and give the sample from which to scan again."""
    history, conditioner, cases = old["history"], old["conditioner"], old["cases"]
    ring, cleaner, episodes = state.ring, state.cleaner, cases["episodes"]
    state.timeline = Timeline(**old["timeline"])
    state.reports.event_ids = old["event_ids"]
    cleaner.queue, cleaner.context = conditioner["queue"], conditioner["context"]
    cleaner.last_in_range = conditioner["last_in_range"]
    cleaner.run, cleaner.spikes = conditioner["run"], conditioner["spikes"]

    tracking = old["tracking"]
    state.tracker.noise = Noise(**tracking["noise"])
    state.tracker.measured_at, state.tracker.due = tracking["measured_at"], tracking["due"]
    state.tracker.seen = history["end"]

    ring.end = ring.present = state.watched = history["end"]
    ring.start = ring.base = max(history["start"], history["base"], ring.end - ring.length)
    if ring.start == ring.end:
        return int(ring.end)
    kept = slice(ring.start - history["base"], ring.end - history["base"])
    columns = {name: column[kept] for name, column in history["columns"].items()}
    ring.columns = {name: columns[name] for name in ("time", "value", "offset", "flow")}
    ring.columns["mark"] = _MARKS[columns["mark"]]
    ring.columns["residual"] = columns["level"] - columns["explained"]
    ring.ahead, ring.shift = history["ahead"], conditioner["shift"]
    ring.last_level = float(columns["level"][-1]) + ring.shift

    for pulse in cases["reported"]:
        size = pulse["height"] * max(pulse["misfit"], 1 / pulse["score"])
        state.remains.append(Remains(pulse["peak"] + 2 * pulse["width"], pulse["width"], size))
    state.episode.ended = -math.inf if episodes["quiet_from"] is None else episodes["quiet_from"]
    undecided = [watch["peak"] - _LEAD_WIDTHS * watch["width"] for watch in cases["watches"]]
    for suspicion in episodes["suspicions"]:
        undecided.append(suspicion["first"] - _LEAD_WIDTHS * suspicion["width"])
        if not suspicion["width"] and suspicion["first"] >= ring.start:
            # A step that was taken out, but not yet reported.
            position = int(suspicion["first"])
            ring.subtract_step(position, -suspicion["size"])
            ring.read("mark", position, position + 1)[:] = GOOD
    decided = int(max(min(undecided, default=ring.end), ring.start))
    state.reports.claims = [Claim(ring.start, decided)]
    return decided
