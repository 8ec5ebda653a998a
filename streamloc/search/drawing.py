"""A network's map as SVG, which stays sharp on paper and needs no other file."""

import math
from collections.abc import Iterable
from html import escape
from typing import Literal

import numpy as np

from streamloc.network.layout import Layout, Point
from streamloc.network.parts import Pipe
from streamloc.network.plain_words import describe_length

Shape = Literal["circle", "square"]

WIDTH = 720.0
_MARGIN = 42.0  # room for the badges and the scale bar
_BADGE = 10.0  # radius
_LEADS = (24.0, 38.0)  # from a point to its badge
_MOST_STEPS = 40  # along a pipe, of the points that text keeps away from
_LETTER = 6.2  # the width of one in a name


class Map:
    """Shows at least the points of `focus`. What is added later lies on top."""

    def __init__(self, layout: Layout, focus: Iterable[Point], tallest: float) -> None:
        self._layout = layout
        points = np.array(list(focus))
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2
        across, up = np.maximum(np.ptp(points, axis=0), 1e-9).tolist()
        self._scale: float = min((WIDTH - 2 * _MARGIN) / across, (tallest - 2 * _MARGIN) / up)
        self._height = max(up * self._scale + 2 * _MARGIN, tallest / 2)
        self._parts: list[str] = []
        self._badges: list[str] = []
        self._taken: list[Point] = []  # by marks and badges
        self._badged: list[Point] = []
        self._inked: list[Point] = []  # by pipes

    def pipes(self, pipes: Iterable[Pipe], colour: str, width: float) -> None:
        strokes = []
        for pipe in pipes:
            start, end = (
                self._on_page(self._layout.nodes[n]) for n in (pipe.upstream, pipe.downstream)
            )
            if self._shows(start) or self._shows(end):
                strokes.append(_line(start, end))
                steps = min(2 + int(math.dist(start, end) / _BADGE), _MOST_STEPS)
                self._inked += map(tuple, np.linspace(start, end, steps).tolist())
        self._parts.append(
            f'<path d="{"".join(strokes)}" fill="none" stroke="{colour}" stroke-width="{width}" '
            'stroke-linecap="round"/>'
        )

    def mark(self, point: Point, colour: str, radius: float, shape: Shape = "circle") -> None:
        self._taken.append(self._on_page(point))
        self._parts.append(_shape(shape, self._on_page(point), radius, colour, "#fff"))

    def badge(self, point: Point, text: str, colour: str, shape: Shape = "circle") -> None:
        """A number or a letter on a lead, on whichever side has the most room."""
        start = self._on_page(point)
        if not self._shows(start):
            return
        turns = np.exp(2j * np.pi * np.arange(12) / 12)
        spots = complex(*start) + np.concatenate([lead * turns for lead in _LEADS])
        room = _room(spots, self._taken, 2.3 * _BADGE) * 3 + _room(spots, self._inked, 1.5 * _BADGE)
        halfway = (spots + complex(*start)) / 2  # a lead must not run under another badge
        room += _room(halfway, self._badged, 1.5 * _BADGE) * 3
        spot = spots[room.argmax()]
        x, y = float(spot.real), float(spot.imag)
        self._taken += [(x, y), ((x + start[0]) / 2, (y + start[1]) / 2)]
        self._badged.append((x, y))
        self._parts.append(f'<path d="{_line(start, (x, y))}" stroke="{colour}"/>')
        self._badges += [
            _shape(shape, (x, y), _BADGE, colour, "#fff"),
            f'<text x="{x:.1f}" y="{y + 4.2:.1f}" text-anchor="middle" font-weight="700" '
            f'fill="#fff">{escape(text)}</text>',
        ]

    def name(self, point: Point, text: str) -> None:
        """At the point's emptiest corner, unless it would cover another name or a mark there."""
        start, width = self._on_page(point), _LETTER * len(text)
        along = np.linspace(0, width, 2 + int(width // _BADGE))
        corners = [complex(x, y) for x in (8, -8 - width) for y in (-11, 11)]
        rows = [complex(*start) + corner + along for corner in corners]
        free = [
            row
            for row in rows
            if all(self._shows((spot.real, spot.imag)) for spot in row)
            and _room(row, self._taken, _BADGE).min() == _BADGE
        ]
        if not free or not self._shows(start):
            return
        row = max(free, key=lambda row: _room(row, self._inked, _BADGE).sum())
        self._taken += [(spot.real, spot.imag) for spot in row.tolist()]
        self._parts.append(
            f'<text x="{row[0].real:.1f}" y="{row[0].imag + 4:.1f}" font-size="10.5" fill="#222" '
            f'stroke="#fff" stroke-width="3" paint-order="stroke">{escape(text)}</text>'
        )

    def frame(self, inner: "Map") -> None:
        """Outline what a closer map shows."""
        half = np.array([WIDTH, inner._height]) / 2 / inner._scale
        x, y = self._on_page((inner._middle[0] - half[0], inner._middle[1] + half[1]))
        width, height = 2 * half * self._scale
        self._parts.append(
            f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="none" '
            'stroke="#222" stroke-dasharray="5 3"/>'
        )

    def zoom_beside(self, other: "Map") -> float:
        return self._scale / other._scale

    def svg(self, title: str) -> str:
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH:g} {self._height:.0f}" '
            f'role="img" aria-label="{escape(title)}" font-size="12">'
            f"{''.join(self._parts + self._badges)}{self._scale_bar()}</svg>"
        )

    def _scale_bar(self) -> str:
        y, metres_per_unit = self._height - 10, self._layout.metres_per_unit
        if metres_per_unit is None:
            words = "A schematic: water flows to the right" if self._layout.schematic else ""
            return f'<text x="10" y="{y:.0f}" fill="#555">{words}</text>'
        most = WIDTH / 5 / self._scale * metres_per_unit
        decade = 10 ** math.floor(math.log10(most))
        metres = max(step * decade for step in (1, 2, 5) if step * decade <= most)
        length = metres / metres_per_unit * self._scale
        return (
            f'<path d="M10 {y - 5:.0f}v5h{length:.1f}v-5" fill="none" stroke="#222"/>'
            f'<text x="{length + 16:.0f}" y="{y:.0f}">{describe_length(metres)}</text>'
        )

    def _on_page(self, point: Point) -> Point:
        x, y = ((np.array(point) - self._middle) * self._scale).tolist()
        return WIDTH / 2 + x, self._height / 2 - y

    def _shows(self, point: Point) -> bool:
        return 0 <= point[0] <= WIDTH and 0 <= point[1] <= self._height


def _room(spots: np.ndarray, others: list[Point], enough: float) -> np.ndarray:
    apart = np.abs(spots[:, None] - np.array([complex(*other) for other in others]))
    return np.asarray(apart.min(axis=1, initial=enough))


def _line(start: Point, end: Point) -> str:
    return f"M{start[0]:.1f} {start[1]:.1f}L{end[0]:.1f} {end[1]:.1f}"


def _shape(shape: Shape, point: Point, radius: float, fill: str, edge: str) -> str:
    x, y = point
    paint = f'fill="{fill}" stroke="{edge}"'
    if shape == "circle":
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" {paint}/>'
    side = 1.8 * radius
    corner = f'x="{x - side / 2:.1f}" y="{y - side / 2:.1f}"'
    return f'<rect {corner} width="{side:.1f}" height="{side:.1f}" {paint}/>'
