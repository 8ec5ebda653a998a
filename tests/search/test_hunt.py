import json
import math
import re

import networkx as nx
import numpy as np
import pytest

from streamloc import InputError
from streamloc.search import hunt, sheet_geojson, sheet_html
from streamloc.search.grouping import offenders
from streamloc.search.habits import habits_of
from streamloc.search.spans import Span
from tests.search.hunts import DAY, HOUR, MONDAY, Crew
from tests.search.towns import branching, street, town

FORK = [*street(6), 6, 7, 8, 9, 10, 6, 12, 13, 14, 15]  # n7 to n11 and n12 to n16 meet at n6


def names(found):
    return {candidate.source for candidate in found.candidates}


def chance(found, sources):
    return sum(each.probability for each in found.candidates if each.source in sources)


def test_a_probe_moved_as_told_ends_at_the_source(tmp_path):
    crew = Crew(town(branching(16, 5)), tmp_path)
    crew.record("n11")
    while (found := hunt(crew.network, crew.file)).next and crew.day < 10:
        crew.record("n11", found.next[0].node)
    assert (found.source, names(found), found.others) == ("n11", {"n11"}, ())
    assert crew.day < 10


def test_repeated_releases_do_not_average_the_files_errors_away(tmp_path):
    crew = Crew(town(street(60)), tmp_path, seed=3)
    crew.record("n30")
    once = hunt(crew.network, crew.file)
    for _ in range(3):
        crew.record("n30")
    often = hunt(crew.network, crew.file)
    assert "n30" in names(often)
    assert len(often.candidates) > 0.8 * len(once.candidates)
    assert sum(often.habits.hours[1:3]) == 4
    assert often.habits.weekdays == (1, 1, 1, 1, 0, 0, 0)


def test_two_offenders_are_told_apart(tmp_path, run):
    crew = Crew(town(FORK), tmp_path)
    for source in "n9", "n15", "n9":
        crew.record(source, "n7")
    code, out, _ = run("hunt", "town.toml", "hunt.toml", "--json")
    found = json.loads(out)
    (other,) = found["others"]
    assert (code, len(found["incidents"]), len(other["incidents"])) == (0, 2, 1)
    assert "n9" in [each["source"] for each in found["candidates"]]
    assert "n15" in [each["source"] for each in other["candidates"]]


def test_a_near_and_a_far_offender_are_told_apart_by_one_sensor(tmp_path):
    crew = Crew(town(street(60)), tmp_path)
    for source in ["n8", "n55"] * 2:
        crew.record(source)
    found = hunt(crew.network, crew.file)
    (other,) = found.others
    assert int(found.source[1:]) > 3 * int(other.source[1:])
    assert len(found.incidents) == len(other.incidents) == 2


@pytest.mark.parametrize("offender", ["n15", "n10"])
def test_households_that_only_the_probe_sees_leave_the_hunt_as_it_was(offender, tmp_path):
    crew = Crew(town(FORK), tmp_path)
    crew.record(offender, "n10")
    before = hunt(crew.network, crew.file)
    for _ in range(2):
        crew.record("n11", "n10", z=2)
    found = hunt(crew.network, crew.file)
    assert (found.candidates, found.others) == (before.candidates, ())
    assert "too small to show clearly downstream: 2 pulses at n10" in found.notes[0]


def test_a_release_counts_without_the_outlets_recording_of_it(tmp_path):
    crew = Crew(town(FORK), tmp_path)
    crew.record("n11", z=400)
    crew.record("n11", "n10", z=40)
    crew.file.write_text(crew.file.read_text().replace("1-n0.csv", "0-n0.csv"))
    found = hunt(crew.network, crew.file)
    assert len(found.incidents) == 2
    assert names(found) <= {"n10", "n11"}


def test_a_probe_that_could_not_see_the_pulse_is_not_sent_back(tmp_path):
    crew = Crew(town(FORK), tmp_path)
    crew.record("n15")
    node = hunt(crew.network, crew.file).next[0].node
    crew.record("n15", node)
    rows = np.loadtxt(tmp_path / f"1-{node}.csv", delimiter=",", skiprows=1)
    rows[:, 1] = crew.random.normal(8000, 500, len(rows))
    np.savetxt(tmp_path / f"1-{node}.csv", rows, "%.2f", ",", header="time,value", comments="")
    found = hunt(crew.network, crew.file)
    assert node not in [each.node for each in found.next]
    assert f"The silence at {node} rules nothing out, since the probe could" in found.notes[0]


