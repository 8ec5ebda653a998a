"""The flags that say which manholes a crew can use."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.search.manhole_list import read_manholes
from streamloc.search.manholes import check_manhole
from streamloc.study.wording import counted, listed

_GIVEN_AS = "a file of ids, or ids with commas between them."

OnlyOption = Annotated[
    list[str] | None,
    typer.Option("--only", metavar="LIST", help=f"Use only these manholes: {_GIVEN_AS}"),
]
AvoidOption = Annotated[
    list[str] | None,
    typer.Option("--avoid", metavar="LIST", help=f"Never use these manholes: {_GIVEN_AS}"),
]


def list_files(*flags: list[str] | None) -> list[Path]:
    return [Path(value) for values in flags for value in values or () if _is_file(value)]


def manholes_in(values: list[str] | None, flag: str, network: Network) -> list[str] | None:
    if not values:
        return None
    nodes: list[str] = []
    for value in values:
        if _is_file(value):
            nodes += _read(Path(value), flag, network)
            continue
        named = [value] if value in network.graph else [n.strip() for n in value.split(",")]
        try:
            for node in filter(None, named):
                check_manhole(network, node, flag)
        except InputError as error:
            raise InputError(f"{error} Nor is there a file '{value}'.") from None
        nodes += filter(None, named)
    return nodes


def _is_file(value: str) -> bool:
    try:
        return Path(value).exists() and not Path(value).is_dir()
    except OSError:  # a long list of ids is too long for a file's name
        return False


def _read(path: Path, flag: str, network: Network) -> tuple[str, ...]:
    found = read_manholes(path, network)
    headings = f" Taken as a heading: {listed(found.headings, 3)}." if found.headings else ""
    print(f"{flag}: {counted(len(found.nodes), 'manhole')} in {path}.{headings}", file=sys.stderr)
    return found.nodes
