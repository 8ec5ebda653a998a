"""The figures of what a site can expect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from streamloc.network.describe import stretches
from streamloc.network.layout import lay_out
from streamloc.network.parts import Place
from streamloc.study.maps import map_tallness, pipe_map
from streamloc.study.plotting import FITTED, MEASURED
from streamloc.study.result import Study
from streamloc.study.shares import Z_95
from streamloc.study.site import PP_LEVELS, Site

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIDE_BY_SIDE = 0.6  # the least tallness of maps that share the width
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2}


def draw_honesty(figure: Figure, site: Site) -> None:
    pp, sizes = figure.subplots(1, 2)
    noticed = [trial for trial in site.trials if trial.answer]
    # A town's releases share its errors, so the band is for one trial a town.
    scatter = Z_95 * np.sqrt(PP_LEVELS * (1 - PP_LEVELS) / len({t.town for t in noticed}))
    low, high = 100 * (PP_LEVELS - scatter), 100 * (PP_LEVELS + scatter)
    pp.fill_between(100 * PP_LEVELS, low, high, color="#e4e4e4", label="As claimed, within chance")
    pp.plot([0, 100], [0, 100], color="#777", lw=0.8)
    pp.plot(100 * PP_LEVELS, 100 * site.pp_curve(), color=MEASURED, lw=2, label="Measured")
    pp.set(xlim=(0, 100), ylim=(0, 100))
    pp.set(xlabel="Probability that the set claims, %", ylabel="Sets that held the source, %")
    pp.set_title("P-P plot", loc="left")
    pp.legend(**_BELOW)

    cases = [("As it is", "answer", MEASURED, "-"), ("With a flow meter", "metered", FITTED, ":")]
    cases += [("The main sensor alone", "alone", "#555", "--")] * bool(site.alone)
    for label, name, colour, style in cases:
        counts = sorted(own.sizes[-1] for trial in site.trials if (own := getattr(trial, name)))
        shares = np.linspace(0, 100, len(counts) + 1)
        sizes.step([0, *counts], shares, style, where="post", color=colour, lw=1.6, label=label)
    sizes.set(xlim=(0, len(site.sources)), ylim=(0, 101))
    sizes.set(xlabel="Candidates", ylabel="Releases with no more than that, %")
    sizes.set_title("How many sources are left", loc="left")
    sizes.legend(**_BELOW)


def maps_height(study: Study, width: float) -> float:
    tallness = map_tallness(study.channel.network)
    if tallness > _SIDE_BY_SIDE:
        return min(width / 2 * tallness, 0.7 * width) + 1.2
    return 2 * (max(width * tallness, 1.0) + 1.0)


def draw_maps(figure: Figure, study: Study, site: Site) -> None:
    side_by_side = map_tallness(study.channel.network) > _SIDE_BY_SIDE
    example, sizes = figure.subplots(*((1, 2) if side_by_side else (2, 1)))
    _draw_example(example, study, site)
    network = study.channel.network
    layout, places = lay_out(network), {source.id: source.place for source in network.sources}
    pipe_map(sizes, network, layout, site.sensors)
    rows = [
        (*layout.point(places[trial.release.source]), trial.answer.sizes[-1])
        for trial in site.trials
        if trial.answer
    ]
    x, y, counts = np.transpose(rows)
    dots = sizes.scatter(x, y, 18, counts, cmap="viridis_r", vmin=0, lw=0.3, ec="#333", zorder=3)
    figure.colorbar(dots, location="bottom", shrink=0.5, pad=0.01)
    sizes.set_title("Candidates, by where the release was", loc="left")


def _draw_example(axes: Axes, study: Study, site: Site) -> None:
    from matplotlib.collections import LineCollection

    network, trial = study.channel.network, site.typical()
    assert trial and trial.answer
    layout = lay_out(network)
    pipe_map(axes, network, layout, site.sensors)
    lines = [
        [layout.point(Place(pipe, position, pipe.downstream)) for position in ends]
        for pipe, *ends in stretches(network, dict(trial.answer.candidates))
    ]
    axes.add_collection(LineCollection(lines, linewidths=2.5, colors=MEASURED, label="Candidates"))
    source = next(each for each in network.sources if each.id == trial.release.source)
    x, y = layout.point(source.place)
    axes.scatter(x, y, 70, FITTED, lw=1, ec="white", label="True source", zorder=5)
    axes.set_title("A typical answer", loc="left")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, handletextpad=0.3)
