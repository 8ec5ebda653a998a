"""What `inspect` adds for a network that is not ideal: how little its file settles."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamloc.channel.doubt import typical_doubt
from streamloc.locate.locator import Locator
from streamloc.locate.posterior import smallest_set
from streamloc.network.describe import pipe_metres
from streamloc.network.model import Network
from streamloc.network.plain_words import WIDE, advice, describe_length
from streamloc.sighting import Hump, Sighting
from streamloc.study.plotting import as_label
from streamloc.study.wording import counted

_QUANTILES = 0.05, 0.5, 0.95
_TRIED = 25  # widths, for the size of a typical set
_CLEAR = 200.0  # z


class Ranges:
    """`peak` and `width` have a row for each source: the low end, the median and the high end."""

    def __init__(self, network: Network, sensor: str | None) -> None:
        self._network = network
        self._locator = Locator(network, sensor)
        self._journeys = journeys = self._locator.journeys
        self.peak = np.quantile(journeys.time[journeys.main], _QUANTILES, axis=1).T
        self.width = np.exp(np.quantile(journeys.log_width[journeys.main], _QUANTILES, axis=1)).T
        self._ways = np.bincount(journeys.source)

    def as_object(self, row: int) -> dict[str, Any]:
        pump = self._journeys.ways.pumps[row]
        return {
            "peak_s": self.peak[row].tolist(),
            "width_s": self.width[row].tolist(),
            "ways": int(self._ways[row]),
            "pump": pump.id if pump else None,
        }

    def route(self, row: int) -> str:
        pump, ways = self._journeys.ways.pumps[row], self._ways[row]
        parts = [f"by {ways} ways"] * int(ways > 1)
        return ", ".join(parts + ([f"through pump {as_label(pump.id)}"] if pump else []))

    def in_words(self) -> Iterator[str]:
        tests = len(self._network.tracer_tests)
        basis = f"After {counted(tests, 'tracer test')}" if tests else "With no tracer test"
        yield (
            f"The file's velocities and dispersions are estimates. {basis}, "
            f"{typical_doubt(self._journeys).in_words}. Widths are those of an instant release, "
            "at half height, as a Gaussian's sd."
        )
        sets = self._typical_sets()
        count = float(np.mean([len(each) for each in sets]))
        metres = float(np.mean([pipe_metres(self._network, each) for each in sets]))
        yield (
            f"From this sensor alone, expect about {count:,.0f} of the {len(self.width):,} sources "
            f"in the 90 % set of a clear, instant release: {describe_length(metres)} of pipe. "
            f"{advice(self._network) if count > WIDE else ''}"
        ).rstrip()

    def _typical_sets(self) -> list[list[str]]:
        """The candidates for single humps whose widths are spread as real ones will be."""
        locator, journeys = self._locator, self._journeys
        shares = (np.arange(_TRIED) + 0.5) / _TRIED
        sets = []
        for width in np.exp(np.quantile(journeys.log_width[journeys.main], shares)).tolist():
            hump = Hump(peak_time=0, centre=0, width=width, area=1, area_error=0, strength=_CLEAR)
            sighting = Sighting(event="", sensor=locator.sensor.id, kind="release", humps=(hump,))
            chosen = smallest_set(locator.locate(sighting).probabilities)
            sets.append([locator.sources[number].id for number in chosen])
        return sets
