"""Print each dependency at the lowest version that pyproject.toml allows, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (needs for name, needs in project["optional-dependencies"].items() if name != "dev")
for need in sorted({*project["dependencies"], *(need for needs in extras for need in needs)}):
    if bound := re.match(r"([\w.-]+)>=([\w.]+)", need):
        print(f"{bound[1]}=={bound[2]}")
