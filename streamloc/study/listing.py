"""A table for the terminal or a page."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple


class Listing(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[tuple[str, ...]]
    words: Sequence[int] = (0,)  # the columns that hold text

    @classmethod
    def of(cls, title: str, rows: Sequence[dict[str, str]], words: Sequence[str]) -> "Listing":
        """From rows keyed by heading. A column with nothing in it is left out."""
        headings = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
        cells = [tuple(row[key] for key in headings) for row in rows]
        return cls(title, headings, cells, [n for n, key in enumerate(headings) if key in words])

    def html(self, escape: Callable[[str], str]) -> str:
        """The table without its title. Every cell goes through `escape`."""
        kinds = [' class="words"' * (n in self.words) for n in range(len(self.headings))]

        def line(tag: str, cells: Iterable[str]) -> str:
            pairs = zip(kinds, cells, strict=True)
            marked = (f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in pairs)
            return f"<tr>{''.join(marked)}</tr>"

        body = "\n".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.headings)}</thead>\n<tbody>{body}</tbody></table>"
