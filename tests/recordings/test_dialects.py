"""One made-up record, saved in many ways. Each must give the clean file's samples."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest

# Through noon and midnight, on days that could be months, with values either side of 1,000.
MOMENTS = [datetime(2026, 3, 4, 11, tzinfo=UTC) + timedelta(minutes=5 * i) for i in range(200)]
TIMES = np.array([moment.timestamp() for moment in MOMENTS])
VALUES = np.round(1000 + 150 * np.sin(np.arange(200) / 7), 2)
ISO = "{t:%Y-%m-%d %H:%M:%S}"


def saved(row, header="time,value", above="", below="", newline="\n"):
    def fields(i, t, v):
        grouped = f"{v:,.2f}"
        return {
            "i": i + 1,
            "t": t,
            "unix": int(t.timestamp()),
            "serial": t.timestamp() / 86400 + 25569,
            "day": t.timestamp() // 86400 + 25569,
            "part": t.timestamp() % 86400 / 86400,
            "east": t.astimezone(timezone(timedelta(hours=5, minutes=30))),
            "west": t.astimezone(timezone(timedelta(hours=-5))),
            "swedish": "em" if t.hour >= 12 else "fm",
            "chinese": "下午" if t.hour >= 12 else "上午",
            "spanish": "p. m." if t.hour >= 12 else "a. m.",
            "v": v,
            "comma": f"{v:.2f}".replace(".", ","),
            "german": grouped.translate(str.maketrans(",.", ".,")),
            "french": grouped.translate(str.maketrans(",.", "\u202f,")),
            "swiss": grouped.replace(",", "'"),
            "ranged": f"{v / 1000:.5f} mS/cm" if v > 1100 else f"{v} µS/cm",
            "ranged_apart": f"{v / 1000:.5f};mS/cm" if v > 1100 else f"{v};µS/cm",
            "warm": round(10 + i / 50, 1),
        }

    rows = [row.format(**fields(i, t, float(VALUES[i]))) for i, t in enumerate(MOMENTS)]
    return newline.join(filter(None, [above, header, *rows, below])) + newline


def assert_clean(result):
    np.testing.assert_array_equal(result.times, TIMES)
    np.testing.assert_allclose(result.values, VALUES, rtol=1e-14)
    assert result.rate == 1 / 300


@pytest.mark.parametrize(
    "stamp",
    [
        "{unix}",
        "{unix}000",
        "{unix}000000",
        "{unix}000000000",
        "{unix:.9e}",
        "{serial:.10f}",
        "{serial:.5f}",
        "{t:%Y-%m-%dT%H:%M:%SZ}",
        "{t:%Y-%m-%dT%H:%M:%S}.000000000+00:00",
        "{east:%Y-%m-%dT%H:%M:%S}+05:30",
        "{west:%Y-%m-%d %H:%M:%S %z}",
        "{west:%Y-%m-%d %H:%M:%S}-05",
        "{west:%Y-%m-%d %H:%M} EST",
        "{east:%m/%d/%Y %I:%M:%S %p} GMT+5:30",
        "{t:%Y/%m/%d %H:%M}",
        "{t:%d/%m/%Y %H:%M:%S}",
        "{t:%m/%d/%Y %H:%M:%S}",
        "{t.month}/{t.day}/{t:%y} {t.hour}:{t:%M}",
        "{t:%d.%m.%y %H:%M:%S}",
        "{t:%y-%m-%d %H:%M:%S}",
        "{t.day}.{t.month}.{t.year} {t.hour}.{t:%M.%S}",
        "{t:%m/%d/%y %I:%M:%S %p}",
        "{t:%m/%d/%y %I:%M:%S} {swedish}",
        "{t:%d/%m/%Y %I:%M:%S} {spanish}",
        "{t:%Y/%m/%d} {chinese} {t:%I:%M:%S}",
        "{t:%Y}年{t.month}月{t.day}日 {t:%H:%M}",
        "{t:%d-%b-%y %H:%M:%S}",
        "{t.day}. März {t:%Y %H:%M}",
        '"{t:%B %d, %Y %I:%M %p}"',
        '"{t:%a, %d %b %Y %H:%M:%S} GMT"',
        "{t:%a %b %d %H:%M:%S %Y}",
        "{t:%H:%M:%S %d.%m.%Y}",
        "{t:%Y%m%d%H%M%S}",
        "{t:%Y%m%dT%H%M%SZ}",
        "{t:%Y-%m-%d_%H-%M-%S}",
    ],
)
@pytest.mark.parametrize("header", ["time,value", ""])
def test_time_stamps(read, stamp, header):
    assert_clean(read(saved(stamp + ",{v}", header)))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time,EC", "{t:%m/%d/%Y},{t:%I:%M:%S %p},{v}"),
        ("Time,Date,EC", "{t:%H:%M},{t:%d.%m.%Y},{v}"),
        ("Date,Time,AM/PM,EC", "{t:%m/%d/%Y},{t:%I:%M:%S},{t:%p},{v}"),
        ("Date,Time,EC", "{t:%Y-%m-%d} 00:00:00,{t:%H:%M:%S},{v}"),
        ("Date,Time,EC", "{t:%Y%m%d},{t:%H%M%S},{v}"),
        ("Date,Time,EC", "{day:.0f},{part:.9f},{v}"),
        ("Date,Time,EC", "{day:.0f},{t:%H:%M:%S},{v}"),
        ("year,month,day,hour,minute,EC", "{t:%Y,%m,%d},{t.hour},{t.minute},{v}"),
        ("site_no\tdatetime\ttz_cd\t69_00095", "0164\t{west:%Y-%m-%d %H:%M}\tEST\t{v}"),
        ('"Date Time, GMT-05:00",EC', "{west:%Y-%m-%d %H:%M},{v}"),
        ("Zeit;Leitfähigkeit", ISO + ";{comma}"),
        ("Zeit;Leitfähigkeit", ISO + ",000;{german};"),
        ("Zeit\tLeitfähigkeit", "{unix},0\t{german}"),
        ("heure;conductivité", ISO + ";{french}"),
        ("time;value", ISO + ";{swiss}"),
        ("time,value", ISO + ',"{v:,.2f}"'),
        ('"time","value"', '"' + ISO + '","{comma}"'),
        ("time, value", ISO + ", {v}"),
        ("time|value", ISO + "|{v}"),
        ("time,value,temp", ISO + ",{v},0.00"),
        ("time value", ISO + " {v}"),
        ("# date time EC (uS/cm)", ISO + " {comma}"),
        ("   time    value", "  {unix}  {v:10.2f}"),
        ("", "{unix} {comma}"),
        ("", "{t:%d %b %Y %I:%M:%S %p} {v}"),
        ("", "[" + ISO + "] {v}"),
        ("", "{i}," + ISO + ",{v}"),
        ("", "{i},{unix},{v},{warm}"),
        ("", ISO + ",{i},{v}"),
        (",time,value", "{i},{unix},{v}"),
        ('"time","value"', '"{i}",' + ISO + ",{v}"),
        ("#,T,stamp,Temp,Battery,SpCond", "{i},{warm},{unix},{warm},3.6,{v}"),
        ("exported,time,value", "2026-04-01 08:00:00," + ISO + ",{v}"),
        ("value,time", "{v}," + ISO),
        ("time,mS", ISO + ",{v}"),
        ("time,value", "{unix} s,{ranged}"),
        ("time;value;unit", ISO + ";{ranged_apart}"),
        ("time,remark,value", ISO + ',"two\nlines, one cell",{v}'),
        ('"time,""value"""', '"' + ISO + ',""{v}"""'),
        ("time,value", '="' + ISO + '",="{v}"'),
        ("Date Time   Water Temp   Specific Cond", ISO + "   {warm}   {v}"),
        ("time,pipe,value", ISO + ',6" PVC,{v}'),
    ],
)
def test_tables(read, header, row):
    assert_clean(read(saved(row, header)))


