"""Incidents as they grow, and then each beside the release that caused it."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from rich.console import Console
from rich.text import Text

from streamloc.export import Published
from streamloc.network.model import Network
from streamloc.network.plain_words import describe_duration, describe_length, whereabouts_of
from streamloc.simulation import TownRelease

_SAME_PULSE = 120.0  # s between peaks, on top of the release's duration
_NARROWER = 0.8  # silence gets a line if it leaves less than this share of the candidates
_LINE = "Incident {}  {:<5}  {:<19}  {}"
_ROW = "{:<21} {:>7}   {:>7} {:>10} {:>7}   "
_HEAD = "----------- Truth -----------   -------- Incident --------\n" + _ROW.format(
    "Source", "Lasted", "Seen by", "Candidates", "Pipe"
)


class TownBoard:
    def __init__(self, console: Console, network: Network) -> None:
        self._console, self._network = console, network
        self._latest: dict[str, Published] = {}
        self._compared: set[str] = set()
        self.revisions = 0
        console.print()

    def show(self, revisions: Iterable[Published]) -> None:
        """A line for each new sighting, and for silence that narrows the set."""
        for incident in revisions:
            known = self._latest.get(incident["id"])
            if known and known["revision"] >= incident["revision"]:
                continue
            self._latest[incident["id"]] = incident
            self.revisions += 1
            self._tell(incident, known)

    def compare(self, releases: Sequence[TownRelease]) -> int:
        """Show the incidents since the last call beside the truth. Returns how many are missing."""
        fresh = [each for name, each in self._latest.items() if name not in self._compared]
        unclaimed = [each for each in fresh if not each.get("replaced_by")]
        self._compared.update(self._latest)
        self._console.print(Text(f"\n{_HEAD.rstrip()}", "bold"))
        found = held = 0
        for release in releases:
            incident = next((each for each in unclaimed if _is_of(each, release)), None)
            if incident is not None:
                unclaimed.remove(incident)
                found += 1
            held += self._show_beside(release, incident)
        stray = f" Other incidents: {len(unclaimed)}." if unclaimed else ""
        self._console.print(
            f"\nFound {found} of {len(releases)} releases. The source was a candidate for {held}; "
            f"the aim is 9 in 10.{stray}"
        )
        return len(releases) - found

    def _tell(self, incident: Published, before: Published | None) -> None:
        number = list(self._latest).index(incident["id"]) + 1
        if incident.get("replaced_by"):
            why = "a sensor further up saw it too, and now leads"
            self._console.print(_LINE.format(number, "", "is withdrawn", why))
            return
        where = whereabouts_of(self._network, incident)
        answer = where.headline if where.count else "unexplained"
        told = {each["event"] for each in before["sightings"]} if before else set()
        sightings = [each for each in incident["sightings"] if each["event"] not in told]
        for sighting in sightings:
            clock = f"{datetime.fromtimestamp(sighting['peak_time']):%H:%M}"
            is_first = before is None and sighting is sightings[0]
            what = f"{sighting['sensor']} sees {'a pulse' if is_first else 'it too'}"
            line = _LINE.format(number, clock, what, answer)
            self._console.print(Text(line, "bold" if is_first else ""))
        if before and not sightings and where.count < _NARROWER * len(before["candidates"] or ()):
            silent = [name for name in incident["silent"] if name not in before["silent"]]
            what = f"{silent[0] if len(silent) == 1 else 'others'} saw nothing"
            self._console.print(_LINE.format(number, "", what, answer))

    def _show_beside(self, release: TownRelease, incident: Published | None) -> bool:
        """Returns whether the true source is a candidate."""
        source = f"{release.source}, {self._network.labels[release.source]}"
        lasted = describe_duration(release.duration) if release.duration else "instant"
        if incident is None:
            row = _ROW.format(source, lasted, "", "", "")
            self._console.print(Text.assemble(row, ("no incident", "red")))
            return False
        where = whereabouts_of(self._network, incident)
        is_held = any(each["source"] == release.source for each in incident["candidates"])
        sizes = len(incident["sightings"]), where.count, describe_length(where.metres or 0.0)
        verdict = ("among them", "green") if is_held else ("not among them", "red")
        self._console.print(Text.assemble(_ROW.format(source, lasted, *sizes), verdict))
        return is_held


def _is_of(incident: Published, release: TownRelease) -> bool:
    return incident["kind"] == "release" and any(
        abs(sighting["peak_time"] - peak) < _SAME_PULSE + release.duration
        for sighting in incident["sightings"]
        if (peak := release.peak_times.get(sighting["sensor"])) is not None
    )
