"""Parsed samples, kept on disk so that they can be read again and from either end."""

import os
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from streamloc.samples import Samples

CHUNK_ROWS = 2**16


def scratch_file() -> IO[bytes]:
    """A nameless file. /tmp is often held in memory, which a year's samples would fill."""
    on_disk = "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK)
    return tempfile.TemporaryFile(dir="/var/tmp" if on_disk else None)


class Spool:
    def __init__(self, file: IO[bytes], with_flows: bool) -> None:
        self._file = file
        self._width = 3 if with_flows else 2
        self.count = 0

    def append(self, samples: Samples) -> None:
        self._file.write(np.column_stack([a for a in samples if a is not None]).tobytes())
        self.count += len(samples.times)

    def chunks(self, backwards: bool = False) -> Iterator[Samples]:
        row_bytes = 8 * self._width
        for done in range(0, self.count, CHUNK_ROWS):
            size = min(CHUNK_ROWS, self.count - done)
            self._file.seek(row_bytes * (self.count - done - size if backwards else done))
            rows = np.frombuffer(self._file.read(row_bytes * size)).reshape(size, self._width)
            yield Samples(*(rows[::-1] if backwards else rows).T.copy())
