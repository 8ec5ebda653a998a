"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import IO

import numpy as np

from streamloc.errors import InputError
from streamloc.readings.units import split_unit
from streamloc.recordings.cells import HEAD_ROWS, Block, Row, block_of
from streamloc.recordings.layout import kind_of
from streamloc.recordings.options import RecordingOptions
from streamloc.tomlfile import guess_encoding

_BLOCK_CHARACTERS = 2**19
_LONGEST_LINE = 2**20
_MOST_LINES_IN_A_CELL = 10
_ONE_COLUMN = "\x1f"  # a separator that no file holds
_BLANK_SEPARATED = re.compile(r'"[^"]*"|[^ \t]+')
_QUOTED_LINE = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"$')
_QUOTED_TABLE_LINE = re.compile(r'(?=.*[,;\t])"(?:[^"]|"")*+"')
_TEXT_FORMULA = re.compile(r'(?<![^,;\t\n])="')
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


class TextSheet:
    def __init__(self, file: IO[bytes], options: RecordingOptions, notes: list[str]) -> None:
        self._file = file
        self._encoding = _encoding_of(file, options.encoding)
        self._quoted_whole = False
        lines = self._first_lines()
        # A spreadsheet that opened the file as one column saves each line as one cell.
        if sum(bool(_QUOTED_TABLE_LINE.fullmatch(line)) for line in lines) > len(lines) / 2:
            self._quoted_whole = True
            lines = self._first_lines()
        text = "".join(lines)
        if not text.strip():
            raise InputError("the file is empty. Export the recording again.")
        if len(_CONTROL.findall(text)) > len(text) / 20:
            raise InputError("not text. Export it from the logger's software as CSV or .xlsx.")
        if options.encoding is None and self._encoding in ("cp1252", "latin-1"):
            notes.append("Read as Windows-1252 text; if names look wrong, give --encoding.")
        self._separator = _find_separator(lines, options.decimal == "comma")
        self.separator: str | None = self._separator
        self.head = split_lines(lines, self._separator)
        if self._separator == " ":
            _keep_long_names_whole(self.head, lines)

    def blocks(self, start: int, width: int) -> Iterator[Block]:
        line = start + 1
        for text in self._texts(start):
            separator = self._separator
            if _is_plain_grid(text, separator, width):
                block = _plain_block(text[:-1], separator, line, width)
            else:
                rows = split_lines(text[:-1].split("\n"), separator)
                block = block_of(rows, line, width, separator)
            yield block
            line += len(block)

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        for count, text in enumerate(self._texts(0)):
            lines += text[:-1].split("\n")
            if len(lines) >= HEAD_ROWS or count >= 3:
                break
        return lines[:HEAD_ROWS]

    def _texts(self, skipped_lines: int) -> Iterator[str]:
        """Runs of whole lines, each ended by a line feed."""
        self._file.seek(0)
        reader = io.TextIOWrapper(self._file, self._encoding, errors="replace")
        try:
            for _ in range(skipped_lines):
                reader.readline()
            while text := reader.read(_BLOCK_CHARACTERS):
                rest = reader.readline(_LONGEST_LINE)
                if len(rest) == _LONGEST_LINE and rest.strip("\0"):
                    raise InputError("a line is over 1 MB long. Give a table, one sample a line.")
                text += rest
                # Left by power cuts, by DOS, and by joining files.
                for litter in "\0\x1a\ufeff":
                    text = text.replace(litter, "")
                if self._quoted_whole:
                    text = _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
                if '="' in text:  # how an export stops a spreadsheet from converting a cell
                    text = _TEXT_FORMULA.sub('"', text)
                yield text if text.endswith("\n") else text + "\n"
        except UnicodeError as error:
            raise InputError(f"not {self._encoding} text ({error}). Mend --encoding.") from error
        finally:
            if not self._file.closed:
                reader.detach()


def _encoding_of(file: IO[bytes], given: str | None) -> str:
    if given is None:
        file.seek(0)
        return guess_encoding(file.read(_BLOCK_CHARACTERS))
    try:
        "".encode(given)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"--encoding '{given}' is not known. Use a name such as utf-8, cp1251 or gbk."
        ) from error
    return codecs.lookup(given).name


