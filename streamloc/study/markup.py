"""The report's parts as HTML, in which users' names stay text."""

import base64
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from streamloc.study.listing import Listing
from streamloc.study.plotting import figure_bytes, new_figure

WIDTH = 9.0  # inches
_OPEN_ROWS = 60  # a longer table starts folded


def _text(text: str) -> str:
    return escape(text).replace(" %", "&nbsp;%")


def verdict(sentences: Iterable[str]) -> str:
    return f'<div class="verdict">{paragraphs(sentences)}</div>'


def bullets(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{_text(sentence)}</li>' for sentence in sentences)}</ul>"


def paragraphs(texts: Iterable[str], kind: str | None = None) -> str:
    opening = f'<p class="{kind}">' if kind else "<p>"
    return "\n".join(f"{opening}{_text(text)}</p>" for text in texts)


def table(listing: Listing, *, folded: bool = False) -> str:
    if not listing.rows:
        return ""
    state = "" if folded or len(listing.rows) > _OPEN_ROWS else " open"
    summary = f"<summary>{escape(listing.title)}</summary>"
    return f"<details{state}>{summary}\n{listing.html(_text)}</details>"


def picture(draw: Callable[..., None], height: float, caption: str, *subjects: Any) -> str:
    with new_figure(WIDTH, height) as figure:
        draw(figure, *subjects)
        data = base64.b64encode(figure_bytes(figure)).decode()
    subject = escape(caption.split(". ")[0])
    return (
        f'<figure><img alt="{subject}" src="data:image/png;base64,{data}">'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )
