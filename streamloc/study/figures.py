"""The report's figures. Each `draw_` function fills a figure from `plotting.new_figure`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from streamloc.locate.clusters import SIMILAR
from streamloc.network.layout import lay_out
from streamloc.samples import Floats, Ints
from streamloc.study.clusterings import CONFUSED
from streamloc.study.findings import NAMES
from streamloc.study.maps import map_tallness, pipe_map
from streamloc.study.plotting import as_label
from streamloc.study.result import Study
from streamloc.study.scores import Curve
from streamloc.study.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from streamloc.locate.mvdr import MvdrBank

# Okabe and Ito's colours, told apart with any colour vision; shapes take over when they run out.
_COLOURS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"
_MARKERS = "o", "s", "^", "D", "v", "P"
_METHOD_COLOURS = {"likelihood": _COLOURS[0], "mvdr": _COLOURS[2], "paper": _COLOURS[5]}
_LARGEST_DOT = 40
_MOST_LABELS, _MOST_LINES, _MOST_PANELS, _MOST_KEYS, _MOST_CELLS = 45, 40, 8, 14, 150


def maps_height(study: Study, width: float) -> float:
    tallness = map_tallness(study.channel.network)
    if _side_by_side(study):
        return min(width / 2 * tallness, 0.7 * width) + 1.2
    return 2 * (max(width * tallness, 1.0) + 1.0)


def draw_maps(figure: Figure, study: Study) -> None:
    clusters, hits = figure.subplots(*((1, 2) if _side_by_side(study) else (2, 1)))
    cluster_map(clusters, study)
    clusters.set_title("Clusters", loc="left")
    points, size = _base_map(hits, study, named=True)
    shares = 100 * study.confusions["likelihood"].matrix.diagonal()
    dots = hits.scatter(*points.T, size, shares, vmin=0, vmax=100, lw=0.3, ec="#333", zorder=3)
    figure.colorbar(dots, location="bottom", shrink=0.5, pad=0.01)
    hits.set_title("Releases named rightly, %", loc="left")


def cluster_map(axes: Axes, study: Study, *, named: bool = True) -> None:
    points, size = _base_map(axes, study, named)
    for number, members in enumerate(study.clusterings["similarity"].members()):
        key = f"Cluster {number + 1} ({len(members):,})" if number < _MOST_KEYS else None
        marker = _MARKERS[number % len(_MARKERS)]
        x, y = points[members].T
        axes.scatter(x, y, size, _colour(number), marker=marker, lw=0, label=key, zorder=3)
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, handletextpad=0.1)
    for handle in legend.legend_handles[1:]:
        handle.set_sizes([_LARGEST_DOT])  # type: ignore[union-attr]


def _side_by_side(study: Study) -> bool:
    """A town's maps need the whole width, unless it is tall."""
    return map_tallness(study.channel.network) > (
        0.45 if len(study.sources) <= _MOST_LABELS else 0.9
    )


def _base_map(axes: Axes, study: Study, named: bool) -> tuple[Floats, float]:
    """Pipes, the sensor and names. Gives the sources' points and the size to draw them in."""
    channel, layout = study.channel, lay_out(study.channel.network)
    pipe_map(axes, channel.network, layout, [channel.sensor.id])
    points = np.array([layout.point(source.place) for source in channel.sources])
    if named and len(points) <= _MOST_LABELS:
        in_a_row = np.ptp(points[:, 1]) < 0.02 * np.ptp(points[:, 0])
        style: dict[str, Any] = {"rotation": 90, "ha": "center"} if in_a_row else {}
        for name, point in zip(channel.ids, points, strict=True):
            offset = (0, 7) if in_a_row else (4, 3)
            axes.annotate(
                as_label(name, 18), point, offset, textcoords="offset points", size=7, **style
            )
    return points, float(np.clip(3000 / len(points), 12, _LARGEST_DOT))


def pulse_rows(study: Study) -> int:
    return math.ceil(min(study.clusterings["similarity"].count, _MOST_PANELS) / 4)


def draw_pulses(figure: Figure, study: Study) -> None:
    shapes, clusters = study.channel.shapes(1.0), study.clusterings["similarity"].members()
    shown = sorted(np.argsort([-len(own) for own in clusters], kind="stable")[:_MOST_PANELS])
    for place, number in enumerate(shown, start=1):
        axes = figure.add_subplot(pulse_rows(study), min(len(shown), 4), place)
        members = _some(clusters[number], shapes.width)
        scale = np.arange(len(study.sources)) if _one_scale(study) else members
        before, after = (shapes.peak - shapes.begin)[scale], (shapes.settled - shapes.peak)[scale]
        times = np.linspace(-before.max(), after.max(), 800)
        pulses = shapes.at(members, shapes.peak[members, None] + times)
        unit, name = _time_unit(times[-1])
        pulses /= shapes.height[members, None]
        axes.plot(times / unit, pulses.T, color=_colour(number), lw=0.8, alpha=0.7)
        axes.set_title(f"Cluster {number + 1}: {counted(len(clusters[number]), 'source')}", size=9)
        axes.set_xlabel(f"Time from the peak, {name}")
        if place % 4 == 1:
            axes.set_ylabel("Reading / peak")


