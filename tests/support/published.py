"""Events and incidents as published, on a street whose answers can be worked out by eye."""

from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile

PEAK = 1777888800.0  # 2026-05-04 10:00:00


def street(first_label="High Street", **keys):
    """Manholes m0 to m39 run north from the equator at 9° east, 50 m apart, and drain to m0.

    The far ten are in `first_label`, and the others in Low Road.
    """
    pipe = {"length": 50.0, "radius": 0.1, "velocity": 0.5}
    table = {
        "crs": "EPSG:32632",
        "pipes": [
            {"id": f"p{n}", "from": f"m{n}", "to": f"m{n - 1}", **pipe} for n in range(1, 40)
        ],
        "sources": [
            {"id": f"m{n}", "node": f"m{n}", "label": first_label if n >= 30 else "Low Road"}
            for n in range(1, 40)
        ],
        "sensors": [{"id": "outlet", "node": "m0"}, {"id": "mid", "node": "m20"}],
        "inflows": {"m39": 0.01},
        "nodes": {f"m{n}": (500_000.0, 50.0 * n) for n in range(40)},
    }
    return build_network(NetworkFile.model_validate(table | keys))


def located(chances):
    return {
        "kind": "release",
        "source": next(iter(chances)),
        "candidates": [{"source": s, "probability": p} for s, p in chances.items()],
        "release_time": PEAK - 754,
        "duration": 300.0,
        "amount": 12.0,
    }


def event(chances, **changes):
    own = {"id": "e1", "sensor": "outlet", "peak_time": PEAK, "peak_to_noise": 40.0}
    return {**own, "cluster": None, "method": "likelihood", **located(chances), **changes}


def incident(chances, **changes):
    return {
        "id": "i1",
        "revision": 2,
        "sightings": [
            {"sensor": "mid", "event": "e0", "peak_time": PEAK},
            {"sensor": "outlet", "event": "e1", "peak_time": PEAK + 2000},
        ],
        "silent": [],
        "next": [{"node": "m31", "chance": 0.5, "if_seen": 4.0, "if_not_seen": 6.0}],
        **located(chances),
        **changes,
    }