def _is_plain_grid(text: str, separator: str, width: int) -> bool:
    """Whether there is no quote and every line has `width` cells, so one split finds them all."""
    if '"' in text or (separator == " " and "\t" in text):
        return False
    data = np.frombuffer(text.encode(errors="replace"), np.uint8)
    is_end = (data == ord(separator)) | (data == ord("\n"))
    if separator == " " and (is_end[0] or (is_end[1:] & is_end[:-1]).any()):
        return False
    ends = data[is_end] == ord("\n")
    return len(ends) == width * int(ends.sum()) and bool(ends[width - 1 :: width].all())


def _plain_block(text: str, separator: str, first_line: int, width: int) -> Block:
    lines, numbers = text.split("\n"), None
    if width > 1:  # with one column, loadtxt would pass over empty lines
        with suppress(ValueError):
            numbers = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    if numbers is not None and numbers.shape != (len(lines), width):
        numbers = None
    split = cache(lambda: text.replace("\n", separator).split(separator))
    return Block(first_line, width, len(lines), split, numbers)


def split_lines(lines: list[str], separator: str) -> list[Row]:
    """One row a line. A row that spans lines is followed by empty ones."""
    if separator == " ":
        return [[cell.strip('"') for cell in _BLANK_SEPARATED.findall(line)] for line in lines]
    rows = _parse(lines, separator)
    if rows is not None and len(rows) == len(lines):
        return rows
    # A stray quote must spoil its own line only, not swallow the rest of the file.
    rows = []
    while len(rows) < len(lines):
        here = len(rows)
        for span in range(1, _MOST_LINES_IN_A_CELL + 1):
            parsed = _parse(lines[here : here + span], separator)
            if parsed is not None:
                rows += [parsed[0]] + [[] for _ in range(span - 1)]
                break
        else:
            rows.append(lines[here].replace('"', "").split(separator))
    return rows


def _keep_long_names_whole(rows: list[Row], lines: list[str]) -> None:
    """In aligned columns, wider gaps part names such as "Water Temp" from each other."""
    width = Counter(map(len, rows)).most_common(1)[0][0]
    for index, line in enumerate(lines):
        names = re.split(r"\s{2,}", line.strip())
        # One name may stand over both the date and the clock.
        fits = len(rows[index]) != width and len(names) in (width - 1, width) and len(names) > 1
        if fits and all(kind_of(name) == "text" for name in names):
            rows[index] = names


def _parse(lines: list[str], separator: str) -> list[Row] | None:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _find_separator(lines: list[str], decimal_comma: bool) -> str:
    """The separator under which the lines fall into numbers and times."""
    lines = [line for line in lines if any(map(str.isdigit, line))]
    lines = lines[:: len(lines) // 200 + 1]

    def readable(separator: str) -> list[int]:
        """For each line of several cells, how many characters lie in numbers and times."""
        rows = [row for row in split_lines(lines, separator) if len(row) > 1]
        sizes = [sum(len(c.strip()) for c in row if _is_datum(c, separator)) for row in rows]
        return [size for size in sizes if size]

    found = {separator: readable(separator) for separator in "\t;|, "}
    alone = sum(kind_of(line) == "number" and " " not in line.strip() for line in lines)
    if decimal_comma and alone > len(lines) / 2:
        return _ONE_COLUMN
    most = max(map(len, found.values()))
    if alone > 2 * most or not most:
        return _ONE_COLUMN
    # Commas and blanks also stand inside cells; the others hardly ever do.
    rare = max("\t;|", key=lambda separator: len(found[separator]))
    if len(found[rare]) > most / 2 and sum(found[rare]) > max(map(sum, found.values())) / 4:
        return rare
    # The commas that separate are no part of any cell, but they are explained too.
    commas = sum(line.count(",") for line in lines) if found[","] else 0
    return "," if sum(found[","]) + commas >= sum(found[" "]) else " "


def _is_datum(cell: str, separator: str) -> bool:
    kind = kind_of(cell)
    if kind == "number" and separator == ",":  # "0,5 812,4" holds no 5 812
        return " " not in split_unit(cell)[0].strip()
    return kind in ("stamp", "number")
