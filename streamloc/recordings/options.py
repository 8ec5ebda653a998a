"""What a user may say about a recording where the file does not say it."""

import math
from dataclasses import dataclass
from typing import Literal

from streamloc.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel", "hhmmss"]
FlowUnit = Literal["m3/s", "m3/h", "m3/d", "l/s", "l/min", "cfs", "gpm", "mgd"]


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordingOptions:
    """Columns are given by name, by a part of the name, or by number from 1."""

    column: str | None = None
    loggers: tuple[str, ...] = ()  # what our rows hold, each as VALUE or COLUMN=VALUE
    flow_column: str | None = None
    flow_unit: FlowUnit | None = None
    time_columns: tuple[str, ...] = ()  # several where the date and the clock stand apart
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None
    missing: tuple[float, ...] = ()
    encoding: str | None = None
    sheet: str | None = None
    rate: float | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not (math.isfinite(self.rate) and self.rate > 0):
            raise InputError(f"--rate must be above 0, not {self.rate}. Give samples a second.")
