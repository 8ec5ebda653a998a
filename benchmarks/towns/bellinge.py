"""Bellinge, a Danish town (Nedergaard Pedersen et al. 2021), under SWMM's own daily flows."""

from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.towns.swmm_flows import MIDNIGHT, swmm_flows
from benchmarks.towns.unsteady import Hydraulics, SwmmTown
from streamloc.network.schema import NetworkFile

DATA = Path(__file__).parents[3] / "shared" / "data"
DAY, NIGHT = (9.0, 21.0), (0.0, 6.0)  # the hours of a release, in UTC as the imported pattern is
PUMP = "G80F13Pp1"  # the one that cycles in dry weather
_FIRST_HOUR = 18  # SWMM's run leaves 6 h of flows before the first release and 12 after the last


def bellinge(file: NetworkFile, seed: int = 0, errors: float = 1.0, data: Path = DATA) -> SwmmTown:
    """`file` is the imported model. The first call on a machine runs SWMM, for some minutes."""
    return SwmmTown(_hydraulics(data), file, seed, errors)


def at_hour(hour: float) -> float:
    """The Unix time of that hour of the day, within SWMM's run."""
    return MIDNIGHT + 3600 * (_FIRST_HOUR + (hour - _FIRST_HOUR) % 24)


def draw_time(random: np.random.Generator, hours: tuple[float, float] = (0.0, 24.0)) -> float:
    return at_hour(random.uniform(*hours))


def above_pump(town: SwmmTown) -> list[str]:
    return town.sources_above(PUMP)


@cache
def _hydraulics(data: Path) -> Hydraulics:
    return Hydraulics(swmm_flows(data / "swmm" / "bellinge.inp"))
