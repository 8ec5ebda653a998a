"""One HTML file that needs no other and prints well. All text is escaped here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
@page { margin: 12mm }
body { font: 15px/1.4 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 50rem; margin: 0 auto; padding: 1rem; overflow-wrap: break-word }
h1 { font-size: 1.55em; line-height: 1.2; margin: 0 0 .2em }
h2 { font-size: 1.1em; margin: 1.1em 0 .2em; break-after: avoid }
p { margin: .35em 0 }
.lead { border-left: 4px solid #0072b2; padding-left: .7em; font-size: 1.1em }
.aside, figcaption { color: #555; font-size: .88em }
figure { margin: .8em 0; break-inside: avoid }
svg { display: block; width: 100%; border: 1px solid #ccc; box-sizing: border-box }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .92em }
tr { break-inside: avoid }
th, td { padding: .18em .45em; text-align: right; border-bottom: 1px solid #ddd }
th { vertical-align: bottom; border-color: #888 }
td { vertical-align: top; white-space: nowrap; font-variant-numeric: tabular-nums }
.words { text-align: left; white-space: normal }
@media print {
  body { font-size: 9.5pt; max-width: none; padding: 0 }
  .table { overflow: visible }
  .words { overflow-wrap: anywhere }
  td:first-child { white-space: nowrap }
}
"""


@dataclass(frozen=True)
class Listing:
    """A table for the terminal or the page. `words` numbers the columns that hold text."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int]

    @classmethod
    def of(cls, title: str, rows: Sequence[dict[str, str]], words: Sequence[str]) -> "Listing":
        """From rows keyed by heading. A column with nothing in it is left out."""
        headings = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
        cells = [[row[key] for key in headings] for row in rows]
        return cls(title, headings, cells, [n for n, key in enumerate(headings) if key in words])


def page(title: str, parts: Iterable[str]) -> str:
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body>\n</html>\n",
        ]
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text).replace(" %", "&nbsp;%")}</p>'


def figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"


def table(listing: Listing) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        kinds = (' class="words"' * (n in listing.words) for n in range(len(listing.headings)))
        pairs = zip(kinds, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{escape(cell)}</{tag}>' for kind, cell in pairs)}</tr>"

    if not listing.rows:
        return ""
    body = "\n".join(line("td", row) for row in listing.rows)
    return (
        f'{heading(listing.title)}<div class="table"><table>'
        f"<thead>{line('th', listing.headings)}</thead>\n<tbody>{body}</tbody></table></div>"
    )
