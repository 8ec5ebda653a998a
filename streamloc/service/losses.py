"""What a sensor's stream has lost, for the log, the metrics and the health check."""

import logging
import math
from collections import Counter
from collections.abc import Mapping

from streamloc.ingest.ordering import PATIENCE, Sorter
from streamloc.service.logs import LimitedLog

_RECENT = 10  # times PATIENCE; health suffers while more than a tenth of this span is lost
_CAUSES = {
    "late": "samples came too late, or are dated far in the past. Check the link and the clock.",
    "wild_time": "a time is far from those around it. Check the sensor's clock.",
    "clock_set_back": "the sensor's clock was set back. Travel times across it are off.",
    "clock_stopped": "the sensor's clock has stopped, so no release can be seen. Set it, or send "
    "no times.",
}
_GAP_CAUSE = (
    "they were lost or are still to come, or the clock was set forward. Check the sensor, its link "
    "and the broker's queue limit."
)


class Losses:
    """Other threads may read its plain attributes."""

    def __init__(self, sensor: str, limited: LimitedLog) -> None:
        self.gaps = 0
        self.gap_seconds = 0.0
        self.missing_seconds = 0.0  # of late, and not filled since
        self.problem: str | None = None
        self.rejected: Counter[str] = Counter()
        self._sensor = sensor
        self._limited = limited
        self._counted_until = -math.inf  # the end of the last gap
        self._by_detector: Counter[str] = Counter()
        self._late = 0  # since the last calm
        self._late_at = -math.inf  # in samples received

    def overlook(self, sorter: Sorter, by_detector: Mapping[str, int]) -> None:
        """What has been lost so far was counted before a restart."""
        sorter.rejected.clear()
        self._counted_until = max((end for _, end in sorter.gaps()), default=-math.inf)
        self._by_detector = Counter(by_detector)

    def update(self, sorter: Sorter, by_detector: Mapping[str, int]) -> None:
        # The detector's counts fall when it goes back, and then rise through the same samples.
        new = sorter.rejected + (Counter(by_detector) - self._by_detector)
        self._by_detector |= Counter(by_detector)
        sorter.rejected.clear()
        self.rejected = self.rejected + new
        for reason in new.keys() & _CAUSES.keys():
            fields = {"sensor": self._sensor, "reason": reason, "cause": _CAUSES[reason]}
            self._limited(reason, logging.WARNING, "samples are out of time", **fields)

        patience = max(PATIENCE, 1 / sorter.rate)
        self._counted_until = min(self._counted_until, sorter.newest)  # the clock may be set back
        self._count_gaps(sorter.gaps(), since=sorter.reached - _RECENT * patience)
        if sorter.received - self._late_at > _RECENT * patience * sorter.rate:
            self._late = 0
        if new["late"]:
            self._late, self._late_at = self._late + new["late"], sorter.received
        if self._late > patience * sorter.rate:
            self.problem = f"{self._late:,} samples came over {sorter.lateness / 60:.0f} min late"
        elif self.missing_seconds > patience:
            self.problem = f"{self.missing_seconds:,.0f} s of samples are missing"
        else:
            self.problem = None

    def _count_gaps(self, gaps: list[tuple[float, float]], since: float) -> None:
        self.missing_seconds = sum(end - start for start, end in gaps if end > since)
        for start, end in gaps:
            # A gap that is being filled shrinks or splits, and is no new one.
            if start >= self._counted_until:
                self.gaps += 1
                self.gap_seconds += end - start
                fields = {"sensor": self._sensor, "start": start, "seconds": end - start}
                self._limited("gap", logging.WARNING, "gap in samples", **fields, cause=_GAP_CAUSE)
        self._counted_until = max(self._counted_until, *(end for _, end in gaps), -math.inf)
