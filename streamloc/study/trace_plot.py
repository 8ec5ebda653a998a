"""A recording's trace, however long, with its events and their fitted pulses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamloc.dates import describe_time, is_date
from streamloc.event import Candidate, Event, Waveform
from streamloc.network.plain_words import whereabouts
from streamloc.samples import Floats, Samples
from streamloc.study.plotting import (
    FITTED,
    MEASURED,
    UNEXPLAINED,
    as_label,
    new_figure,
    save_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 24
_PANELS_ACROSS = 4
_BINS = 3000  # about two a pixel
_OUTLINE_POINTS = 40


@dataclass(frozen=True, slots=True)
class Envelope:
    """The lowest and highest value in each of many equal stretches of time; NaN where empty."""

    times: Floats
    lows: Floats
    highs: Floats
    left_out: int  # samples whose times lie far from all the others

    @property
    def ends(self) -> Floats:
        return self.times[np.isfinite(self.times)][[0, -1]]

    @property
    def is_dated(self) -> bool:
        return all(map(is_date, self.ends))


def envelope_of(chunks: Callable[[], Iterable[Samples]], rate: float) -> Envelope:
    first, last = _time_range(chunks)
    bins = int(np.clip(round((last - first) * rate) + 1, 1, _BINS))
    lows, highs, times = (np.full(bins, np.nan) for _ in range(3))
    left_out = 0
    for chunk in chunks():
        inside = (chunk.times >= first) & (chunk.times <= last)
        left_out += int((~inside).sum())
        index = np.rint((chunk.times[inside] - first) / (last - first or 1) * (bins - 1))
        index = index.astype(np.intp)
        np.fmin.at(lows, index, chunk.values[inside])
        np.fmax.at(highs, index, chunk.values[inside])
        times[index] = chunk.times[inside]
    # Uneven steps leave a few bins empty; only a longer run of them is a gap.
    filled = ~np.isnan(times)
    shown = filled | (np.convolve(filled, np.ones(5))[2:-2] == 0)
    return Envelope(times[shown], lows[shown], highs[shown], left_out)


def _time_range(chunks: Callable[[], Iterable[Samples]]) -> tuple[float, float]:
    """One wild time stamp must not squeeze the whole trace into a pixel."""
    low, high = math.inf, -math.inf
    for chunk in chunks():
        ends = np.quantile(chunk.times, [0.02, 0.98], method="nearest")
        low, high = min(low, ends[0]), max(high, ends[1])
    first, last = low, high
    for chunk in chunks():
        near = chunk.times[(chunk.times >= 2 * low - high) & (chunk.times <= 2 * high - low)]
        first, last = near.min(initial=first), near.max(initial=last)
    return float(first), float(last)


class TracePlot:
    """Takes events as they come. Only the strongest keep their samples, for a panel each."""

    def __init__(self) -> None:
        self._outlines: list[Event] = []
        self._strongest: list[tuple[int, Event]] = []

    def add(self, event: Event) -> None:
        self._outlines.append(outlined(event))
        if event.waveform is not None:
            self._strongest.append((len(self._outlines), event))
            self._strongest.sort(key=lambda e: (e[1].kind != "release", -e[1].peak_to_noise))
            del self._strongest[MOST_PANELS:]

    def save(self, path: Path, trace: Envelope, *, title: str, column: str) -> None:
        panels = sorted(self._strongest, key=lambda numbered: numbered[0])
        across = min(_PANELS_ACROSS, max(len(panels), 1))
        down = math.ceil(len(panels) / across)
        count = len(self._outlines)
        title = f"{as_label(title)}: {count:,} event{'' if count == 1 else 's'}"
        if len(panels) < count:
            title += f", {len(panels)} of them enlarged below"
        if trace.left_out:
            title += f" ({trace.left_out:,} samples with far-off times not shown)"
        with new_figure(12, 3.6 + 2.4 * down) as figure:
            grid = figure.add_gridspec(1 + down, across, height_ratios=[1.5] + [1] * down)
            overview = figure.add_subplot(grid[0, :])
            overview.set_title(title, loc="left")
            overview.set_ylabel(as_label(column, 40))
            labels = {event.id: str(number) for number, event in panels}
            draw_trace(overview, trace, self._outlines, labels, trace.is_dated)
            label_times(overview, trace.is_dated)
            overview.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
            for place, (number, event) in enumerate(panels):
                axes = figure.add_subplot(grid[1 + place // across, place % across])
                _draw_event(axes, number, event)
            save_figure(figure, path)


def draw_trace(
    axes: Axes, trace: Envelope, outlines: Sequence[Event], labels: Mapping[str, str], dated: bool
) -> None:
    """The whole recording, with a mark for each event. `labels` is keyed by their ids."""

    def on_axis(seconds: Any) -> Any:
        return seconds / 86400 if dated else seconds  # matplotlib counts days from 1970

    zigzag = np.column_stack([trace.lows, trace.highs]).ravel()
    axes.plot(on_axis(trace.times.repeat(2)), zigzag, color=MEASURED, lw=0.7, label="measured")
    fits = [e.waveform for e in outlines if e.waveform]
    if fits:
        times = np.concatenate([np.append(fit.times, np.nan) for fit in fits])
        values = np.concatenate([np.append(fit.values, np.nan) for fit in fits])
        axes.plot(on_axis(times), values, color=FITTED, lw=2, alpha=0.7, zorder=1, label="fit")
    top = axes.get_xaxis_transform()
    marks: dict[str, Any] = {"xycoords": top, "textcoords": "offset points", "ha": "center"}
    for kind, marker, colour in (("release", "v", FITTED), ("unexplained", "x", UNEXPLAINED)):
        if peaks := [on_axis(e.peak_time) for e in outlines if e.kind == kind]:
            axes.plot(peaks, [0.92] * len(peaks), marker, color=colour, transform=top, label=kind)
    labelled, room = -math.inf, 0.02 * np.ptp(trace.ends)  # closer labels would overprint
    for peak, label in sorted((e.peak_time, labels[e.id]) for e in outlines if e.id in labels):
        if peak - labelled > room:
            axes.annotate(label, (on_axis(peak), 0.92), (0, 5), size=8, **marks)
            labelled = peak
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.15 * (high - low))
    axes.margins(x=0.01)


def label_times(axes: Axes, dated: bool) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.set_xlabel("time (UTC)" if dated else "time (s)")
    if dated:
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def outlined(event: Event) -> Event:
    """With only enough of its waveform for `draw_trace`."""
    return replace(event, waveform=_outline(event.waveform), sighting=None)


def _outline(waveform: Waveform | None) -> Waveform | None:
    """The fitted curve in a few points, half of them where it changes fastest."""
    if waveform is None or waveform.fit is None or not len(waveform.fit):
        return None
    fit = waveform.fit
    travelled = np.nancumsum(np.abs(np.diff(fit, prepend=fit[0])))
    marks = np.searchsorted(travelled, travelled[-1] * np.linspace(0.002, 0.998, _OUTLINE_POINTS))
    even = np.linspace(0, len(fit) - 1, _OUTLINE_POINTS).astype(np.intp)
    keep = np.unique(np.r_[even, marks, np.argmax(fit), np.argmin(fit)])
    return Waveform(waveform.times[keep], fit[keep])


def _draw_event(axes: Axes, number: int, event: Event) -> None:
    assert event.waveform is not None
    offsets = event.waveform.times - event.peak_time
    axes.plot(offsets, event.waveform.values, ".", color=MEASURED, ms=3, rasterized=True)
    if event.waveform.fit is not None:
        axes.plot(offsets, event.waveform.fit, color=FITTED, lw=1.3)
    name = describe_source(event.source or event.kind, event.candidates)
    axes.set_title(f"{number}. {name}", loc="left", size=9)
    axes.set_xlabel(f"seconds from {describe_time(event.peak_time)}")


def describe_source(best: str, candidates: Sequence[Candidate] | None) -> str:
    """Short enough for a panel's title. A wide set does not lead with its best source."""
    if not candidates or len(candidates) == 1:
        return as_label(best, 20)
    where = whereabouts(None, ((each.source, each.probability) for each in candidates))
    if where.is_wide:
        return where.headline
    return f"{as_label(best, 20)} ({candidates[0].probability:.0%}) or {where.count - 1} more"
