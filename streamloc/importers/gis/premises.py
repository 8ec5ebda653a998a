"""Premises or permit holders, each given to its nearest manhole as a label and a prior."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from streamloc.errors import InputError
from streamloc.importers.gis.coordinates import WGS84, converted, standard_crs, to_metres
from streamloc.importers.gis.files import read_layers
from streamloc.importers.gis.find_words import find_streets
from streamloc.importers.gis.layer import Layer
from streamloc.importers.gis.names import PREMISES_ROLES
from streamloc.importers.gis.roles import Roles
from streamloc.importers.records import Hydraulics, Options, Report
from streamloc.network.file import rounded
from streamloc.samples import Floats

PRIOR = 4.0  # added by each premises, so that a manhole with one is five times as likely
_FARTHEST = 200.0  # m; a longer private drain more likely runs to a sewer that is not in the file
_MOST_NAMED = 2  # premises in one label
_LONGEST_LABEL = 500


def with_premises(model: Hydraulics, path: Path, options: Options, report: Report) -> Hydraulics:
    wanted = [options.premises_layer] if options.premises_layer else []
    layers = read_layers(path, wanted, "places", "--premises-layer")
    if not layers:
        raise InputError(f"{path}: --premises: not a layer or a table. Export it as a GeoPackage.")
    layer = layers[0]
    roles = Roles(layer, PREMISES_ROLES, options.premises_field or {}, {}, "--premises-field")
    places = _places(layer, roles)
    weights = _weights(roles, options.premises_prior or PRIOR)
    addresses = find_streets(roles, "address")
    names = _names(roles)
    roles.describe("Premises", report)

    sources = [source for source in model.sources if source in model.coordinates]
    if not sources:
        raise InputError(f"{path}: --premises: the network has no coordinates to attach them by.")
    manholes = np.array([model.coordinates[source] for source in sources])
    nearest = _nearest(places, layer, manholes, model.crs or options.crs)
    at = defaultdict(list)
    for index in np.argsort(-weights, kind="stable").tolist():
        at[nearest[index]].append(index)
    far = (names[i] or addresses[i] or layer.features[i].label for i in at.pop(len(sources), []))
    report.count("Dropped", f"Premises with no manhole within {_FARTHEST:g} m", far)
    if not at:
        raise InputError(
            f"{layer.origin}: none of the premises is within {_FARTHEST:g} m of a manhole. Check "
            "that both files name their coordinate systems, or give the network's with --crs."
        )
    labels, priors = dict(model.labels), {}
    for manhole, members in at.items():
        source = sources[manhole]
        street = addresses[members[0]] or model.labels.get(source)
        labels[source] = _label([name for i in members if (name := names[i])], street)
        priors[source] = rounded(1 + weights[members].sum(), 4)
    report.count("Assumed", "Manholes whose prior of 1 is raised by their premises'", priors)
    return replace(model, labels=labels, priors=priors)


def _places(layer: Layer, roles: Roles) -> Floats:
    places = np.array([f.place or (np.nan, np.nan) for f in layer.features]).reshape(-1, 2)
    if np.isnan(places).all():
        if not (roles.choose("x", roles.named("x")) and roles.choose("y", roles.named("y"))):
            raise InputError(
                f"{layer.origin}: --premises: no points or areas. In a table, give "
                f"--premises-field x=NAME and y=NAME. It has: {', '.join(roles.columns)}."
            )
        places = np.column_stack([roles.numbers("x"), roles.numbers("y")])
    return places


def _weights(roles: Roles, default: float) -> Floats:
    if column := roles.choose("prior", [c for c in roles.named("prior") if c.is_numeric]):
        for text, value in zip(column.texts, column.numbers, strict=True):
            if text and not value >= 0:
                raise InputError(
                    f"{roles.origin}: the prior '{text}' in '{column.name}' is no number of 0 or "
                    "more. Correct it, or leave it empty."
                )
    return np.nan_to_num(roles.numbers("prior"), nan=default)


def _names(roles: Roles) -> list[str | None]:
    """Failing a named column, the one whose values are words and mostly differ."""
    wordy = [
        column
        for column in roles.candidates("name")
        if 2 * len(column.counts) > roles.count
        and 2 * sum(text[0].isalpha() and not text[-1].isdigit() for text in column.counts)
        > len(column.counts)
    ]
    roles.choose("name", roles.named("name") or wordy)
    return [text and " ".join(text.split()) for text in roles.texts("name")]


def _nearest(places: Floats, layer: Layer, manholes: Floats, crs: str | None) -> list[int]:
    """Each place's manhole; their count where none is near."""
    known = np.isfinite(places).all(axis=1)
    points, own = places[known], layer.crs and standard_crs(layer.crs, f"{layer.origin}: crs")
    if not own and np.all(np.abs(points) <= 180):
        own = WGS84
    if crs and own:
        points = converted(points, own, crs)
    if crs:
        # A stray far away would be refused as lying outside the system.
        span = np.ptp(manholes, axis=0).max() + (1 if np.abs(manholes).max() <= 360 else 1e4)
        points[~(np.abs(points - manholes[0]).max(axis=1) <= span)] = np.nan
    usable = np.isfinite(points).all(axis=1)
    ground = np.vstack([manholes, points[usable]])
    if crs:
        ground = to_metres(ground, crs, layer.origin)
    tree, nearest = KDTree(ground[: len(manholes)]), np.full(len(places), len(manholes))
    found = tree.query(ground[len(manholes) :], distance_upper_bound=_FARTHEST)[1]
    nearest[np.flatnonzero(known)[usable]] = found
    return [int(index) for index in nearest]


def _label(names: list[str], street: str | None) -> str:
    names = list(dict.fromkeys(names))
    who = "; ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        who += f" and {len(names) - _MOST_NAMED} more"
    return ", ".join(filter(None, (who, street)))[:_LONGEST_LABEL]
