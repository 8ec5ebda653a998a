"""Reading recordings: memory of a long file against a day's, and speed against peers.

python -m benchmarks.recordings [--days 30]
"""

import argparse
import csv
import gzip
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamloc.recordings import open_recording

DAY_ROWS = 172_800  # at 2 Hz
START = 1778716800  # the 14th of a month, so that no date is ambiguous

# Linux counts a parent's peak in ru_maxrss; VmHWM is the process's own.
READ_AND_REPORT = """
import sys
from streamloc.recordings import open_recording
with open_recording(sys.argv[1]) as recording:
    count = sum(len(chunk.times) for chunk in recording.chunks())
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(count, peak.split()[1])
"""


def day_of_rows(day, dialect):
    times = START + 86400 * day + np.arange(DAY_ROWS) / 2
    values = np.random.default_rng(day).normal(812, 1, DAY_ROWS).round(3).tolist()
    if dialect == "numeric":
        return [f"{t},{v}\n" for t, v in zip(times.tolist(), values, strict=True)]
    stamps = (times * 1000).astype("datetime64[ms]").astype(str).tolist()
    if dialect == "iso":
        return [f"{s}Z,{v}\n" for s, v in zip(stamps, values, strict=True)]
    return [
        f"{s[8:10]}.{s[5:7]}.{s[:4]} {s[11:]};{str(v).replace('.', ',')}\n"
        for s, v in zip(stamps, values, strict=True)
    ]


def write(path, days, dialect, newest_first=False):
    order = slice(None, None, -1 if newest_first else 1)
    packed = path.suffix == ".gz"
    with gzip.open(path, "wt", compresslevel=1) if packed else path.open("w") as file:
        file.write("time;value\n" if dialect == "german" else "time,value\n")
        for day in range(days)[order]:
            file.writelines(day_of_rows(day, dialect)[order])
    return path


def peak_megabytes(path, days):
    command = [sys.executable, "-c", READ_AND_REPORT, path]
    count, kilobytes = map(int, subprocess.check_output(command).split())
    assert count == days * DAY_ROWS
    path.unlink()
    return kilobytes / 1024


def ours(path, _dialect):
    with open_recording(path) as recording:
        return sum(len(chunk.times) for chunk in recording.chunks())


def standard_library(path, dialect):
    to_time = {
        "numeric": float,
        "iso": lambda cell: datetime.fromisoformat(cell).timestamp(),
        "german": lambda cell: datetime.strptime(cell, "%d.%m.%Y %H:%M:%S.%f").timestamp(),
    }[dialect]
    with path.open(newline="") as file:
        rows = csv.reader(file, delimiter=";" if dialect == "german" else ",")
        next(rows)
        return len(np.array([(to_time(t), float(v.replace(",", "."))) for t, v in rows]))


def with_pandas(path, dialect):
    import pandas

    options = {
        "numeric": {},
        "iso": {"parse_dates": ["time"], "date_format": "ISO8601"},
        "german": {"sep": ";", "decimal": ",", "parse_dates": ["time"], "dayfirst": True},
    }[dialect]
    return len(pandas.read_csv(path, **options))


def cpu_seconds(reader, path, dialect, rows):
    spent = []
    for _ in range(3):
        started = time.process_time()
        assert reader(path, dialect) == rows
        spent.append(time.process_time() - started)
    return min(spent)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="length of the long file")
    days = parser.parse_args().days
    peers = {"csv module": standard_library}
    if find_spec("pandas"):
        peers["pandas"] = with_pandas
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("Speed on two days at 2 Hz. The peers are told the format.")
        for dialect in ("numeric", "iso", "german"):
            path, rows = write(folder / "speed.csv", 2, dialect), 2 * DAY_ROWS
            own = cpu_seconds(ours, path, dialect, rows)
            ratios = [
                f"{cpu_seconds(peer, path, dialect, rows) / own:.2f} x {title}"
                for title, peer in peers.items()
            ]
            print(f"  {dialect:8} {rows / own / 1e6:.2f} M rows/s, {', '.join(ratios)}")
        print(f"Peak resident memory, 1 day and {days} days.")
        for file, dialect, newest_first in (("a.csv", "numeric", False), ("b.gz", "german", True)):
            short, long = (
                peak_megabytes(write(folder / file, n, dialect, newest_first), n) for n in (1, days)
            )
            kind = f"{dialect}, gzip, newest first" if newest_first else dialect
            print(f"  {kind}: {short:.0f} MB and {long:.0f} MB, ratio {long / short:.2f}")


if __name__ == "__main__":
    main()