def test_a_probe_that_was_not_there_in_time_clears_nothing(tmp_path):
    crew = Crew(town(FORK), tmp_path)
    crew.record("n9", "n7")
    lines = (tmp_path / "0-n7.csv").read_text().splitlines(keepends=True)
    (tmp_path / "0-n7.csv").write_text("".join(lines[:1] + lines[-1000:]))
    found = hunt(crew.network, crew.file)
    assert "n9" in names(found)
    assert "The silence at n7 rules nothing out" in found.notes[0]


def test_a_second_offender_is_not_absorbed_one_release_at_a_time():
    sides = [0, 1] * 4

    def log_evidence(group):  # a probe is wrong one time in fifty
        ones = sum(sides[number] for number in group)
        return math.log(
            sum(0.5 * 0.98**n * 0.02 ** (len(group) - n) for n in (ones, len(group) - ones))
        )

    assert offenders(sides, log_evidence) == [(1, 3, 5, 7), (0, 2, 4, 6)]
    assert offenders(sides[:3], log_evidence) == [(0, 1, 2)]


def test_bottles_alone_follow_bayes(tmp_path):
    crew = Crew(town(street(4)), tmp_path)
    crew.sample("n2", True)
    crew.sample("n4", False)
    found = hunt(crew.network, crew.file, bottles=True)
    odds = np.array([0.1 * 0.9, 0.9 * 0.9, 0.9 * 0.9, 0.9 * 0.1])
    assert chance(found, ["n2"]) == pytest.approx(odds[1] / odds.sum())
    assert (found.next[0].node, found.next[0].chance) == ("n3", pytest.approx(0.5))


@pytest.mark.parametrize("wrong", [0, 3, 5])
def test_one_wrong_bottle_does_not_lose_the_offender(wrong, tmp_path):
    crew = Crew(town(branching(40, 6)), tmp_path)
    below = nx.descendants(crew.network.graph, "n33") | {"n33"}
    for number in range(25):
        found = hunt(crew.network, crew.file, bottles=True)
        if not found.next:
            break
        crew.sample(found.next[0].node, (found.next[0].node in below) != (number == wrong))
    assert names(found) == {"n33"}
    (note,) = [note for note in found.notes if "disagrees" in note]
    assert note.startswith(f"The sample at {found.samples[wrong].node} disagrees")


def test_an_empty_bottle_clears_a_street_only_if_a_release_came_in_its_time(tmp_path):
    crew = Crew(town(FORK), tmp_path)
    crew.record("n15")
    recorded, street_above = crew.file.read_text(), [f"n{n}" for n in range(7, 12)]
    before = chance(hunt(crew.network, crew.file), street_above)
    crew.sample("n7", False, MONDAY + HOUR, MONDAY + 4 * HOUR)
    assert chance(hunt(crew.network, crew.file), street_above) < before / 4
    crew.file.write_text(recorded)
    crew.sample("n7", False, MONDAY + 1.2 * HOUR, MONDAY + 1.6 * HOUR)
    idle = hunt(crew.network, crew.file)
    assert chance(idle, street_above) > 0.8 * before
    assert "Finding nothing at n7 says little" in idle.notes[0]


def test_several_probes_are_planned_together_in_allowed_manholes(tmp_path):
    crew = Crew(town(FORK), tmp_path)
    plan = hunt(crew.network, crew.file, probes=2, avoid=["n7"])
    assert plan.source is None
    assert sorted(int(each.node[1:]) > 11 for each in plan.next) == [False, True]
    assert "n7" not in [each.node for each in plan.next]
    assert hunt(crew.network, crew.file, only=["n1"], bottles=True).next == ()
    assert len(hunt(crew.network, crew.file, probes=99).next) < 17


def test_files_that_overlap_or_are_cut_inside_a_pulse_are_read_as_one(tmp_path):
    crew = Crew(town(street(8)), tmp_path)
    crew.record("n5")
    once = hunt(crew.network, crew.file)
    header, *rows = (tmp_path / "0-n0.csv").read_text().splitlines(keepends=True)
    peak = int(np.argmax([float(row.split(",")[1]) for row in rows]))
    wild = f"{MONDAY + 400 * DAY},800\n"
    parts = [[*rows[:300], wild, *rows[300:900]], rows[600:peak], rows[peak:], rows]
    crew.file.write_text("")
    for number, part in enumerate(parts):
        (tmp_path / f"{number}.csv").write_text("".join([header, *part]))
        crew.add(f'[[recordings]]\nnode = "n0"\nfile = "{number}.csv"')
    in_parts = hunt(crew.network, crew.file)
    assert len(in_parts.incidents) == 1
    assert in_parts.candidates == once.candidates


