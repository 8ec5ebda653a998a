"""What a crew should know of the measurements that a hunt could not use, or does not believe."""

from collections.abc import Iterator, Sequence

from streamloc.dates import describe_time
from streamloc.incidents import Incident
from streamloc.samples import Floats
from streamloc.search.bottles import Bottle
from streamloc.study.wording import counted, listed

_IDLE = 0.5  # a sample with less chance than this of a release in its time is pointed out
_UNLIKELY = 0.15  # and so is one whose result has less chance than this, given all that is known


def on_events(incidents: Sequence[Incident], small: Sequence[Incident]) -> Iterator[str]:
    if unexplained := [each.sightings[0] for each in incidents if each.kind != "release"]:
        where = [f"{each.sensor} at {describe_time(each.peak_time)}" for each in unexplained]
        yield f"Left out as no release: {counted(len(where), 'event')}: {listed(where, 3)}."
    if small:
        sensors = list(dict.fromkeys(each.sightings[0].sensor for each in small))
        yield (
            f"Left out as too small to show clearly downstream: {counted(len(small), 'pulse')} at "
            f"{listed(sensors, 6)}, such as households or noise make. To hunt those instead, "
            "list only the recordings from there and above."
        )


def on_silences(unused: Sequence[str], deaf: Sequence[str]) -> Iterator[str]:
    """Of the sensors that told nothing, the `deaf` were working whenever a release was due."""
    if untimely := [sensor for sensor in unused if sensor not in deaf]:
        yield (
            f"The silence at {listed(untimely, 6)} rules nothing out. It counts only where another "
            "recording shows a release, and the probe worked well before and after it was due."
        )
    if deaf:
        yield (
            f"The silence at {listed(deaf, 6)} rules nothing out, since the probe could have "
            "missed such a pulse there. It is not sent there again, but a sample would tell."
        )


def on_samples(bottles: Sequence[Bottle], at_most: Floats, filled: Floats) -> Iterator[str]:
    """For each, the chance that a release passed in its time: at the most, and as it now seems."""
    pairs = zip(bottles, at_most, strict=True)
    if idle := [bottle.node for bottle, chance in pairs if chance < _IDLE]:
        yield (
            f"Finding nothing at {listed(idle, 6)} says little, since a release may not have come "
            "in that time. Sample for longer, or add the outlet's recording of it."
        )
    pairs = zip(bottles, filled, strict=True)
    if odd := [b.node for b, chance in pairs if (chance if b.found else 1 - chance) < _UNLIKELY]:
        yield (
            f"The sample at {listed(odd, 6)} disagrees with the other measurements. It may be "
            "wrong, or somebody else's."
        )
