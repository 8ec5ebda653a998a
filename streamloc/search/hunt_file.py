"""The hunt file, as written: all that has been measured of one repeat offender."""

import dataclasses
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, create_model

from streamloc.detect.settings import DetectorSettings
from streamloc.errors import InputError
from streamloc.network.schema import Name, Number
from streamloc.recordings import RecordingOptions
from streamloc.tomlfile import Table, ZoneName

SAMPLE_ERROR = 0.1

_READING_KEYS: dict[str, Any] = {
    key.name: (key.type, key.default) for key in dataclasses.fields(RecordingOptions)
}
_ReadingKeys: Any = create_model("_ReadingKeys", __base__=DetectorSettings, **_READING_KEYS)


def _moment(given: object) -> object:
    if isinstance(given, str) and re.match(r"\d{4}-\d\d-\d\d[T ]\d", given.strip()):
        try:
            return datetime.fromisoformat(given.strip())
        except ValueError:
            pass
    is_number = isinstance(given, int | float) and not isinstance(given, bool)
    if isinstance(given, datetime) or is_number:
        return given
    lacking = "has no time of day" if isinstance(given, date) else "is not a time"
    raise ValueError(f"{lacking}. Write it as 2026-05-05T06:00:00Z, or as the recordings' seconds.")


def _file_name(given: object) -> object:
    if isinstance(given, str) and re.search(r"[\x00-\x1f]", given):
        raise ValueError("has a backslash that TOML reads as an escape. Use forward slashes.")
    return given


def _entries(given: object) -> object:
    if isinstance(given, dict):
        raise ValueError("needs double brackets, as in [[recordings]], above each entry.")
    return given


Moment = Annotated[Number | datetime, BeforeValidator(_moment)]


class RecordingEntry(_ReadingKeys):
    """It also takes `replay`'s flags as keys: how to read the file, and the detector's settings."""

    node: Name
    file: Annotated[str, Field(min_length=1), BeforeValidator(_file_name)]

    def options(self, timezone: str | None) -> RecordingOptions:
        keys = {key: getattr(self, key) for key in _READING_KEYS}
        keys["timezone"] = keys["timezone"] or timezone
        return RecordingOptions(**keys)

    def settings(self) -> dict[str, Any]:
        given = self.model_fields_set & set(DetectorSettings.model_fields)
        return {key: getattr(self, key) for key in given}

    def path(self, hunt_file: Path) -> Path:
        path = hunt_file.parent / self.file
        return path.absolute() if str(path) == "-" else path  # never standard input


class SampleEntry(Table):
    node: Name
    start: Moment = Field(alias="from")
    until: Moment
    found: bool


class HuntFile(Table):
    timezone: ZoneName | None = None  # of times that state none, here and in the recordings
    sample_error: Annotated[float, Field(strict=True, gt=0, lt=0.5)] = SAMPLE_ERROR
    recordings: Annotated[tuple[RecordingEntry, ...], BeforeValidator(_entries)] = ()
    samples: Annotated[tuple[SampleEntry, ...], BeforeValidator(_entries)] = ()

    def seconds(self, moment: float | datetime) -> float:
        if not isinstance(moment, datetime):
            return moment
        zone = moment.tzinfo or (ZoneInfo(self.timezone) if self.timezone else UTC)
        return moment.replace(tzinfo=zone).timestamp()


def in_keys(message: str | InputError) -> str:
    """A message about a recording, with the hunt file's keys in place of `replay`'s flags."""

    def key(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return next((f"`{k}`" for k in (name, f"{name}s") if k in _READING_KEYS), flag[0])

    return re.sub(r"(?<!\S)--([a-z][a-z-]+)", key, str(message))