SAMPLE = '[[samples]]\nnode = "n1"\nfound = true\n'
RECORDING = '[[recordings]]\nnode = "n0"\nfile = "own-clock.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[recordings]]\nnode = "n33"\nfile = "a"', r"recordings\[0\].node: .* Did you mean 'n3'"),
        ('[[recordings]]\nnode = "n3"\nfile = "a"', r"recordings\[0\]: .*a: cannot be read"),
        ("[[recording]]", "Did you mean 'recordings'"),
        (RECORDING + 'colum = "EC"', "Did you mean 'column'"),
        (RECORDING + "rate = 0.0", "`rate` must be above 0"),
        (RECORDING + RECORDING.replace("n0", "n2"), "own-clock.csv: is also listed for outlet"),
        ("[recordings]", "recordings: needs double brackets"),
        (RECORDING.replace("own-", r"data\t"), "Use forward slashes"),
        (RECORDING * 2, "overlap those of an earlier recording"),
        (
            SAMPLE + "from = 2026-05-05\nuntil = 2026-05-06",
            r"samples\[0\].from: has no time of day",
        ),
        (SAMPLE + "from = 9\nuntil = 3", "`until` is before `from`"),
        (SAMPLE + "from = 9\nuntil = 2026-05-06T06:00:00Z", "one is a date and the other is not"),
    ],
)
def test_a_broken_hunt_file_is_explained(text, message, tmp_path):
    (tmp_path / "own-clock.csv").write_text(
        "time,EC\n" + "".join(f"{5 * n},{n % 3}\n" for n in range(50))
    )
    (tmp_path / "hunt.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        hunt(town(street(5)), tmp_path / "hunt.toml")


def test_a_sample_must_be_on_the_recordings_clock_and_may_name_a_sensor(tmp_path):
    crew = Crew(town(street(3)), tmp_path)
    crew.record("n2")
    crew.sample("outlet", True)
    crew.sample("n0", True)
    assert "The same sample at n0 is listed again" in hunt(crew.network, crew.file).notes[0]
    crew.sample("n1", True, 20260505, 20260506)
    with pytest.raises(InputError, match="a sample's times are plain numbers"):
        hunt(crew.network, crew.file)


def test_local_times_are_read_in_the_files_zone(tmp_path):
    times = 'from = 2026-05-04T02:00:00\nuntil = "2026-05-04 06:00Z"'
    (tmp_path / "hunt.toml").write_text(f'timezone = "Europe/Warsaw"\n{SAMPLE}{times}')
    (sample,) = hunt(town(street(3)), tmp_path / "hunt.toml").samples
    assert sample.span == (MONDAY, MONDAY + 6 * HOUR)


def test_a_habit_is_local_and_not_made_by_the_watching():
    times = [MONDAY + day * DAY + hour * HOUR for day, hour in enumerate([21.5, 22.5, 21.2, 22.9])]
    habits = habits_of(times, [Span(MONDAY, MONDAY + 5 * DAY)], "Europe/Warsaw")
    assert habits.usual_hours == (23, 1)
    assert habits.weekdays == (1, 0, 2, 0, 1, 0, 0)
    assert "4 of 4 releases began between 23:00 and 01:00" in habits.in_words()
    assert "Not watched: Sun" in habits.in_words()
    only_then = [Span(time - HOUR, time + HOUR) for time in times]
    assert habits_of(times, only_then, "Europe/Warsaw").usual_hours is None
    assert habits_of([100.0, 9000.0], [], "UTC") is None


def test_the_sheet_keeps_text_as_text_and_gives_degrees(tmp_path):
    label = '<script>alert("x")</script> & Co'
    sources = [{"id": f"n{n}", "node": f"n{n}", "label": label} for n in range(1, 21)]
    nodes = {f"n{n}": (10 + n / 1000, 55.0) for n in range(21)}
    crew = Crew(town(street(20), sources=sources, nodes=nodes, crs="EPSG:4326"), tmp_path)
    crew.sample("n5", True)
    found = hunt(crew.network, crew.file)
    page, east = sheet_html(found), nodes[found.next[0].node][0]
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert f"55.00000, {east:.5f}" in page
    assert not re.search(r"(src|href)=", page)
    features = json.loads(sheet_geojson(found))["features"]
    assert features[0]["geometry"]["coordinates"] == [east, 55.0]
    kinds = [feature["properties"]["kind"] for feature in features]
    assert kinds.count("candidate") == kinds.count("pipe") == len(found.candidates)


def test_an_output_never_replaces_a_recording(tmp_path, run):
    Crew(town(street(3)), tmp_path).record("n2")
    code, _, errors = run("hunt", "town.toml", "hunt.toml", "--report", "0-n0.csv")
    assert code == 2
    assert "is also an input" in errors
