"""Made-up models, and reading what an import gives."""

import json
import math
import warnings

import numpy as np
from scipy.optimize import brentq

from streamloc.channel.model import Channel
from streamloc.importers import Options, import_model
from streamloc.network.model import build_network


class Imported:
    def __init__(self, path, **options):
        self.file, report = import_model(path, Options(**options))
        self.report = "\n".join(report.lines())
        self.network = build_network(self.file)
        self.pipes = {pipe.id: pipe for pipe in self.network.pipes}
        self.outlet = self.file.sensors[0].node
        channel = Channel(self.network, self.file.sensors[0].id)
        arrivals = channel.arrivals()
        self.sensor_flow = channel.sensor_flow
        self.mean = dict(zip(channel.ids, arrivals.mean.tolist(), strict=True))
        self.sd = dict(zip(channel.ids, arrivals.sd.tolist(), strict=True))
        self.fraction = dict(zip(channel.ids, arrivals.fraction.tolist(), strict=True))

    def note(self, words):
        """The one line of the report that has these words."""
        (line,) = [line for line in self.report.splitlines() if words in line]
        return line


def normal_velocity(flow, diameter, slope, roughness=0.013):
    """Manning's law in a round pipe, solved for the depth."""

    def section(depth):
        radius = diameter / 2
        half_angle = math.acos(1 - depth / radius)
        area = radius**2 * half_angle - (radius - depth) * radius * math.sin(half_angle)
        return area, area / (diameter * half_angle)

    def excess(depth):
        area, hydraulic_radius = section(depth)
        return area * hydraulic_radius ** (2 / 3) * math.sqrt(slope) / roughness - flow

    return flow / section(brentq(excess, 1e-6, 0.9 * diameter))[0]


def line(*points, **properties):
    geometry = {"type": "LineString", "coordinates": points} if points else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def write_layer(path, features, **members):
    path.write_text(json.dumps({"type": "FeatureCollection", **members, "features": features}))
    return path


def write_with_gdal(path, features, crs, layer=None, driver=None):
    """As a GIS would save them, in the format that the name ends in."""
    import pyogrio.raw
    import shapely

    names = list(dict.fromkeys(name for feature in features for name in feature["properties"]))
    columns = []
    for name in names:
        values = [feature["properties"].get(name) for feature in features]
        numeric = not any(isinstance(value, str) for value in values)
        whole = all(isinstance(value, int) and abs(value) < 2**31 for value in values)
        columns.append(np.array(values, dtype="i4" if whole else float if numeric else object))
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    kind = max((shape.geom_type for shape in shapes), key=len)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a Shapefile shortens names
        pyogrio.raw.write(
            *(path, shapely.to_wkb(shapes), columns, names),
            **{"crs": crs, "layer": layer, "driver": driver, "geometry_type": kind},
        )
    return path


def point(x, y, **properties):
    geometry = {"type": "Point", "coordinates": (x, y)}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
