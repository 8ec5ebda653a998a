"""How far the publishers have got, for when Kafka forgets it.

Kafka drops the offsets of a group that has been empty for a week, and keeps events for two years.
"""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from streamloc.errors import InputError
from streamloc.files import write_atomically
from streamloc.fleet.outbox import Place
from streamloc.service.logs import LimitedLog

_FILE_NAME = "published.json"


class Bookmarks:
    """Each publisher writes its own, in its `folder`, and reads those of the folders beside it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _FILE_NAME
        self._own = _read(self._path)
        self._limited = LimitedLog()

    def note(self, offsets: Mapping[Place, int], stamps: Mapping[Place, int]) -> None:
        """All before `offsets` is published, and none of it has a timestamp after `stamps`."""
        self._own |= {place: (stamps[place], offset) for place, offset in offsets.items()}
        rows = [[*place, *mark] for place, mark in self._own.items()]
        try:
            write_atomically(self._path, json.dumps(rows))
        except InputError as error:  # the worst that follows is events sent twice
            self._limited("write", logging.WARNING, "bookmark not kept", cause=str(error))

    def latest(self, place: Place) -> tuple[int, int]:
        """The timestamp and the offset that the furthest publisher has noted."""
        files = self._path.parent.parent.glob(f"*/{_FILE_NAME}")
        return max((_read(file).get(place, (-1, 0)) for file in files), default=(-1, 0))


def _read(path: Path) -> dict[Place, tuple[int, int]]:
    with suppress(OSError, ValueError, TypeError):
        rows = json.loads(path.read_text())
        return {(topic, part): (int(stamp), int(offset)) for topic, part, stamp, offset in rows}
    return {}
