"""What goes into a calibration, and what comes out."""

from dataclasses import dataclass
from typing import Literal

from streamloc.network.model import Network
from streamloc.samples import Floats, Samples

Parameter = Literal["velocity", "dispersion", "storage_ratio", "storage_time", "lag"]


@dataclass(frozen=True, slots=True, eq=False)
class TracerTest:
    """A recording of a release at a known source. Times are on the recording's clock."""

    samples: Samples
    source: str
    sensor: str | None = None
    release_time: float | None = None
    release_time_error: float = 0.0  # sd
    window: tuple[float, float] | None = None  # default: found around the slug
    flow: float | None = None  # m³/s at the sensor; default: the samples' or the network's
    name: str = "recording"


@dataclass(frozen=True, slots=True)
class Estimate:
    """Velocity and dispersion are those of the way from the first test's source to its sensor."""

    parameter: Parameter
    before: float
    after: float
    interval: tuple[float, float] | None  # 95 %; None where the parameter was held


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """A network's pulse laid over a test, with its time, amount and a sloping baseline free."""

    values: Floats
    residual: float  # root mean square
    amount: float
    release_time: float


@dataclass(frozen=True, slots=True, eq=False)
class Comparison:
    """The samples of one test that were fitted, and both networks' curves at their times."""

    test: TracerTest
    times: Floats
    values: Floats
    height: float  # of the slug
    before: Curve
    after: Curve


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    network: Network
    estimates: tuple[Estimate, ...]
    comparisons: tuple[Comparison, ...]
    notes: tuple[str, ...]  # what the data could not settle, as sentences
