"""The mains of one or more layers, with a report of how their columns were read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamloc.errors import InputError
from streamloc.importers.gis.columns import as_text, usual
from streamloc.importers.gis.coordinates import converted
from streamloc.importers.gis.find_levels import DOWN, UP
from streamloc.importers.gis.find_slopes import possible_slopes
from streamloc.importers.gis.find_words import says_pumped, warn_of_storm_drains
from streamloc.importers.gis.layer import Feature, Layer
from streamloc.importers.gis.lines import (
    Main,
    Z,
    drawn_from_columns,
    ground_paths,
    layer_crs,
    mains_of,
)
from streamloc.importers.gis.names import MAIN_ROLES
from streamloc.importers.gis.roles import Roles
from streamloc.importers.records import Options, Report, check_pipe_count, claim_name
from streamloc.tomlfile import did_you_mean

_SHORTEST = 0.01  # m
_PAGE_SIZES = (1000, 2000)  # features that an ArcGIS server sends at once, unless set otherwise


def survey(
    layers: list[Layer], options: Options, snap: float, report: Report
) -> tuple[list[Main], str | None]:
    """The mains that are in service, and their coordinate system, which is the first layer's."""
    layers = [_lines_of(layer, report) for layer in layers]
    layers = _selected(layers, options.where or ())
    origin = layers[0].origin
    check_pipe_count(sum(len(f.parts) or 1 for layer in layers for f in layer.features), origin)
    tables = [
        Roles(
            layer, MAIN_ROLES, _fields_for(layer, layers, options.field or {}), options.unit or {}
        )
        for layer in layers
    ]
    drawn = [drawn_from_columns(x.features, roles) for x, roles in zip(layers, tables, strict=True)]
    systems = [
        layer_crs(features, options.crs or layer.crs, layer.origin, report)
        for layer, features in zip(layers, drawn, strict=True)
    ]
    for features, crs in zip(drawn[1:], systems[1:], strict=True):
        if crs and systems[0] and crs != systems[0]:
            for part in (part for feature in features for part in feature.parts):
                part[:, :Z] = converted(part[:, :Z], crs, systems[0])
    paths = iter(ground_paths([f for features in drawn for f in features], systems[0], origin))

    mains = []
    for layer, features, roles in zip(layers, drawn, tables, strict=True):
        report.progress(f"Recognising the columns of {len(features):,} mains")
        own = mains_of(features, [next(paths) for _ in features], roles, snap, report)
        roles.describe(f"Attributes of {layer.name}" if layers[1:] else "Attributes", report)
        if layers[1:] and says_pumped(layer.name.replace("_", " ")):
            own = [replace(main, pumped=True) for main in own]
        else:
            _warn_of_gaps(own, roles, report)
        mains += own
    if usable := _usable(mains, report):
        return usable, systems[0]
    raise InputError(
        f"{origin}: no main is in service and has a length, with a line or two node ids. Name the "
        f"attributes with --field ROLE=NAME. The layer has: {', '.join(tables[0].columns)}."
    )


def _lines_of(layer: Layer, report: Report) -> Layer:
    """A feature with no geometry stays, as its node ids may place it."""
    lines = [feature for feature in layer.features if feature.place is None]
    if not lines:
        raise InputError(
            f"{layer.origin}: the layer has no lines. Give the mains, not the manholes."
        )
    if len(layer.features) in _PAGE_SIZES:
        report.warn(
            f"{layer.name} has exactly {len(layer.features):,} features, which is all that many "
            "servers send at once. Check that it is whole."
        )
    report.count(
        "Dropped", "Features that are not lines", (f.label for f in layer.features if f.place)
    )
    return replace(layer, features=lines)


