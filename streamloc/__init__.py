"""Notice a pulse at the outlet of a pipe network and say which inlet released it."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamloc.detect.detector import Detector
    from streamloc.detect.health import Health
    from streamloc.errors import InputError
    from streamloc.event import Candidate, Event, Waveform
    from streamloc.incidents import Incident, Tracker
    from streamloc.network.file import load_network
    from streamloc.network.model import Network
    from streamloc.sighting import Sighting, Watch

__all__ = [
    "Candidate",
    "Detector",
    "Event",
    "Health",
    "Incident",
    "InputError",
    "Network",
    "Sighting",
    "Tracker",
    "Watch",
    "Waveform",
    "load_network",
]

# Each is imported when it is first used, so that a command loads only what it needs.
_HOMES = {
    "Candidate": "event",
    "Detector": "detect.detector",
    "Event": "event",
    "Health": "detect.health",
    "Incident": "incidents",
    "InputError": "errors",
    "Network": "network.model",
    "Sighting": "sighting",
    "Tracker": "incidents",
    "Watch": "sighting",
    "Waveform": "event",
    "load_network": "network.file",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'streamloc' has no attribute '{name}'")
        return getattr(importlib.import_module(f"streamloc.{_HOMES[name]}"), name)
