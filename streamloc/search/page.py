"""One HTML file that needs no other and prints well. All text is escaped here."""

from collections.abc import Iterable
from html import escape

from streamloc.study.listing import Listing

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
    if not listing.rows:
        return ""
    return f'{heading(listing.title)}<div class="table">{listing.html(escape)}</div>'
