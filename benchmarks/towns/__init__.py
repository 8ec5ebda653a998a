"""Towns as built: the truth that the benchmarks judge the product against.

Nothing here uses the product's signal model. Only the network file's schema is shared.
"""

from benchmarks.towns.layout import gravity_town, with_sensors
from benchmarks.towns.readings import RATE, Release, World, draw_release
from benchmarks.towns.steady import TrueTown
from benchmarks.towns.zones import equal_zones

__all__ = [
    "RATE",
    "Release",
    "TrueTown",
    "World",
    "draw_release",
    "equal_zones",
    "gravity_town",
    "with_sensors",
]
