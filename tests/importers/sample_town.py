"""`python -m tests.importers.sample_town` writes docs/sewers.gpkg, the town of docs/town.md."""

from pathlib import Path

from tests.importers.helpers import line, point, write_with_gdal
from tests.importers.towns import grow

_NAMES = ["Mill", "Church", "Station", "Dock", "Tannery", "Orchard", "Castle", "Market", "Quarry"]
_KINDS = ["Lane", "Street", "Road"]
_PERMITS = {40: "Acme Plating", 71: "Hill Dairy", 97: "Quay Laundry", 112: "Old Brewery"}


def street_of(main):
    row = round(main.points[0][1] / 70)
    return f"{_NAMES[row % len(_NAMES)]} {_KINDS[row // len(_NAMES) % len(_KINDS)]}"


def write(path):
    mains = grow(seed=7, count=120)
    features = [
        line(
            *main.points,
            ASSET=f"P{main.start}",
            US_MH=f"MH{main.start}",
            DS_MH=f"MH{main.end}",
            SIZE=round(main.diameter * 1000),
            US_IL=round(main.top, 2),
            DS_IL=round(main.bottom, 2),
            ROAD=street_of(main),
        )
        for main in mains
    ]
    permits = []
    for manhole, name in _PERMITS.items():
        main = mains[manhole - 1]
        x, y = main.points[0]
        permits.append(point(x + 8, y, Company=name, Address=f"{manhole // 8} {street_of(main)}"))
    path.unlink(missing_ok=True)
    write_with_gdal(path, features, "EPSG:25832", "mains")
    write_with_gdal(path, permits, "EPSG:25832", "permits")


if __name__ == "__main__":
    write(Path(__file__).parents[2] / "docs" / "sewers.gpkg")
