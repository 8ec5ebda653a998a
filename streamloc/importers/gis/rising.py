"""Rising mains, and the pumps that they imply."""

import numpy as np
from scipy.spatial import KDTree

from streamloc.importers.gis.find_nodes import WIDEST_NODE
from streamloc.importers.gis.lines import EAST, Main
from streamloc.importers.records import Report


def join_stations(mains: list[Main], report: Report) -> None:
    """A station's own pipework is seldom drawn, which leaves a gap at each end of a rising main."""
    rising = [main for main in mains if main.pumped and len(main.path)]
    gravity = [main for main in mains if not main.pumped and len(main.path)]
    if not (rising and gravity):
        return
    fed, draining = {main.end for main in mains}, {main.start for main in mains}
    wells = {main.end: main.path[-1, EAST:] for main in gravity if main.end not in draining}
    manholes = {main.start: main.path[0, EAST:] for main in gravity}
    joined = []
    for side, at, places, linked in ("start", 0, wells, fed), ("end", -1, manholes, draining):
        loose = [main for main in rising if getattr(main, side) not in linked]
        if not (loose and places):
            continue
        tips, nodes = [main.path[at, EAST:] for main in loose], list(places)
        tree = KDTree(np.array(list(places.values())))
        for main, index in zip(
            loose, tree.query(tips, distance_upper_bound=WIDEST_NODE)[1], strict=True
        ):
            if index < len(nodes) and nodes[index] not in (main.start, main.end):
                setattr(main, side, nodes[index])
                joined.append(main.id)
    what = f"Rising mains join the nearest sewer within {WIDEST_NODE:g} m of a loose end"
    report.count("Assumed", what, joined)


def pumps_and_sealed_nodes(mains: list[Main]) -> tuple[set[str], set[str]]:
    """The mains that start at a pump, and the nodes along rising mains, where nothing can enter.

    A layer that is all under pressure is a supply network, and has neither.
    """
    if all(main.pumped for main in mains):
        return set(), set()
    open_nodes = {n for main in mains if not main.pumped for n in (main.start, main.end)}
    sealed = {main.end for main in mains if main.pumped} - open_nodes
    return {main.id for main in mains if main.pumped and main.start not in sealed}, sealed
