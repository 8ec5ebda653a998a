"""The network as a background for the report's maps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamloc.network.layout import Layout, lay_out
from streamloc.network.model import Network
from streamloc.study.plotting import as_label
from streamloc.study.wording import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def map_tallness(network: Network) -> float:
    across, up = np.ptp(list(lay_out(network).nodes.values()), axis=0)
    return float(up / max(across, 1e-9))


def pipe_map(axes: Axes, network: Network, layout: Layout, sensors: Sequence[str]) -> None:
    """Pipes, thicker where they carry more, and these sensors, named if there are several."""
    from matplotlib.collections import LineCollection

    flows = np.array([pipe.flow for pipe in network.pipes])
    lines = [(layout.nodes[pipe.upstream], layout.nodes[pipe.downstream]) for pipe in network.pipes]
    widths = 0.5 + 2 * np.sqrt(flows / flows.max())
    axes.add_collection(LineCollection(lines, linewidths=widths, colors="#b5b5b5"))
    points = [layout.point(network.sensor(name).place) for name in sensors]
    x, y = np.transpose(points)
    axes.scatter(x, y, 170, "#222", marker="*", lw=0, label="Sensor", zorder=4)
    backing = {"boxstyle": "round,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.8}
    for name, point in zip(sensors if len(sensors) > 1 else (), points, strict=False):
        text = as_label(name, 18)
        axes.annotate(text, point, (7, 5), textcoords="offset points", bbox=backing, zorder=6)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    axes.set_axis_off()
    _scale_bar(axes, layout)


def _scale_bar(axes: Axes, layout: Layout) -> None:
    if layout.schematic:
        axes.set_title("Schematic, not to scale", loc="right", size=8, color="#555")
    elif layout.metres_per_unit:
        corners = np.array(list(layout.nodes.values()))
        extent = np.ptp(corners, axis=0).max()
        metres = float(f"{extent * layout.metres_per_unit / 6:.1g}")
        x, y = corners.min(axis=0) - (0, 0.03 * extent)
        axes.plot([x, x + metres / layout.metres_per_unit], [y, y], color="#222", lw=1.5)
        axes.annotate(f"{rounded(metres)} m", (x, y), (0, 4), textcoords="offset points", size=8)
