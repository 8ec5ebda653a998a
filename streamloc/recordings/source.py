"""Opening a recording: a file or a pipe, packed or not, text or a workbook."""

import bz2
import gzip
import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from streamloc.errors import InputError
from streamloc.recordings.cells import Sheet
from streamloc.recordings.options import RecordingOptions
from streamloc.recordings.spool import scratch_file
from streamloc.recordings.text import TextSheet
from streamloc.recordings.workbook import open_workbook

STANDARD_INPUT = "-"


@contextmanager
def open_sheet(path: Path, options: RecordingOptions, notes: list[str]) -> Iterator[Sheet]:
    with ExitStack() as stack:
        try:
            file = _unpacked(_rereadable(path, stack), stack)
            start = _start_of(file)
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError(
                    "an old or password-protected Excel file. Save it as plain .xlsx or as CSV."
                )
            if start.startswith(b"PK\x03\x04"):
                yield stack.enter_context(open_workbook(file, options.sheet, notes))
            elif options.sheet is not None:
                raise InputError("not a workbook, so it has no sheets. Leave out --sheet.")
            else:
                yield TextSheet(file, options, notes)
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise _damaged(error) from error
        except OSError as error:
            if error.errno is None:  # how gzip and bz2 report bad data
                raise _damaged(error) from error
            raise


def _damaged(error: Exception) -> InputError:
    return InputError(f"the packed data is damaged or cut short ({error}). Copy the file again.")


def _start_of(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(10)
    file.seek(0)
    return start


def _rereadable(path: Path, stack: ExitStack) -> IO[bytes]:
    file: IO[bytes]
    if str(path) == STANDARD_INPUT:
        file = sys.stdin.buffer
    else:
        try:
            file = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}). Check the path.") from error
    if file.seekable() and file.tell() == 0:
        return file
    copy = stack.enter_context(scratch_file())
    shutil.copyfileobj(file, copy)
    return copy


def _unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    start = _start_of(file)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb")))
    if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        return stack.enter_context(bz2.BZ2File(file))
    if start.startswith(b"\xfd7zXZ"):
        return stack.enter_context(lzma.LZMAFile(file))
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return file
        if len(names) != 1:
            raise InputError(
                f"an archive of {len(names)} files. Unpack it and give one, or, if it is a "
                "spreadsheet, save it as .xlsx or CSV."
            )
        try:
            return stack.enter_context(archive.open(names[0]))
        except RuntimeError as error:  # a password, or an unknown method
            raise InputError(f"cannot be unpacked ({error}). Unpack it first.") from error
    return file
