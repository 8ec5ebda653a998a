"""Made-up towns, and their layers as different utilities would keep them."""

import itertools
import uuid
from dataclasses import dataclass

import numpy as np

from tests.importers.helpers import line, normal_velocity

INFLOW = 2e-4
STREETS = ["Mill Lane", "High Street", "Tannery Road", "Station Ave", "Church St", "Dock Road"]
EAST, NORTH = 500_000, 5_600_000
CRS = {"crs": {"type": "name", "properties": {"name": "EPSG:25832"}}}


@dataclass
class Main:
    start: int
    end: int
    points: list
    length: float
    diameter: float
    top: float
    bottom: float
    street: str
    upstream: int = 1  # manholes that drain through it

    @property
    def slope(self):
        return (self.top - self.bottom) / self.length


def grow(seed, count=60, slope=0.01, sizes=(0.2, 0.25, 0.3, 0.375, 0.45)):
    """A tree on a bent grid. Main n leaves manhole n + 1, and manhole 0 is the outlet."""
    random = np.random.default_rng(seed)
    cells, places, levels, mains = [(0, 0)], [np.zeros(2)], [random.uniform(5, 400)], []
    while len(mains) < count:
        end = len(cells) - 1 if random.random() < 0.7 else random.integers(len(cells))
        cell = tuple(np.add(cells[end], [(0, 1), (1, 0), (0, -1), (-1, 0)][random.integers(4)]))
        if cell in cells or (end == 0 and mains):
            continue
        cells.append(cell)
        places.append(np.multiply(cell, 70) + random.uniform(-22, 22, 2))
        length = float(np.hypot(*(places[-1] - places[end])))
        bottom = levels[end] + random.choice([0, 0.03, 0.05, 0.6], p=[0.3, 0.35, 0.3, 0.05])
        levels.append(bottom + length * max(slope * random.lognormal(0, 0.6), 0.001))
        points = [(places[n] + (EAST, NORTH)).round(3).tolist() for n in (-1, end)]
        street = STREETS[cell[1] % len(STREETS)]
        mains.append(Main(len(cells) - 1, int(end), points, length, 0, levels[-1], bottom, street))
    for main in reversed(mains):
        main.diameter = sizes[min(int(np.log2(main.upstream) / 1.3), len(sizes) - 1)]
        if main.end:
            mains[main.end - 1].upstream += main.upstream
    return mains


def travel_times(mains):
    times = {0: 0.0}
    for main in mains:
        velocity = normal_velocity(main.upstream * INFLOW, main.diameter, main.slope)
        times[main.start] = times[main.end] + main.length / velocity
    del times[0]
    return times


def styled(mains, seed, *, feet=False, ids="text", careless=False, slope="percent", rims=True):
    """Features whose useful columns stand among the usual clutter of an asset register."""
    random = np.random.default_rng(seed)
    unit = 0.3048 if feet else 1.0
    numbers = random.permutation(len(mains) * 20) + 100
    name = {"text": lambda n: f"MH{n}", "number": lambda n: int(numbers[n])}.get(ids)
    depths = random.uniform(1.5, 4, len(mains) + 1)
    rim = [mains[0].bottom + depths[0], *(main.top + depths[main.start] for main in mains)]
    features = []
    for row, main in enumerate(random.permutation(mains), start=1):
        year = int(random.integers(1930, 2020))
        slopes = {"percent": 100 * main.slope, "ratio": main.slope, "one_in": 1 / main.slope}
        values = {
            "OBJECTID": row,
            "ROW": row - 1,
            "GLOBALID": str(uuid.UUID(bytes=random.bytes(16))),
            "ASSET": f"P{main.start}",
            "YEAR": year,
            "AGE": 2026 - year,
            "LIFE": int(random.choice([50, 75, 100])),
            "MATERIAL": str(random.choice(["PVC", "Reinforced concrete", "Pressure pipe"])),
            "CONDITION": int(random.integers(1, 6)),
            "COST": round(main.length * main.diameter * 1900, 2),
            "STATE": "In Service",
            "ROAD": main.street,
            "SIZE": round(main.diameter / (0.0254 if feet else 1e-3)),
            "RUN": round(main.length / unit + random.normal(0, 0.2), 2),
            "Shape_Length": main.length,
            "FALL": round(slopes[slope], 5) if slope else None,
            "DS_IL": round(main.bottom / unit, 3),
            "US_IL": round(main.top / unit, 3),
            "US_TYPE": "MH",
            "DS_TYPE": "MH",
        }
        if rims:
            for side, node, level in ("US", main.start, main.top), ("DS", main.end, main.bottom):
                values[f"{side}_GL"] = round(rim[node] / unit, 2)
                values[f"{side}_DEEP"] = round((rim[node] - level) / unit, 2)
                values[f"{side}_TOP"] = round((level + main.diameter) / unit, 3)
        if name:
            values |= {"MH_B": name(main.end), "MH_A": name(main.start)}
        if slope and random.random() < 0.1:
            values["US_IL"] = [0, 9999, None][random.integers(3)]
        order = -1 if careless and random.random() < 0.4 else 1
        features.append(line(*main.points[::order], **values))
    return features


def meaningless(features, seed=0):
    """With every column renamed to a nonsense word, and in another order."""
    names = list(dict.fromkeys(name for feature in features for name in feature["properties"]))
    words = ["".join(w) for w in itertools.product(["zib", "quo", "vam", "kex"], repeat=3)]
    order = np.random.default_rng(seed).permutation(names).tolist()
    new = dict(zip(order, words, strict=False))
    return [f | {"properties": {new[n]: f["properties"].get(n) for n in order}} for f in features]