@pytest.mark.parametrize("stamp", [ISO, "{unix}"])
@pytest.mark.parametrize(
    ("above", "header", "below"),
    [
        ("Outlet 7\n\nSerial,1067933\nStarted,2026-03-04 11:00:00", "time,temp,EC", "Total,,9"),
        ("sep=,", "time,temp,EC", ",,\n,,\nEnd of file\n\x1a"),
        ("# offset 0.5\n# gain 2", "# time,temp,EC", ""),
        ("1,2,3", "time,temp,EC", ""),
        (",Probe A,Probe A", "time,temp,EC\n,°C,µS/cm", ""),
        ("", "time,temp,EC\ns,-,-\n\n", "Mean,11.9,1003.2\nMax,14,1150"),
        ("Time,Standard,Read\n1772000000,84,85\n1772000060,1413,1410", "time,temp,EC", ""),
        ("Time,Standard,Read\n2026-03-01 09:00,84,85", "time,temp,EC", ""),
        ('An "unclosed title\n"and another', "time,temp,EC", ""),
    ],
)
def test_text_around_the_table(read, stamp, above, header, below):
    result = read(saved(stamp + ",{warm},{v}", header, above, below))
    assert_clean(result)
    assert result.column == "EC"


@pytest.mark.parametrize(
    "intruder", ["", "   ", "time,value", "// clock set", '"stray quote', "\0" * 40, "ERR,ERR"]
)
@pytest.mark.parametrize("line", [2, 30, 170])
def test_lines_between_the_rows(read, intruder, line):
    lines = saved(ISO + ",{v}").splitlines()
    lines.insert(line, intruder)
    assert_clean(read("\n".join(lines)))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = saved(ISO + "\t{warm}\t{v}", "Zeit\t°C\tLeitfähigkeit µS/cm", newline=newline)
    result = read(text.encode(encoding))
    assert_clean(result)
    assert result.column == "Leitfähigkeit µS/cm"


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Проводимость"), ("gbk", "电导率")])
def test_other_code_pages(read, encoding, name):
    data = saved(ISO + ",{v}", f"time,{name}").encode(encoding)
    assert_clean(read(data))
    assert "--encoding" in read(data).notes
    assert read(data, encoding=encoding).column == name


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/outlet.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_and_newest_first(read, pack):
    header, *rows = saved("{t:%d/%m/%Y %H:%M};{comma}", "time;value").splitlines()
    assert_clean(read(pack("\n".join([header, *reversed(rows)]).encode("utf-16"))))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["time"], lambda t: [t]),
        (["Date", "Time"], lambda t: [t.date(), t.time()]),
        (["time"], lambda t: [f"{t:%d.%m.%Y %H:%M}"]),
        (["time"], lambda t: [t.replace(tzinfo=UTC).timestamp()]),
    ],
)
def test_workbooks(read, tmp_path, header, cells):
    book = openpyxl.Workbook()
    book.active.append(["Serial", 1234])
    sheet = book.create_sheet("Data")
    for row in (["Export"], [], [*header, "EC"]):
        sheet.append(row)
    for moment, value in zip(MOMENTS, VALUES, strict=True):
        sheet.append([*cells(moment.replace(tzinfo=None)), float(value)])
    book.save(tmp_path / "book.xlsx")
    result = read(tmp_path / "book.xlsx")
    assert_clean(result)
    assert "Read sheet 'Data'" in result.notes
