"""A table that holds the rows of several loggers or quantities."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamloc.errors import InputError
from streamloc.recordings import words
from streamloc.recordings.cells import Block
from streamloc.recordings.columns import named_column
from streamloc.recordings.layout import Column, Layout
from streamloc.samples import Floats, Mask

_MOST_SERIES = 60
_SHOWN = 4


class Selection:
    """The rows that hold every `--logger` value, each given as VALUE or COLUMN=VALUE."""

    def __init__(self, layout: Layout, wanted: Sequence[str]) -> None:
        self._wanted = [_column_and_value(layout, text) for text in wanted]
        self.columns = [column for column, _ in self._wanted]
        self.left_out = 0

    def rows_of(self, block: Block) -> Mask:
        chosen = np.ones(len(block), bool)
        for column, value in self._wanted:
            chosen &= [cell.strip() == value for cell in block.column(column.index)]
        self.left_out += int((~chosen).sum())
        return chosen

    def in_head(self, column: Column) -> list[str]:
        rows = range(len(column.cells))
        chosen = (n for n in rows if all(c.cells[n] == value for c, value in self._wanted))
        return [column.cells[n] for n in chosen]

    def nothing_found(self) -> InputError:
        asked = " and ".join(f"'{value}' in column {c.label}" for c, value in self._wanted)
        held = "; ".join(_listed(column.cells) for column in self.columns)
        return InputError(f"no row with a time has {asked}. The first rows have {held}.")


def _column_and_value(layout: Layout, text: str) -> tuple[Column, str]:
    holding = [column for column in layout.columns if text in column.cells]
    name, has_name, value = text.partition("=")
    if has_name and not holding:
        return named_column(layout, name.strip(), "--logger"), value.strip()
    named = [column for column in layout.columns if _names_series(column)]
    few_valued = [column for column in holding if len(set(column.cells)) < _MOST_SERIES]
    # A logger's rows may start beyond the part of the file that has been seen.
    found = [column for column in holding if column in named] or few_valued or named
    if len(found) != 1:
        raise InputError(
            f"it is not clear which column holds '{text}'. Give --logger COLUMN={text}."
        )
    return found[0], text


def refuse_interleaved(layout: Layout, time: Sequence[Column], selection: Selection) -> None:
    """One row per time and quantity would otherwise pass for one fast, wild signal."""
    parts = (selection.in_head(column) for column in time)
    stamps = np.array([" ".join(row) for row in zip(*parts, strict=True)])
    repeats = stamps[1:] == stamps[:-1]
    others = [column for column in layout.columns if column not in time]
    for column in others:
        cells = np.array(selection.in_head(column))
        names = list(dict.fromkeys(cells.tolist()))
        has_values = any(c.kind == "number" for c in others if c is not column)
        if not (has_values and 1 < len(names) < min(_MOST_SERIES, len(repeats) / 4)):
            continue
        changes = cells[1:] != cells[:-1]
        is_named = _names_series(column)
        if column.kind == "text":
            shares_times = repeats.mean() > 0.3 and changes[repeats].mean() > 0.9
            is_mixed = shares_times or (is_named and changes.mean() > 0.3)
        else:
            is_mixed = is_named and (cells[len(names) :] == cells[: -len(names)]).mean() > 0.9
        if is_mixed:
            raise _several(column, names)


class Spans:
    """Finds loggers whose rows follow each other but cover the same time.

    One that took over from another is still one series.
    """

    def __init__(self, layout: Layout, taken: Sequence[Column]) -> None:
        named = (c for c in layout.columns if c not in taken and _names_series(c))
        self._columns = [column for column in named if _holds_names(column)]
        self._spans: list[dict[str, tuple[float, float]]] = [{} for _ in self._columns]

    def add(self, block: Block, times: Floats) -> None:
        timed = np.isfinite(times)
        for column, spans in zip(self._columns, self._spans, strict=True):
            cells = np.array(block.column(column.index))[timed]
            for name in list(dict.fromkeys(cells.tolist()))[:_MOST_SERIES]:
                own = times[timed][cells == name]
                first, last = spans.get(name, (np.inf, -np.inf))
                if name.strip() and (name in spans or len(spans) < _MOST_SERIES):
                    spans[name] = min(first, own.min()), max(last, own.max())

    def refuse_overlap(self) -> None:
        for column, spans in zip(self._columns, self._spans, strict=True):
            starts, ends = np.array(sorted(spans.values())).reshape(-1, 2).T
            if (starts[1:] < ends[:-1]).any():
                raise _several(column, list(spans))


def _names_series(column: Column) -> bool:
    return bool(words.SERIES_NAME.search(words.fold(column.name)))


def _holds_names(column: Column) -> bool:
    """A column of numbers that is called "sensor" may hold its readings instead."""
    cells = column.cells
    changes = sum(before != after for before, after in pairwise(cells))
    is_whole = all(cell.isdigit() for cell in cells)
    return column.kind == "text" or (is_whole and changes < len(set(cells)) < len(cells) / 4)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(list(dict.fromkeys(names))[:_SHOWN])


def _several(column: Column, names: Sequence[str]) -> InputError:
    return InputError(
        f"rows of several series are mixed (column {column.label}: {_listed(names)}). "
        f"Choose one, as in --logger '{names[0].strip()}'."
    )
