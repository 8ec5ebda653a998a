"""Several sensors' traces on one time axis, and each incident's pulse as it travels down."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamloc.dates import describe_time
from streamloc.event import Event, Waveform
from streamloc.incidents import Incident
from streamloc.incidents.stretches import Sensors
from streamloc.network.model import Network
from streamloc.study.plotting import FITTED, MEASURED, as_label, new_figure, save_figure
from streamloc.study.trace_plot import Envelope, describe_source, draw_trace, label_times, outlined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12
_PANELS_ACROSS = 3
_MOST_POINTS = 400  # of one pulse
_TRACE_INCHES, _PANEL_INCHES = 1.1, 2.8
_FOOT = 0.1  # of a pulse's height
_PULSE_HEIGHT = 0.8  # of a sensor's row in a panel


class IncidentPlot:
    """Takes all sensors' events as they come, and keeps a few hundred points of each."""

    def __init__(self) -> None:
        self._outlines: dict[str, Event] = {}
        self._pulses: dict[str, Waveform] = {}

    def add(self, event: Event) -> None:
        self._outlines[event.id] = outlined(event)
        if event.waveform is not None and np.isfinite(event.waveform.values).any():
            self._pulses[event.id] = _thinned(event.waveform)

    def save(
        self,
        path: Path,
        network: Network,
        traces: Mapping[str, Envelope],
        incidents: Sequence[Incident],
    ) -> None:
        numbered = list(enumerate(incidents, start=1))
        strongest = sorted(numbered, key=lambda pair: self._rank(pair[1]))[:MOST_PANELS]
        panels = sorted(strongest, key=lambda pair: pair[0])
        across = min(_PANELS_ACROSS, max(len(panels), 1))
        down = math.ceil(len(panels) / across)
        title = f"{len(incidents):,} incident{'' if len(incidents) == 1 else 's'}"
        if len(panels) < len(incidents):
            title += f", {len(panels)} of them enlarged below"
        heights = [_TRACE_INCHES * len(traces) + 0.8, _PANEL_INCHES * down + 0.01]
        with new_figure(12, sum(heights)) as figure:
            upper, lower = figure.subfigures(2, 1, height_ratios=heights, squeeze=False)[:, 0]
            rows = upper.subplots(len(traces), sharex=True, squeeze=False)[:, 0]
            rows[0].set_title(title, loc="left")
            self._draw_traces(list(rows), network, traces, panels)
            for place, (number, incident) in enumerate(panels, start=1):
                self._draw_incident(lower.add_subplot(down, across, place), number, incident)
            save_figure(figure, path)

    def _rank(self, incident: Incident) -> tuple[bool, float]:
        strength = sum(self._outlines[seen.event].peak_to_noise for seen in incident.sightings)
        return incident.kind != "release", -strength

    def _draw_traces(
        self,
        rows: list[Axes],
        network: Network,
        traces: Mapping[str, Envelope],
        panels: list[tuple[int, Incident]],
    ) -> None:
        numbers = defaultdict(list)
        for number, incident in panels:
            for seen in incident.sightings:
                numbers[seen.event].append(str(number))
        labels = {event: "+".join(some) for event, some in numbers.items()}
        dated, above = all(trace.is_dated for trace in traces.values()), Sensors(network).above
        for axes, sensor in zip(rows, sorted(traces, key=lambda s: len(above[s])), strict=True):
            events = [event for event in self._outlines.values() if event.sensor == sensor]
            draw_trace(axes, traces[sensor], events, labels, dated)
            axes.set_ylabel(as_label(sensor, 16))
        label_times(rows[-1], dated)
        keys = {line.get_label(): line for axes in rows for line in axes.get_lines()}
        lines = list(keys.values())
        rows[0].legend(handles=lines, ncols=len(lines), loc="lower right", bbox_to_anchor=(1, 1))

    def _draw_incident(self, axes: Axes, number: int, incident: Incident) -> None:
        """A row for each sensor that saw it, each to its own scale."""
        origin, rows = incident.sightings[0].peak_time, -np.arange(len(incident.sightings))
        for row, seen in zip(rows, incident.sightings, strict=True):
            if (pulse := self._pulses.get(seen.event)) is None:
                continue
            curve = pulse.values if pulse.fit is None else pulse.fit  # which a spike does not move
            minutes, low = (pulse.times - origin) / 60, np.nanmin(curve)
            scale = _PULSE_HEIGHT / (np.nanmax(curve) - low or 1.0)
            axes.plot(minutes, row + (pulse.values - low) * scale, ".", color=MEASURED, ms=2)
            if pulse.fit is not None:
                axes.plot(minutes, row + (pulse.fit - low) * scale, color=FITTED, lw=1.1)
        axes.set_ylim(rows[-1] - (1 - _PULSE_HEIGHT), 1)
        axes.set_yticks(rows, [as_label(seen.sensor, 16) for seen in incident.sightings])
        title = describe_source(incident.source or incident.kind, incident.candidates)
        if incident.silent:
            title += f"\nsilent: {as_label(', '.join(incident.silent), 44)}"
        axes.set_title(f"{number}. {title}", loc="left", size=9)
        axes.set_xlabel(f"minutes from {describe_time(origin)}")


def _thinned(waveform: Waveform) -> Waveform:
    """Around the fitted pulse only, since the rest may hold a larger one."""
    first, last = 0, len(waveform.times)
    if waveform.fit is not None:
        rise = np.abs(waveform.fit - np.median(waveform.fit[[0, -1]]))
        high = np.flatnonzero(rise >= _FOOT * np.nanmax(rise))
        margin = (high[-1] - high[0]) // 2 + 5
        first, last = max(high[0] - margin, first), min(high[-1] + margin, last)
    kept = slice(first, last, math.ceil((last - first) / _MOST_POINTS))
    fit = None if waveform.fit is None else waveform.fit[kept].copy()
    return Waveform(waveform.times[kept].copy(), waveform.values[kept].copy(), fit)
