"""Stretches of time."""

from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start

    def shared_with(self, other: "Span") -> float:
        return max(min(self.end, other.end) - max(self.start, other.start), 0.0)


def joined(spans: Iterable[Span]) -> list[Span]:
    """The same time, in order and with none of it twice."""
    whole: list[Span] = []
    for span in sorted(spans):
        if whole and span.start <= whole[-1].end:
            whole[-1] = Span(whole[-1].start, max(whole[-1].end, span.end))
        else:
            whole.append(span)
    return whole
