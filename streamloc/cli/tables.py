"""Tables for a terminal, in which users' names stay text."""

import sys
import textwrap
from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_UNFOLDED = 400  # columns; in a file or a pipe, a folded line is of no use
_PROSE = 100


def print_table(
    title: str | None,
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    words: Collection[int] = (0,),
    *,
    spaced: bool = False,
) -> None:
    """`words` numbers the columns that hold text; the others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number in words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row), end_section=spaced)
    console = Console(width=None if sys.stdout.isatty() else _UNFOLDED)
    if title:
        console.print(Text(f"\n{_printable(title)}", style="bold"))
    for line in console.render_lines(table, pad=False):
        text = Text.assemble(*((piece.text, piece.style or "") for piece in line))
        text.rstrip()
        console.print(text)


def print_note(text: str) -> None:
    """A paragraph under a table."""
    width = min(Console().width, _PROSE) if sys.stdout.isatty() else _UNFOLDED
    print(f"\n{textwrap.fill(_printable(text), width)}")


def _printable(text: str) -> str:
    text = "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
