"""Reading and writing the network file."""

import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from streamloc.network.model import Network, build_network
from streamloc.network.schema import NetworkFile
from streamloc.tomlfile import load_toml


def load_network(path: str | PathLike[str]) -> Network:
    """Read a network file and solve its flows. Raises `InputError` if it is broken."""
    return build_network(load_toml(Path(path), NetworkFile), str(path))


def dump_network(file: NetworkFile, comment: str = "") -> str:
    """TOML with one pipe a line, which general writers do not keep to."""
    data = file.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)
    lines = ["# " + re.sub(r"[\x00-\x1f\x7f]", " ", line) for line in comment.splitlines()]
    tables = {key: data.pop(key, None) for key in ("inflows", "nodes")}
    lists = {key: data.pop(key, None) for key in ("pipes", "sources", "sensors", "tracer_tests")}
    lines += [_pair(key, value) for key, value in data.items()]
    for key, entries in lists.items():
        if entries is not None:
            lines += ["", f"{key} = [", *(f"  {_value(entry)}," for entry in entries), "]"]
    for key, table in tables.items():
        if table:
            lines += ["", f"[{key}]", *(_pair(name, value) for name, value in table.items())]
    return "\n".join(lines).lstrip("\n") + "\n"


def rounded(value: float, digits: int = 6) -> float:
    """To significant digits, for a file that people will read and edit."""
    return float(f"{value:.{digits}g}")


def _pair(key: str, value: object) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, inner) for key, inner in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    # JSON's strings and numbers are TOML's, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
