"""Several sensors, one answer: sightings are associated first, and then located together."""

from streamloc.incidents.incident import Incident
from streamloc.incidents.tracker import Tracker, final_incidents

__all__ = ["Incident", "Tracker", "final_incidents"]
