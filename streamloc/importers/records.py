"""What passes between the readers of each format and the writer of the network file."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from streamloc.errors import InputError
from streamloc.network.schema import MOST_PIPES, PumpEntry

MOST_BYTES = 256 * 2**20
LEAST_FLOW = 1e-8  # m³/s; under a litre a day is a solver's rounding

Point = tuple[float, float]
Heading = Literal["Warning", "Assumed", "Dropped", "Not reached"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `streamloc import`, under their own names."""

    outlet: str | Sequence[str] | None = None  # the node of each sensor
    crs: str | None = None
    timezone: str | None = None
    widest: float = 3600.0
    inflow: float | None = None
    time: str | None = None
    snap: float | None = None
    roughness: float | None = None
    as_drawn: bool = False
    field: Mapping[str, str] | None = None
    unit: Mapping[str, str] | None = None
    layer: Sequence[str] | None = None
    where: Sequence[str] | None = None  # each as NAME=VALUE
    premises: Path | None = None
    premises_layer: str | None = None
    premises_field: Mapping[str, str] | None = None
    premises_prior: float | None = None

    @property
    def outlets(self) -> list[str]:
        given = [self.outlet] if isinstance(self.outlet, str) else self.outlet or ()
        return list(dict.fromkeys(given))


@dataclass(frozen=True, slots=True, kw_only=True)
class Link:
    """A pipe, or with no `length` a pump, weir or valve. It flows from `start` to `end`."""

    id: str
    start: str
    end: str
    flow: float
    length: float = 0.0
    radius: float = 0.0
    area: float = 0.0  # wetted; kept when flows are adjusted, so that the volume held stays true
    full: bool = False
    pump: PumpEntry | None = None  # where it starts and stops


@dataclass(kw_only=True)
class Hydraulics:
    """A model's steady state, in SI units."""

    links: list[Link]
    supplies: dict[str, float]  # water that enters at a node
    withdrawals: dict[str, float]  # water that leaves at a node
    sources: list[str]
    coordinates: dict[str, Point]
    outfalls: Collection[str] = ()  # the default outlet is one of these, where there are any
    volumes: dict[str, float] = field(default_factory=dict)  # of tanks and wet wells
    hourly_factors: dict[str, list[float]] = field(default_factory=dict)  # of supplies, mean 1
    labels: dict[str, str] = field(default_factory=dict)  # of sources: a street or an address
    priors: dict[str, float] = field(default_factory=dict)  # of sources, where not 1
    crs: str | None = None
    flow_uncertainty: float = 0.1


class Report:
    """What an import assumed, dropped and could not reach."""

    def __init__(self, progress: Callable[[str], object] = lambda text: None) -> None:
        self.progress = progress  # told what a long import is doing
        self.summary = ""
        self._notes: dict[Heading, list[tuple[str, list[str]]]] = {
            "Warning": [],
            "Assumed": [],
            "Dropped": [],
            "Not reached": [],
        }

    def assume(self, text: str) -> None:
        self._notes["Assumed"].append((text, []))

    def warn(self, text: str) -> None:
        self._notes["Warning"].append((text, []))

    def count(self, heading: Heading, what: str, names: Iterable[str]) -> None:
        """Note the things called `names`, if there are any."""
        if listed := list(dict.fromkeys(names)):
            self._notes[heading].append((f"{what} ({len(listed):,})", listed))

    def warnings(self, most_names: int | None = None) -> list[str]:
        """What puts the whole result in doubt, and so is said first."""
        notes = self._notes["Warning"]
        return [_printable(f"Warning: {_note(*note, most_names)}") for note in notes]

    def lines(self, most_names: int | None = None) -> list[str]:
        lines = [*self.warnings(most_names), self.summary]
        for heading, notes in self._notes.items():
            if heading != "Warning":
                lines += ["", f"{heading}:" if notes else f"{heading}: nothing."]
                lines += [f"- {_note(*note, most_names)}" for note in notes]
        return list(map(_printable, lines))


def _printable(line: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in line)


def _note(text: str, names: list[str], most_names: int | None) -> str:
    shown = names[:most_names]
    more = ", ..." if len(shown) < len(names) else ""
    return f"{text}: {', '.join(shown)}{more}" if names else text


def check_pipe_count(count: int, origin: object) -> None:
    if count > MOST_PIPES:
        raise InputError(
            f"{origin}: {count:,} pipes are over the limit of {MOST_PIPES:,}. "
            "Export only the part that drains to the sensor."
        )


def claim_name(wanted: str, taken: set[str]) -> str:
    """`wanted`, numbered if it is in use; the result is added to `taken`."""
    name, number = wanted, 2
    while name in taken:
        name = f"{wanted}#{number}"
        # Jumping ahead keeps a layer whose ids are all alike from taking quadratic time.
        number = number + 1 if number < 10 else max(number + 1, len(taken))
    taken.add(name)
    return name


def litres(flow: float) -> str:
    return f"{float(f'{flow * 1000:.3g}'):g} L/s"
