"""The manual's hunt, as a reader would follow it."""

import re
import shlex
import shutil
from pathlib import Path

from streamloc.data import TOWN
from streamloc.search.hunt_file import HuntFile, SampleEntry

PAGE = (Path(__file__).parents[2] / "docs" / "hunt.md").read_text(encoding="utf-8")


def test_the_walk_from_the_first_alarm_ends_at_the_address(run, tmp_path):
    shutil.copy(TOWN, tmp_path / "town.toml")
    hunts = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.S):
        if language == "toml":
            with (tmp_path / "hunt.toml").open("a") as file:
                file.write(block)
        elif language == "text":
            assert block.strip() in hunts[-1]
        else:
            for _, *arguments in map(shlex.split, block.splitlines()):
                code, out, errors = run(*arguments)
                assert code == 0, errors
                hunts += [out] * (arguments[0] == "hunt")
    assert len(hunts) == 3
    assert "The search is over" in hunts[-1]
    assert "Where to measure next" in (tmp_path / "sheet.html").read_text(encoding="utf-8")


def test_every_key_of_the_hunt_file_is_described():
    for table in HuntFile, SampleEntry:
        for name, field in table.model_fields.items():
            assert re.search(rf"`\[*{field.alias or name}\]*`", PAGE)
