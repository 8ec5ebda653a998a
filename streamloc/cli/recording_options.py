"""The flags that say how to read a recording, for every command that takes one."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from streamloc.recordings import Recording, RecordingOptions
from streamloc.recordings.options import DateOrder, DecimalMark, FlowUnit, TimeUnit


def _option(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Reading the recording")


ColumnOption = Annotated[
    str | None, _option("--column", "The signal: a name, part of one, or a number from 1.", "NAME")
]
LoggerOption = Annotated[
    list[str] | None,
    _option("--logger", "Whose rows to read, as VALUE or COLUMN=VALUE. Repeatable.", "VALUE"),
]
FlowColumnOption = Annotated[str | None, _option("--flow-column", "Flow at the sensor.", "NAME")]
FlowUnitOption = Annotated[
    FlowUnit | None, _option("--flow-unit", "Where the flow column's name gives none.")
]
TimeColumnOption = Annotated[
    list[str] | None, _option("--time-column", "The times. Repeat for date, then clock.", "NAME")
]
TimeUnitOption = Annotated[
    TimeUnit | None, _option("--time-unit", "Of times that are plain numbers.")
]
DateOrderOption = Annotated[
    DateOrder | None, _option("--date-order", "Of day, month and year in 03/04/25.")
]
TimezoneOption = Annotated[
    str | None, _option("--timezone", "Of local times: Europe/Berlin or +01:00.", "ZONE")
]
DecimalOption = Annotated[DecimalMark | None, _option("--decimal", "The decimal mark.")]
MissingOption = Annotated[
    list[float] | None, _option("--missing", "A number that means no reading. Repeatable.", "X")
]
EncodingOption = Annotated[
    str | None, _option("--encoding", "A code page, such as cp1251 or gbk.", "NAME")
]
SheetOption = Annotated[str | None, _option("--sheet", "The workbook's sheet.", "NAME")]
RateOption = Annotated[
    float | None, _option("--rate", "Samples a second, instead of what the times give.", "HZ")
]


_FLAGS = {
    "column": ColumnOption,
    "loggers": LoggerOption,
    "flow_column": FlowColumnOption,
    "flow_unit": FlowUnitOption,
    "time_columns": TimeColumnOption,
    "time_unit": TimeUnitOption,
    "date_order": DateOrderOption,
    "timezone": TimezoneOption,
    "decimal": DecimalOption,
    "missing": MissingOption,
    "encoding": EncodingOption,
    "sheet": SheetOption,
    "rate": RateOption,
}


def with_recording_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags, which it takes as the keyword `options`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _FLAGS}
        flags |= {name: tuple(flags[name] or ()) for name in ("loggers", "time_columns", "missing")}
        command(**arguments, options=RecordingOptions(**flags))

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [parameter for parameter in own if parameter.name != "options"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def describe_recording(recording: Recording) -> None:
    """Say on standard error what was read and what was assumed."""
    pace = f"at {recording.rate:.6g} Hz"
    if recording.rate < 1:
        pace = f"every {1 / recording.rate:.6g} s"
    print(
        f"{recording.name}: {recording.count:,} samples {pace} from column {recording.column!r}.",
        *recording.notes,
        sep="\n  ",
        file=sys.stderr,
    )
