import pytest

from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile


@pytest.fixture(scope="session")
def reach():
    """One pipe at 1 m/s, with sources by name at so many metres above the sensor."""

    def make(distances, **keys):
        length = max(distances.values())
        pipe = {"id": "p", "from": "top", "to": "out", "length": length, "radius": 0.1}
        file = {
            "ideal": True,
            "flow_uncertainty": 0.0,
            "pipes": [pipe | {"flow": 0.03, "velocity": 1.0, "dispersion": 0.2}],
            "sources": [
                {"id": name, "pipe": "p", "position": length - distance}
                for name, distance in distances.items()
            ],
        }
        return build_network(NetworkFile.model_validate(file | keys), "reach.toml")

    return make
