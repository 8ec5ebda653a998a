"""Real exports against a plain reading of each one's raw text, written for that file alone."""

import html
import re
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest

from streamloc.errors import InputError


def stamp(pattern, zone="+0000", cells=slice(0, 1)):
    def parse(row):
        text = " ".join(row[cells]).strip('"').replace(" em", " PM").replace(" fm", " AM")
        return datetime.strptime(text + zone, pattern + "%z").timestamp()

    return parse


def seconds(row):
    return float(row[0])


def iso(row):
    return datetime.fromisoformat(row[0]).astimezone(UTC).timestamp()


HOBO, SECOND, BOTH = "%m/%d/%y %I:%M:%S %p", slice(1, 2), slice(0, 2)
# File: first line of data, separator, time, the column chosen by default, count, step in seconds.
FILES = {
    "loggers/aquatroll-600.csv": (83, ";", stamp("%d.%m.%Y %H:%M:%S"), 4, 124, 600),
    "loggers/campbell-toa5.dat": (5, ",", stamp("%Y-%m-%d %H:%M:%S"), 3, 9488, 900),
    "loggers/hobo.txt": (3, "\t", stamp(HOBO, "-0400", SECOND), 4, 6023, 300),
    "loggers/nivus-pcm4.txt": (11, "\t", stamp("%d.%m.%Y %H:%M:%S", cells=BOTH), 2, 904, 120),
    "loggers/solinst.csv": (17, ",", stamp("%Y/%m/%d %H:%M:%S", cells=BOTH), 5, 2316, 900),
    "background/treatment-plant-30-days.txt": (2, "\t", stamp("%d-%m-%y %H:%M"), 36, 8640, 300),
    "background/waterworks-97-days.csv": (2, ",", iso, 1, 139566, 60),
    "stream-tracer/hobo-slug.csv": (2, ",", stamp(HOBO, "+0200", SECOND), 2, 18548, 1),
    "stream-tracer/kings-creek-30m.csv": (2, ",", seconds, 1, 2841, 10),
    "stream-tracer/kings-creek-120m.csv": (2, ",", seconds, 1, 2885, 10),
    "sewer-tracer/upstream.csv": (2, ",", seconds, 1, 118, 5.1),
    "sewer-tracer/downstream.csv": (2, ",", seconds, 1, 56, 15),
}


def raw_rows(path, first_line, separator):
    lines = path.read_text("latin-1").split("\n")[first_line - 1 :]
    return [line.split(separator) for line in lines if re.match(r'["\d-]', line)]


def numbers(rows, column, comma):
    cells = [row[column].strip().replace(",", comma) for row in rows]
    return [np.nan if cell in ("", "Bad", "#-1") else float(cell) for cell in cells]


@pytest.mark.parametrize("name", FILES)
def test_text_files(read, real_data, name):
    first_line, separator, time_of, column, count, step = FILES[name]
    rows = raw_rows(real_data / name, first_line, separator)
    unclear = name in ("loggers/campbell-toa5.dat", "loggers/nivus-pcm4.txt")  # no tracer there
    if unclear:
        with pytest.raises(InputError, match="--column"):
            read(real_data / name)
    result = read(real_data / name, column=str(column + 1) if unclear else None)
    assert result.count == len(rows) == count
    assert result.rate == pytest.approx(1 / step)
    np.testing.assert_array_equal(result.times, [time_of(row) for row in rows])
    np.testing.assert_array_equal(result.values, numbers(rows, column, "." * ("nivus" in name)))


def test_nivus_missing_marks_and_flow(read, real_data):
    path = real_data / "loggers/nivus-pcm4.txt"
    rows = raw_rows(path, 11, "\t")
    result = read(path, column="v1", flow_column="Durchfluss")
    assert 0 < np.isnan(result.values).sum() < len(rows)
    np.testing.assert_array_equal(result.values, numbers(rows, 10, "."))
    np.testing.assert_allclose(result.flows * 1000, numbers(rows, 4, "."))


def test_ysi_workbook(read, real_data):
    path = real_data / "loggers/ysi-exo.xlsx"
    with zipfile.ZipFile(path) as book:
        sheet = html.unescape(book.read("xl/worksheets/sheet1.xml").decode())
    date, clock, conductance = (
        np.array([v for r, v in re.findall(rf'r="{c}(\d+)"[^>]*><v>(.*?)<', sheet) if int(r) > 25])
        for c in "ABN"
    )
    result = read(path)
    assert (result.column, result.count, result.rate) == ("SpCond µS/cm", 1999, 1 / 300)
    days = date.astype(float) + clock.astype(float) - 25569
    np.testing.assert_array_equal(result.times, np.round(days * 86400))
    np.testing.assert_array_equal(result.values, conductance.astype(float))
