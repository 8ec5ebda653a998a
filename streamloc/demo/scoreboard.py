"""Each event beside the release that caused it."""

from datetime import datetime

from rich.console import Console
from rich.text import Text

from streamloc.export import Published
from streamloc.network.plain_words import describe_chance
from streamloc.simulation import Release

_SAME_PULSE = 30.0  # s between peaks; the demo's pulses are minutes apart
_ROW = "{:<8}  {:<6} {:>6}   {:<6} {:>6} {:>6}   {:>8}  "
_HEAD = "          ---- Truth ---  ------------- Event ------------\n" + _ROW.format(
    "Peak", "Source", "Amount", "Source", "Chance", "Amount", "Time off"
)


class Scoreboard:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._seen: set[str] = set()
        self.awaited: list[Release] = []
        self.found = self.named = self.among_candidates = self.stray = 0
        console.print(Text(_HEAD.rstrip(), "bold"))

    def show(self, events: list[Published]) -> None:
        for event in events:
            if event["id"] not in self._seen:  # QoS 1 may deliver twice
                self._seen.add(event["id"])
                self._show(event)

    def summary(self) -> str:
        text = (
            f"Found {self.found} of {self.found + len(self.awaited)} releases and named the right "
            f"house for {self.named}; it was a candidate for {self.among_candidates}."
        )
        return text + (f" Events with no release: {self.stray}." if self.stray else "")

    def _show(self, event: Published) -> None:
        clock = f"{datetime.fromtimestamp(event['peak_time']):%H:%M:%S}"
        near = [r for r in self.awaited if abs(r.peak_time - event["peak_time"]) < _SAME_PULSE]
        if not near or event["kind"] != "release":
            self.stray += 1
            self._console.print(Text(f"{clock}  an event ({event['kind']}) with no release", "red"))
            return
        release, chances = near[0], {c["source"]: c["probability"] for c in event["candidates"]}
        self.awaited.remove(release)
        self.found += 1
        self.named += event["source"] == release.source
        self.among_candidates += release.source in chances
        verdict = "wrong", "red"
        if event["source"] == release.source:
            verdict = "right", "green"
        elif release.source in chances:
            verdict = f"candidate, {chances[release.source]:.0%}", "yellow"
        row = _ROW.format(
            clock,
            release.source,
            f"{release.amount:,.0f}",
            event["source"],
            describe_chance(chances[event["source"]]),
            f"{event['amount']:,.0f}",
            f"{event['release_time'] - release.release_time:+z.1f} s",
        )
        self._console.print(Text.assemble(row, verdict))
