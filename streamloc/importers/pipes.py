"""A model's links, tanks and pumps as the pipes of a network file."""

import math
from dataclasses import dataclass, replace
from typing import Any

from streamloc.importers.balance import Balance
from streamloc.importers.dispersion import pipe_dispersion
from streamloc.importers.records import Hydraulics, Link, Report, claim_name
from streamloc.network.file import rounded

_LEAST_STAY = 1.0  # s in a tank or wet well that is worth a pipe
_STAND_IN_LENGTH = 1.0  # m; with 1 m/s, for a link that has no length
_STAND_IN_DISPERSION = 0.01


@dataclass(frozen=True, slots=True)
class Pipe:
    link: Link
    dispersion: float
    velocity_exponent: float | None = None
    stand_in: bool = False

    @property
    def delay(self) -> float:
        return self.link.length * self.link.area / self.link.flow

    @property
    def variance(self) -> float:
        """Of one slug: the wait for a pump to start delays it, but does not widen it."""
        return 2 * self.dispersion * self.delay**3 / self.link.length**2

    def entry(self) -> dict[str, Any]:
        link = self.link
        entry: dict[str, Any] = {
            "id": link.id,
            "from": link.start,
            "to": link.end,
            "length": rounded(link.length),
            "radius": rounded(link.radius, 4),
            "flow": rounded(link.flow),
            "velocity": rounded(link.flow / link.area, 4),
            "dispersion": rounded(self.dispersion, 3),
        }
        if self.velocity_exponent is not None:
            entry["velocity_exponent"] = self.velocity_exponent
        if link.pump is not None:
            entry["pump"] = link.pump
        return entry


class PipeBuilder:
    """Makes pipes of links, and of the weirs and tanks that a network file lacks."""

    def __init__(self, model: Hydraulics, flows: Balance, report: Report) -> None:
        self._model, self._report = model, report
        self.through = dict(flows.through)
        self.coordinates = dict(model.coordinates)
        self._names = {name for k in model.links for name in (k.id, k.start, k.end)}

    def pipes(self, links: list[Link]) -> list[Pipe]:
        pipes, exits = [], {}
        surging: set[str] = set()  # nodes that a pump drives through full pipes
        for link in links:
            in_bursts = link.pump is not None or (link.full and link.start in surging)
            if in_bursts:
                surging.add(link.end)
            stay = self._model.volumes.get(link.start, 0.0) / self.through[link.start]
            # A cycle accounts for the stay in its own well.
            if stay >= _LEAST_STAY and link.pump is None:
                if link.start not in exits:
                    pipes.append(self._tank(link.start, stay))
                    exits[link.start] = pipes[-1].link.end
                link = replace(link, start=exits[link.start])
            pipe = Pipe(link, pipe_dispersion(link, in_bursts)) if link.area else _stand_in(link)
            pipes.append(pipe)
        self._report.count("Assumed", "Tanks are well mixed", exits)
        self._report.count(
            "Assumed",
            "Pumps that start and stop send a release on in slugs",
            (_cycle_in_words(link) for link in links if link.pump is not None),
        )
        self._report.count(
            "Assumed",
            "Weirs, valves and pumps that never stop pass their mean flow in one second",
            (pipe.link.id for pipe in pipes if pipe.stand_in and pipe.link.pump is None),
        )
        return pipes

    def _tank(self, node: str, stay: float) -> Pipe:
        """A stirred tank's delay has a standard deviation equal to its mean: D = u L / 2."""
        length = self._model.volumes[node] ** (1 / 3)
        name = claim_name(f"{node}:tank", self._names)
        flow = self.through[name] = self.through[node]
        if node in self.coordinates:
            self.coordinates[name] = self.coordinates[node]
        link = Link(id=name, start=node, end=name, flow=flow)
        link = replace(link, length=length, area=length**2, radius=length / math.sqrt(math.pi))
        return Pipe(link, length**2 / stay / 2, velocity_exponent=1.0)


def _stand_in(link: Link) -> Pipe:
    radius = math.sqrt(link.flow / math.pi)
    link = replace(link, length=_STAND_IN_LENGTH, area=link.flow, radius=radius, full=False)
    return Pipe(link, _STAND_IN_DISPERSION, velocity_exponent=1.0, stand_in=True)


def _cycle_in_words(link: Link) -> str:
    if link.pump and link.pump.period and link.pump.running:
        return f"{link.id} ({link.pump.running:.0f} s every {link.pump.period / 60:.3g} min)"
    return f"{link.id} (cycle unknown)"
