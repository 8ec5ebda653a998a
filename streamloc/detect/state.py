"""All that a detector remembers."""

from dataclasses import dataclass, field

from streamloc.detect.alarms import Alarms
from streamloc.detect.cleaning import Cleaner
from streamloc.detect.episodes import Episode
from streamloc.detect.frame import Remains
from streamloc.detect.low_pass import Octaves
from streamloc.detect.noise_tracker import NoiseTracker
from streamloc.detect.report import Reports
from streamloc.detect.ring import Ring
from streamloc.detect.timeline import Timeline


@dataclass
class DetectorState:
    timeline: Timeline
    cleaner: Cleaner
    ring: Ring
    octaves: Octaves = field(default_factory=Octaves)
    tracker: NoiseTracker = field(default_factory=NoiseTracker)
    alarms: Alarms = field(default_factory=Alarms)
    remains: list[Remains] = field(default_factory=list)
    episode: Episode = field(default_factory=Episode)
    reports: Reports = field(default_factory=Reports)
    watched: int = 0  # the end of the last span that was given out
