"""A layer's features as mains in SI units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from streamloc.importers.gis import find_sizes, find_words
from streamloc.importers.gis.coordinates import WGS84, standard_crs, to_metres
from streamloc.importers.gis.find_levels import DOWN, UP, find_levels, levels_of
from streamloc.importers.gis.find_nodes import find_node_ids, neighbours
from streamloc.importers.gis.find_slopes import find_slopes
from streamloc.importers.gis.layer import Feature
from streamloc.importers.gis.roles import UNITS, Roles
from streamloc.importers.records import Report
from streamloc.samples import Floats

_STEEPEST = 1.0
_LONGEST_IN_DEGREES = 0.2  # about 20 km; a longer median line means small local coordinates
X, Y, Z, EAST, NORTH = range(5)


@dataclass(slots=True, kw_only=True, eq=False)
class Main:
    """An unknown number is NaN, and a node not yet known is empty."""

    id: str
    start: str
    end: str
    path: Floats  # rows of X, Y and Z as written, then EAST and NORTH in metres; may be empty
    length: float
    radius: float
    start_level: float
    end_level: float
    slope: float
    roughness: float
    pumped: bool
    disused: bool
    label: str | None
    firm: bool  # whether its direction is known
    vouched: bool = False  # whether its node ids and its drawing give the same direction

    def turn(self) -> None:
        self.start, self.end, self.path = self.end, self.start, self.path[::-1]
        self.start_level, self.end_level = self.end_level, self.start_level


def distances_along(path: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(path[:, EAST:], axis=0).T))])


def drawn_from_columns(features: list[Feature], roles: Roles) -> list[Feature]:
    """Straight lines for a table that has the coordinates of each pipe's ends."""
    ends = ("from_x", "from_y", "to_x", "to_y")
    if any(feature.parts for feature in features) or not all(map(roles.named, ends)):
        return features
    for role in ends:
        roles.choose(role, roles.named(role))
    tips = np.column_stack([roles.numbers(role) for role in ends]).reshape(-1, 2, 2)
    lines = np.dstack([tips, np.full((len(tips), 2), np.nan)])
    placed = [np.abs(pair).max(axis=1).min() > 0 for pair in tips]  # neither missing nor at 0, 0
    return [
        replace(feature, parts=[line]) if known else feature
        for feature, line, known in zip(features, lines, placed, strict=True)
    ]


def layer_crs(
    features: list[Feature], named: str | None, origin: str, report: Report
) -> str | None:
    if named:
        return standard_crs(named, f"{origin}: crs")
    parts = [part for feature in features for part in feature.parts]
    if not parts:
        return None
    extents = np.abs(np.vstack(parts)[:, :Z]).max(axis=0)
    span = np.median([math.dist(part[0, :Z], part[-1, :Z]) for part in parts])
    if extents[X] <= 360 and span < _LONGEST_IN_DEGREES:
        return WGS84
    report.assume("Coordinates are in metres, as they are no degrees and the file names no system.")
    return None


def ground_paths(features: list[Feature], crs: str | None, origin: str) -> list[list[Floats]]:
    """The parts of each feature, as `Main.path` has them."""
    parts = [part for feature in features for part in feature.parts]
    if not parts:
        return [[] for _ in features]
    points = np.vstack(parts)
    points[~((np.abs(points[:, Z]) > 0) & (np.abs(points[:, Z]) < 9999)), Z] = np.nan
    ground = to_metres(points[:, :Z], crs, origin) if crs else points[:, :Z]
    pieces = iter(np.split(np.hstack([points, ground]), np.cumsum([len(p) for p in parts])))
    return [[next(pieces) for _ in feature.parts] for feature in features]


def mains_of(
    features: list[Feature], paths: list[list[Floats]], roles: Roles, snap: float, report: Report
) -> list[Main]:
    """One for each feature, unless it has separate parts and no node ids. Ids may repeat."""
    nowhere = np.full((2, 5), np.nan)
    tips = np.array([[parts[0][0], parts[-1][-1]] if parts else nowhere for parts in paths])
    drawn = np.array([sum(distances_along(p)[-1] for p in parts) or np.nan for parts in paths])

    # The surest evidence comes first, since a column that has one role is tried for no other.
    nodes = find_node_ids(roles, tips[:, :, EAST:])
    lengths, length_unit = find_sizes.find_lengths(roles, drawn, report)
    find_levels(roles, lengths, neighbours(nodes, tips[:, :, EAST:], snap))
    slopes, level_unit = find_slopes(roles, _falls(roles, tips, lengths))
    diameters, diameter_unit = find_sizes.find_diameters(roles, report)
    roughness = find_sizes.find_roughness(roles)
    disused, pumped = find_words.find_disused(roles), find_words.find_pumped(roles)
    labels, ids = find_words.find_streets(roles), find_words.find_ids(roles)

    imperial = length_unit == "ft" or (length_unit is None and diameter_unit in ("in", "ft"))
    level_unit = roles.flagged_unit(UP) or level_unit or roles.stated_unit(UP)
    level_unit = level_unit or ("ft" if imperial else "m")
    marked = np.isnan(levels_of(roles.numbers(UP), roles.numbers(DOWN))[0])
    tops, bottoms = (np.where(marked, np.nan, roles.in_si(end, level_unit)) for end in (UP, DOWN))
    with np.errstate(divide="ignore", invalid="ignore"):
        falls = np.abs(tops - bottoms) / lengths
    tops[falls > _STEEPEST] = bottoms[falls > _STEEPEST] = np.nan
    slopes = np.where((falls > 0) & (falls <= _STEEPEST), falls, slopes)
    slopes[~((slopes > 0) & (slopes <= _STEEPEST))] = np.nan

    mains = []
    for index, parts in enumerate(paths):
        start, end = nodes.starts[index], nodes.ends[index]
        if not parts or (start and end):
            parts = [np.vstack([np.empty((0, 5)), *parts])]
        for part in parts:
            part[:, Z] *= UNITS["invert"][level_unit]
        main = Main(
            id=ids[index] or features[index].label,
            start=start,
            end=end,
            path=parts[0],
            length=lengths[index],
            radius=diameters[index] / 2,
            start_level=tops[index],
            end_level=bottoms[index],
            slope=slopes[index],
            roughness=roughness[index],
            pumped=pumped[index],
            disused=disused[index],
            label=labels[index],
            firm=nodes.follow_flow and bool(start and end),
        )
        mains += [_part_of(main, part) for part in parts] if parts[1:] else [main]
    return mains


def _falls(roles: Roles, tips: Floats, lengths: Floats) -> Floats:
    """Over each metre, in the unit of the invert levels, or else of the lines' own heights."""
    tops, bottoms = levels_of(roles.numbers(UP), roles.numbers(DOWN))
    falls = tops - bottoms if roles.get(UP) else tips[:, 0, Z] - tips[:, 1, Z]
    return np.abs(falls) / np.where(lengths > 0, lengths, np.nan)


def _part_of(main: Main, path: Floats) -> Main:
    """Its feature's ends are not its own."""
    length, unknown = distances_along(path)[-1], math.nan
    return replace(
        main, start="", end="", path=path, length=length, start_level=unknown, end_level=unknown
    )
