"""The commands of docs/town.md run, and give what the page says."""

import json
import re
import shutil
import subprocess
from pathlib import Path

from typer.testing import CliRunner

from streamloc.cli.app import build_app

DOCS = Path(__file__).parents[2] / "docs"


def test_from_a_geopackage_to_an_incident_with_a_street_name(tmp_path, monkeypatch):
    page = (DOCS / "town.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```sh\nstreamloc (.*?)```", page, re.S)
    assert [block.split()[0] for block in blocks] == ["import", "place", "simulate", "replay"]
    shutil.copy(DOCS / "sewers.gpkg", tmp_path)
    monkeypatch.chdir(tmp_path)
    for block in blocks:
        words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {block}"], text=True)
        command = words.splitlines()
        app = build_app(command[0])
        run = CliRunner().invoke(app, command, catch_exceptions=False, env={"COLUMNS": "200"})
        assert run.exit_code == 0, run.output

    assert re.search(r"`MH71 (\(.*\))`", page)[1] in run.stdout
    points = [f["properties"] for f in json.loads(Path("incident.geojson").read_text())["features"]]
    assert len({point["incident"] for point in points}) == 1
    assert "MH71" in {point["source"] for point in points}
    assert len(points) < 40 and all(point["label"] for point in points)
    assert Path("incident.png").stat().st_size
