import io
import re

from rich.console import Console

from streamloc.demo import run_town_demo, town
from streamloc.demo.town_board import TownBoard
from streamloc.simulation import TownRelease
from tests.support.published import PEAK, incident, street


def test_each_release_in_the_town_gives_one_incident(monkeypatch):
    monkeypatch.setattr(town, "_RELEASES", 2)
    monkeypatch.setattr(town, "_PLAY_TIME", 1.0)
    console = Console(file=(shown := io.StringIO()), soft_wrap=True)
    run_town_demo(console, seed=0, keep_running=False, use_pty=False)
    text = shown.getvalue()
    assert "Found 2 of 2" in text and "Other incidents" not in text and "sees it too" in text
    counts = re.findall(r"^m\d+, [A-Z].* (\d+) +[\d.]+ k?m +(?:not )?among them$", text, re.M)
    assert len(counts) == 2 and all(int(count) < 250 / 3 for count in counts)


def test_a_miss_is_shown_as_a_miss():
    def release(source, peak):
        return TownRelease(source, peak - 500, peak, 1, 9, 1, peak_times={"mid": peak})

    def seen(name, peak, **changes):
        sightings = [{"sensor": "mid", "event": name, "peak_time": peak}]
        return incident({"m30": 0.9}, id=name, sightings=sightings, **changes)

    board = TownBoard(Console(file=(shown := io.StringIO()), soft_wrap=True), street())
    withdrawn = seen("c", PEAK + 2000, revision=3, replaced_by="a")
    board.show([seen("a", PEAK), seen("b", PEAK + 1000), withdrawn, seen("c", PEAK + 2000)])
    board.show([seen("stray", PEAK + 9000)])
    releases = [release(f"m{30 + n}", PEAK + 1000 * n) for n in range(3)]
    assert board.compare(releases) == 1
    verdicts = re.findall(r"^m3\d, .*   (\S.*)$", shown.getvalue(), re.M)
    assert verdicts == ["among them", "not among them", "no incident"]
    assert "Found 2 of 3 releases. The source was a candidate for 1;" in shown.getvalue()
    assert "Other incidents: 1." in shown.getvalue()
    assert re.search(r"3 +is withdrawn", shown.getvalue())