def _selected(layers: list[Layer], conditions: Sequence[str]) -> list[Layer]:
    """The features that have one of the wanted values in each column that their layer has."""
    wanted = defaultdict(set)
    for condition in conditions:
        name, _, value = condition.partition("=")
        wanted[name].add(value.strip().casefold())
    for name, values in wanted.items():
        cells = [f.properties[name] for x in layers for f in x.features if name in f.properties]
        if not cells:
            hint = did_you_mean(name, _column_names(layers))
            raise InputError(f"{layers[0].origin}: --where: no attribute '{name}'. {hint}")
        found = dict.fromkeys(as_text(cell) or "" for cell in cells)
        if absent := values - {text.casefold() for text in found}:
            hint = did_you_mean(min(absent), found)
            raise InputError(f"{layers[0].origin}: --where: no {name} is '{min(absent)}'. {hint}")

    def is_wanted(feature: Feature, names: list[str]) -> bool:
        return all(
            (as_text(feature.properties.get(n)) or "").casefold() in wanted[n] for n in names
        )

    kept = []
    for layer in layers:
        names = [name for name in _column_names([layer]) if name in wanted] if wanted else []
        if features := [feature for feature in layer.features if is_wanted(feature, names)]:
            kept.append(replace(layer, features=features))
    if not kept:
        raise InputError(f"{layers[0].origin}: no main meets every --where. Leave one out.")
    return kept


def _column_names(layers: list[Layer]) -> dict[str, None]:
    return dict.fromkeys(name for x in layers for f in x.features for name in f.properties)


def _fields_for(layer: Layer, layers: list[Layer], fields: Mapping[str, str]) -> dict[str, str]:
    """A flag that names another layer's column is not for this one."""
    others = _column_names(layers).keys() - _column_names([layer]).keys() if fields else set()
    return {role: name for role, name in fields.items() if name not in others}


def _warn_of_gaps(mains: list[Main], roles: Roles, report: Report) -> None:
    warn_of_storm_drains(roles, report)
    if not roles.get("diameter") and "diameter" not in roles.given:
        numeric = ", ".join(c.name for c in roles.candidates("diameter") if c.is_numeric)
        hint = f" If it is one of {numeric}, give --field diameter=NAME." if numeric else ""
        report.warn(f"No column of diameters was found.{hint}")
    heights = any(len(main.path) and main.path[0, Z] != main.path[-1, Z] > -1e9 for main in mains)
    if not (heights or "slope" in roles.given or any(main.slope > 0 for main in mains)):
        flags = " or ".join(roles.flags(slope=column) for column in possible_slopes(roles))
        hint = f" If the layer has slopes, give {flags}." if flags else ""
        if len(levels := [c.name for c in roles.candidates(UP) if c.has_fractions]) > 1:
            hint += f" If two of {', '.join(levels)} are its levels, give --field {UP}=NAME"
            hint += f" --field {DOWN}=NAME."
        report.warn(f"No invert levels or slopes were found, so velocities are guesses.{hint}")


def _usable(mains: list[Main], report: Report) -> list[Main]:
    taken: set[str] = set()
    kept, disused, shapeless, unmeasured = [], [], [], []
    usual_length = usual(np.array([main.length for main in mains]))
    for main in mains:
        main.id = claim_name(main.id, taken)
        if main.disused:
            disused.append(main.id)
        elif main.start and main.end and len(main.path) and not main.length >= _SHORTEST:
            main.length = _SHORTEST  # a point on the map, but it joins two nodes
            kept.append(main)
        elif main.start and main.end and usual_length > 0 and not main.length >= _SHORTEST:
            main.length = usual_length  # to drop it would cut off all that lies above it
            unmeasured.append(main.id)
            kept.append(main)
        elif main.length >= _SHORTEST and (len(main.path) or (main.start and main.end)):
            kept.append(main)
        else:
            shapeless.append(main.id)
    report.count("Assumed", f"Mains with no length are {usual_length:.0f} m", unmeasured)
    report.count("Dropped", "Mains out of service (keep them with --field status=)", disused)
    report.count("Dropped", "Mains with no length or no place", shapeless)
    return kept
