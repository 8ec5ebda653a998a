import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_has_one_top_level_name(wheel):
    tops = {name.split("/")[0] for name in wheel.namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"streamloc"}


def test_the_wheel_carries_the_village_and_the_monitor_page(wheel):
    page = [p.relative_to(ROOT).as_posix() for p in ROOT.glob("streamloc/service/monitor/page/*")]
    assert any(name.endswith("index.html") for name in page)
    assert {"streamloc/data/village.toml", "streamloc/py.typed", *page} <= set(wheel.namelist())


def test_every_command_loads_from_the_wheel_without_any_extra(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    extras = "confluent_kafka epanet_plus iotcore matplotlib openpyxl pymodbus pyproj quixstreams"
    extras += " joblib pyogrio shapely sklearn swmm"
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({extras.split()}));"
        "import pkgutil, streamloc.cli as cli;"
        "[__import__(m.name) for m in pkgutil.iter_modules(cli.__path__, 'streamloc.cli.')];"
        "import streamloc.cli.app as app; print(app.__file__); app.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "--help"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site")) and "calibrate" in done.stdout
