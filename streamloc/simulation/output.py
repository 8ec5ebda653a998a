"""Samples and their truth as text. Every number reads back exactly."""

import dataclasses
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from streamloc.errors import InputError
from streamloc.samples import Samples
from streamloc.simulation.faults import Fault
from streamloc.simulation.truth import Release


def _rows(samples: Samples) -> Iterator[tuple[float, ...]]:
    return zip(*(column.tolist() for column in samples if column is not None), strict=True)


def as_lines(samples: Samples) -> str:
    form = "%r,%r\n" if samples.flows is None else "%r,%r,%r\n"
    return "".join([form % row for row in _rows(samples)])


def as_payloads(samples: Samples) -> list[str]:
    form = '{"t": %r, "value": %r' + ("}" if samples.flows is None else ', "flow": %r}')
    return [(form % row).replace("nan", "null") for row in _rows(samples)]


def as_csv(chunks: Iterable[Samples]) -> Iterator[str]:
    for number, chunk in enumerate(chunks):
        if not number:
            yield "time,value\n" if chunk.flows is None else "time,value,flow\n"
        yield as_lines(chunk)


def as_json_lines(truth: Iterable[Release | Fault], **more: str) -> str:
    objects = (more | dataclasses.asdict(item) for item in truth)
    return "".join(json.dumps(each, allow_nan=False) + "\n" for each in objects)


def write_csv(path: Path, chunks: Iterable[Samples]) -> None:
    """Piece by piece, since a year is gigabytes. A file appears only when it is whole."""
    is_stream = path.exists() and not path.is_file()
    target = path if is_stream else path.resolve()
    partial = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="ascii", newline="") as file:
            file.writelines(as_csv(chunks))
        if not is_stream:
            partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its folder and its space.") from error
    finally:
        if not is_stream:
            partial.unlink(missing_ok=True)
