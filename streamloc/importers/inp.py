"""The sectioned text that SWMM and EPANET share, and running either solver on it."""

import json
import math
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamloc.errors import InputError
from streamloc.importers.records import Point

_WORD = re.compile(r'"([^"]*)"?|([^\s"][^ \t]*)')
_PLAIN_WORD = re.compile(r"[!#-~]*")
_ALIAS = re.compile(r"~\d+~")
_MOST_ERRORS = 5


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    words: list[str]

    def word(self, index: int) -> str:
        """A keyword in upper case; empty where the row is shorter."""
        return self.words[index].upper() if index < len(self.words) else ""


class InpFile:
    """A model's rows by section, and the changed copy of it that a solver is given."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._sections: dict[str, list[Row]] = defaultdict(list)
        self._headings: dict[int, str] = {}
        self._aliases: dict[str, str] = {}
        self._names: dict[str, str] = {}
        section = ""
        for number, line in enumerate(text.split("\n"), start=1):
            line = line.partition(";")[0].strip()
            if line.startswith("["):
                section = self._headings[number] = line[1:].partition("]")[0].strip().upper()
            elif line and section:
                words = [quoted or plain for quoted, plain in _WORD.findall(line)]
                self._sections[section].append(Row(number, words))

    def rows(self, *starts: str) -> list[Row]:
        """The rows of sections whose names start so, which is how both solvers match them."""
        return [r for name, rows in self._sections.items() if name.startswith(starts) for r in rows]

    def number(self, row: Row, index: int, default: float | None = None) -> float:
        if index >= len(row.words) and default is not None:
            return default
        try:
            if math.isfinite(value := float(row.word(index))):
                return value
        except ValueError:
            pass
        found = f"'{row.words[index]}'" if index < len(row.words) else "missing"
        raise InputError(
            f"{self.path}: line {row.line}: item {index + 1} is {found}. "
            "Write a number there, with a decimal point."
        )

    def coordinates(self, names: Mapping[str, str]) -> dict[str, Point]:
        """`names` gives each node by its name as written or, failing that, in upper case."""
        return {
            node: (self.number(row, 1), self.number(row, 2))
            for row in self.rows("COORDINATE")
            if len(row.words) >= 3 and (node := names.get(row.words[0]) or names.get(row.word(0)))
        }

    def copy(self, rows: Iterable[Row], added: Iterable[list[str]], *, any_case: bool) -> str:
        """A model of `rows` and then `added`. Rows keep their line numbers, for error messages."""
        by_line = {row.line: row.words for row in rows}
        lines = [""] * max(by_line, default=0)
        heading = 0
        for number in range(1, len(lines) + 1):
            if number in self._headings:
                heading = number
            elif number in by_line:
                lines[heading - 1] = f"[{self._headings[heading]}]"
                lines[number - 1] = " ".join(self._alias(w, any_case) for w in by_line[number])
        lines += [" ".join(self._alias(word, any_case) for word in words) for words in added]
        return "\n".join(lines) + "\n"

    def _alias(self, word: str, any_case: bool) -> str:
        """The solvers stumble over spaces, quotes and accents in names."""
        if _PLAIN_WORD.fullmatch(word) and not _ALIAS.search(word):
            return word or '""'
        alias = self._aliases.setdefault(
            word.upper() if any_case else word, f"~{len(self._aliases)}~"
        )
        self._names.setdefault(alias, word)
        return alias

    def original(self, text: str) -> str:
        """A solver's text with the model's own names."""
        return _ALIAS.sub(lambda alias: self._names.get(alias[0], alias[0]), text)

    def solve(
        self, solver: str, model: str, progress: Callable[[str], object], *arguments: str
    ) -> Any:
        """Run a script of `solvers` on the text `model`.

        It has a process and a folder of its own, as both solvers keep global state, print,
        write scratch files where they stand, and can crash on a broken model.
        """
        script = Path(__file__).parent / "solvers" / f"run_{solver.lower()}.py"
        with tempfile.TemporaryDirectory(prefix="streamloc-") as name:
            folder = Path(name)
            (folder / "model.inp").write_text(model, encoding="ascii")
            command = [sys.executable, "-P", str(script), *arguments]
            status = _run(command, folder, progress)
            if status == 0:
                return json.loads((folder / "result.json").read_bytes())
            log = folder / "model.rpt"
            errors = _errors_in(log.read_text(encoding="latin-1")) if log.exists() else []
            errors = errors or (folder / "stderr").read_text("latin-1").strip().splitlines()[-1:]
        reasons = "\n".join(f"  {self.original(error)}" for error in errors)
        raise InputError(
            f"{self.path}: {solver} cannot solve this model:\n"
            f"{reasons or f'  It stopped with status {status}.'}\n"
            f"Mend it until it runs in {solver} itself."
        )


def _run(command: list[str], folder: Path, progress: Callable[[str], object]) -> int:
    """Passes on the lines of progress among whatever else the solver prints."""
    with (
        (folder / "stderr").open("wb") as stderr,
        subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr
        ) as solver,
    ):
        try:
            for line in solver.stdout or ():
                if text := line.decode("latin-1").partition("progress:")[2].strip():
                    progress(text)
        except BaseException:
            solver.kill()
            raise
    return solver.returncode


def _errors_in(log: str) -> list[str]:
    """Each error of a solver's report, with the input line that follows it."""
    errors = re.findall(
        r"^ *(?:Input )?Error \d+:(?:.*: *\n)?.*", log, re.IGNORECASE | re.MULTILINE
    )
    return [" ".join(error.split())[:300] for error in dict.fromkeys(errors)][:_MOST_ERRORS]
