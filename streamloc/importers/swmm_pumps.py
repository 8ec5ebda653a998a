"""The cycles of a SWMM model's pumps, from the times at which they ran."""

from collections.abc import Sequence
from dataclasses import replace

from streamloc.importers.records import Link
from streamloc.network.file import rounded
from streamloc.network.schema import PumpEntry

_SHORTEST_REST = 30.0  # s; a pump that stops for less is the solver's chatter, and runs steadily
_LEAST_KEPT = 0.1  # of a conduit's water, which is its own flow and no part of the well


def with_cycle(
    links: list[Link], pumps: Sequence[int], runs: Sequence[Sequence[float]], stored: float
) -> list[Link]:
    """`links` with the cycle of one station, whose `pumps` draw on a well of mean volume `stored`.

    `runs` are the times from and until which any of them ran.
    """
    if not runs:
        return links
    links = list(links)
    cycle = PumpEntry()
    if len(runs) > 1:
        # The early runs belong to the filling of the model.
        before, *later = runs[(len(runs) - 1) // 2 :]
        period = (later[-1][1] - before[1]) / len(later)
        running = sum(end - start for start, end in later) / len(later)
        if period - running < _SHORTEST_REST:
            return links
        well = links[pumps[0]].start
        inflow = sum(links[pump].flow for pump in pumps)
        swing = inflow * (period - running)
        share = _share_sent(stored, swing, running / period)
        cycle = PumpEntry(
            period=rounded(period, 4), running=rounded(running, 3), share=rounded(share, 3)
        )
        if swing / 2 > stored:
            wait = (swing / 2 - stored) / inflow
            links = [_less_wait(link, wait) if link.end == well else link for link in links]
    for pump in pumps:
        links[pump] = replace(links[pump], pump=cycle)
    return links


def _share_sent(mean_volume: float, swing: float, duty: float) -> float:
    """Of a substance in a stirred well, what one run pumps out while fresh water still enters."""
    lowest, highest = mean_volume - swing / 2, mean_volume + swing / 2
    return float(1 - (lowest / highest) ** (1 / (1 - duty))) if lowest > 0 else 1.0


def _less_wait(conduit: Link, wait: float) -> Link:
    """Where the well is a junction, water backs up in the sewer. That wait is the cycle's."""
    if not conduit.area:
        return conduit
    waiting = abs(conduit.flow) * wait / conduit.length
    return replace(conduit, area=max(conduit.area - waiting, _LEAST_KEPT * conduit.area))
