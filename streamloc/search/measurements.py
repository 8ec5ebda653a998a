"""From a hunt file and its recordings to what the probes saw, and the bottles held."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from streamloc.dates import describe_time, is_date
from streamloc.errors import InputError
from streamloc.incidents.reach import passages
from streamloc.network.model import Network
from streamloc.recordings import open_recording
from streamloc.search.bottles import Bottle
from streamloc.search.hunt_file import SAMPLE_ERROR, HuntFile, in_keys
from streamloc.search.manholes import check_manhole, manhole_of, with_probes
from streamloc.search.probes import Probe
from streamloc.search.spans import Span
from streamloc.sighting import Sighting, Watch
from streamloc.study.wording import listed
from streamloc.tomlfile import load_toml


@dataclass
class Measurements:
    network: Network  # with a sensor wherever there was a probe
    sightings: list[Sighting] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)
    bottles: list[Bottle] = field(default_factory=list)
    sample_error: float = SAMPLE_ERROR
    timezone: str | None = None
    files: list[Path] = field(default_factory=list)
    log: list[str] = field(default_factory=list)  # what was read, and what was assumed
    notes: list[str] = field(default_factory=list)  # what a crew should know
    probes: dict[str, Probe] = field(default_factory=dict)  # by sensor

    @property
    def probed(self) -> tuple[str, ...]:
        """The sensors that have a recording."""
        reported = [w.sensor for w in self.watches] + [s.sensor for s in self.sightings]
        return tuple(dict.fromkeys([*self.probes, *reported]))


def read_measurements(network: Network, path: Path) -> Measurements:
    file = load_toml(path, HuntFile)
    # One of the network's own sensors may be given by its id, since it may be inside a pipe.
    own = {sensor.id: sensor.id for sensor in network.sensors if sensor.id not in network.graph}
    manholes = {name: manhole_of(network, network.sensor(name)) for name in own}
    recorded = [entry.node for entry in file.recordings]
    sampled = [manholes.get(entry.node) or entry.node for entry in file.samples]
    for number, node in enumerate(recorded):
        if node not in own:
            check_manhole(network, node, f"{path}: recordings[{number}].node")
    for number, node in enumerate(sampled):
        check_manhole(network, node, f"{path}: samples[{number}].node")
    reached = {station for station, _ in passages(network, network.sources)}
    probed, sensors = with_probes(network, (node for node in recorded if node in reached))
    sensors |= own
    found = Measurements(probed, sample_error=file.sample_error, timezone=file.timezone)
    found.bottles = [each for each in _bottles(file, sampled, path) if each.node in reached]
    found.files = [path, *(entry.path(path) for entry in file.recordings)]
    for node in dict.fromkeys(recorded + sampled):
        if node not in reached and node not in sensors:
            found.notes.append(
                f"No source drains through {node}, so what was measured there is left out."
            )
    if any(_lacks_zone(each.start) or _lacks_zone(each.until) for each in file.samples):
        found.log.append(
            f"Samples' times with no zone are read in {file.timezone or 'UTC'}; see `timezone`."
        )

    if twice := [bottle.node for bottle, count in Counter(found.bottles).items() if count > 1]:
        found.notes.append(
            f"The same sample at {listed(twice, 6)} is listed again, and counts as a second one."
        )

    _read_recordings(file, path, sensors, found)
    return found


def _read_recordings(
    file: HuntFile, path: Path, sensors: Mapping[str, str], found: Measurements
) -> None:
    dated = set()
    read_at: dict[tuple[Path, str], str] = {}
    for number, entry in enumerate(file.recordings):
        if (sensor := sensors.get(entry.node)) is None:
            continue
        probe = found.probes.setdefault(sensor, Probe(found.network, sensor))
        try:
            options = entry.options(file.timezone)
            with open_recording(entry.path(path), options) as recording:
                readings = entry.path(path).resolve(), repr(options)
                if read_at.setdefault(readings, sensor) != sensor:
                    raise InputError(
                        f"{recording.name}: is also listed for {read_at[readings]}. "
                        "Give each probe its own file, or its own `column`."
                    )
                span, overlaps = probe.read(recording, entry.settings())
        except InputError as error:
            raise InputError(f"{path}: recordings[{number}]: {in_keys(error)}") from None
        dated.add(is_date(span.start))
        read = (
            f"{recording.name}, at {entry.node}: column {recording.column!r}, "
            f"from {describe_time(span.start)} to {describe_time(span.end)}."
        )
        left_out = ["What an earlier recording from there already covers is left out."] * overlaps
        found.log.append("\n  ".join([read, *map(in_keys, recording.notes), *left_out]))
    if len(dated) > 1:
        raise InputError(
            f"{path}: some recordings have dates, and others only seconds from a logger's start, "
            "so they cannot be matched. Put all on one clock."
        )
    if True in dated and not all(is_date(bottle.span.start) for bottle in found.bottles):
        raise InputError(
            f"{path}: the recordings have dates, but a sample's times are plain numbers. "
            "Write them as 2026-05-05T06:00:00Z."
        )
    for probe in found.probes.values():
        probe.finish()
        found.sightings += probe.sightings
        found.watches += probe.watches


def _bottles(file: HuntFile, nodes: Sequence[str], path: Path) -> Iterator[Bottle]:
    for number, entry in enumerate(file.samples):
        span = Span(file.seconds(entry.start), file.seconds(entry.until))
        if is_date(span.start) != is_date(span.end):
            raise InputError(
                f"{path}: samples[{number}]: of `from` and `until`, one is a date and the other "
                "is not. Check the years, and write both alike."
            )
        if span.end < span.start:
            raise InputError(f"{path}: samples[{number}]: `until` is before `from`. Swap them.")
        yield Bottle(nodes[number], span, entry.found)


def _lacks_zone(moment: float | datetime) -> bool:
    return isinstance(moment, datetime) and moment.tzinfo is None