def draw_filters(figure: Figure, study: Study, bank: MvdrBank) -> None:
    axes, labels = figure.subplots(), study.clusterings["similarity"].labels
    times = np.arange(bank.filters.shape[1]) / study.rate
    unit, name = _time_unit(times[-1])
    filters = bank.filters
    axes.set(xlabel=f"Time from the start of the pulse, {name}", ylabel="Weight")
    if not _one_scale(study):
        filters = filters / np.maximum(filters.max(axis=1, keepdims=True), 1e-300)
        axes.set(xscale="log", ylabel="Weight / greatest weight")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
    for row in _some(np.arange(len(labels)), study.channel.shapes(1.0).width):
        axes.plot(times[1:] / unit, filters[row, 1:], color=_colour(labels[row]), lw=0.8, alpha=0.8)


def _one_scale(study: Study) -> bool:
    """A shared scale shows best how pulses differ, until the narrowest becomes a line."""
    widths = study.channel.shapes(1.0).width
    return bool(widths.max() < 12 * widths.min())


def draw_matrices(figure: Figure, study: Study) -> None:
    order = np.argsort(study.channel.shapes(1.0).width, kind="stable")
    panels = [
        (f"Confusions: {NAMES[method].lower()}", own.matrix, CONFUSED, "5 % or more")
        for method, own in study.confusions.items()
    ]
    panels.append(("Cosine similarity", study.similarity, SIMILAR, f"{SIMILAR} or more"))
    grid = figure.subplots(2, len(panels), squeeze=False)
    for (upper, lower), (title, matrix, least, rule) in zip(grid.T, panels, strict=True):
        ordered = matrix[np.ix_(order, order)]
        lowest = 0.0 if least == CONFUSED else min(float(ordered.min()), 0.9)
        figure.colorbar(_cells(upper, ordered, "Blues", lowest), location="bottom", shrink=0.7)
        _cells(lower, (ordered >= least).astype(float), "Greys", 0.0)
        upper.set_title(title)
        lower.set_title(rule)
    for axes in grid.flat:
        named = order if len(order) <= _MOST_LABELS else order[:0]
        names = [as_label(study.sources[row], 10) for row in named]
        axes.set_xticks(range(len(names)), names, rotation=90, size=5.5)
        axes.set_yticks(range(len(names)), names, size=5.5)
        axes.tick_params(length=0, pad=2)
        axes.spines[:].set_visible(True)
    for axes in grid[:, 0]:
        axes.set_ylabel("True source, narrowest pulse first")


def _cells(axes: Axes, matrix: Floats, colours: str, lowest: float) -> Any:
    style: dict[str, Any] = {"cmap": colours, "vmin": lowest, "vmax": 1}
    if len(matrix) <= _MOST_CELLS or np.count_nonzero(matrix) > 0.05 * matrix.size:
        return axes.imshow(matrix, interpolation="nearest", **style)
    rows, columns = np.nonzero(matrix)  # single cells would be smaller than a pixel
    axes.set(xlim=(-0.5, len(matrix) - 0.5), ylim=(len(matrix) - 0.5, -0.5), aspect="equal")
    return axes.scatter(columns, rows, 3, matrix[rows, columns], marker="s", lw=0, **style)


def draw_accuracy(figure: Figure, study: Study) -> None:
    grid = figure.subplots(3, len(study.rates), sharex=True, sharey=True, squeeze=False)
    for (exact, cluster, missed), rate in zip(grid.T, study.rates, strict=True):
        exact_accuracy(exact, study, rate)
        for curve in (curve for curve in study.curves if curve.rate == rate):
            if curve.method != "mvdr":  # it shares the likelihood's trigger
                _line(missed, curve, "missed", NAMES[curve.method])
                _line(cluster, curve, "cluster", f"{NAMES[curve.method]}, by similarity")
                _line(cluster, curve, "kmeans_cluster", f"{NAMES[curve.method]}, by K-means", "--")
        missed.set_xlabel("Mean SNR, dB")
    for axes, name in zip(grid[:, 0], ("Right source", "Right cluster", "Missed"), strict=True):
        axes.set_ylabel(f"{name}, %")
        axes.legend(fontsize=8)


def exact_accuracy(axes: Axes, study: Study, rate: float) -> None:
    for curve in (curve for curve in study.curves if curve.rate == rate):
        _line(axes, curve, "exact", NAMES[curve.method])
    axes.axhline(100 / len(study.sources), color="#777", lw=0.8, ls=":", label="Guessing")
    axes.set(title=f"{rate:g} Hz", ylim=(-2, 102))


def _line(axes: Axes, curve: Curve, measure: str, label: str, style: str = "o-") -> None:
    snrs, colour = [score.snr for score in curve.scores], _METHOD_COLOURS[curve.method]
    shares = [getattr(score, measure) for score in curve.scores]
    value, low, high = 100 * np.array([(own.value, own.low, own.high) for own in shares]).T
    axes.plot(snrs, value, style, color=colour, ms=3, lw=1.3, label=label)
    axes.fill_between(snrs, low, high, color=colour, alpha=0.13, lw=0)
    axes.grid(True, color="#e8e8e8")


def _some(sources: Ints, widths: Floats) -> Ints:
    """As many as can be seen, from the narrowest pulse to the widest."""
    ranks = np.unique(np.linspace(0, len(sources) - 1, _MOST_LINES).round().astype(np.intp))
    return sources[np.argsort(widths[sources], kind="stable")][ranks]


def _colour(cluster: int) -> str:
    return _COLOURS[cluster % len(_COLOURS)]


def _time_unit(seconds: float) -> tuple[float, str]:
    return (3600, "h") if seconds > 10_800 else (60, "min") if seconds > 300 else (1, "s")
