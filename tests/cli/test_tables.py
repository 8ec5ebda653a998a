import pytest

from streamloc.cli import event_output, incident_output
from streamloc.network.plain_words import describe_length
from tests.support.published import event, incident, street

NARROW = {"m30": 0.7, "m29": 0.25}
WIDE = {f"m{n}": 0.03 for n in range(39, 9, -1)}


def shown(capsys, *events, network=None):
    event_output.print_table(events, {"outlet": network or street()})
    return capsys.readouterr()


def test_a_short_set_is_listed_with_streets_places_and_the_duration(capsys):
    out, err = shown(capsys, event(NARROW))
    first, place, second = out.splitlines()[2:]
    expected = "m30 (High Street) 70% 09:47:26"
    assert expected in " ".join(first.split())
    # 1,500 m north of the equator, at 110,530 m a degree on the zone's meridian.
    assert " ".join(place.split()) == "at 0.01357, 9.00000 for 5 min"
    assert "m29 (Low Road) 25%" in second
    assert not err


def test_a_wide_set_is_described_and_names_no_unlikely_source(capsys):
    out, _ = shown(capsys, event(WIDE), event(WIDE))
    for words in "one of 30 sources", "along 1.5 km of pipe", "Low Road 60%", "~09:47 ":
        assert out.count(words) == 2
    assert "m39" not in out
    assert out.count("One sensor can say little") == 1


def test_a_source_that_stands_out_of_a_wide_set_is_named(capsys):
    out, _ = shown(capsys, event({"m5": 0.4} | dict.fromkeys(WIDE, 0.017)))
    assert "one of 31 sources" in out and "m5 (Low Road) 40%" in out and "m39" not in out


def test_an_event_of_the_first_release_needs_no_duration_and_no_network(capsys):
    old = event(WIDE)
    del old["duration"]
    event_output.print_table([old])
    out = capsys.readouterr().out
    assert "one of 30 sources" in out and "5 min" not in out


@pytest.mark.parametrize(("ideal", "notes"), [(None, 1), (True, 0), (False, 0)])
def test_it_says_when_a_network_is_ideal_by_default(capsys, ideal, notes):
    pipes = [pipe.model_dump(by_alias=True) | {"velocity": None} for pipe in street().file.pipes]
    _, err = shown(capsys, event(NARROW), network=street(pipes=pipes, ideal=ideal))
    assert len(err.splitlines()) == err.count("ideal = false") == notes


def test_labels_stay_text(capsys):
    out, _ = shown(capsys, event(NARROW), network=street("[red]\x1b[2J\n[/x]"))
    assert "m30 ([red]?[2J?[/x]) 70%" in out


def test_an_incident_says_who_saw_it_and_where_to_measure_next(capsys):
    odd = incident(NARROW, kind="unexplained", source=None, candidates=None, next=[])
    incidents = [incident(WIDE, silent=["top"]), odd]
    incident_output.print_table(incidents, {"outlet": street()})
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[2:6] == [
        "2026-05-04 one of 30 sources ~09:47 m31",
        "10:00:00 mid along 1.5 km of pipe for 5 min High Street",
        "10:33:20 outlet Low Road 60% amount 12 0.01402, 9.00000",
        "(1 silent) High Street 30%",
    ]
    assert any(line.startswith("2026-05-04 unexplained") for line in lines)


def test_lengths_have_two_figures():
    lengths = [describe_length(metres) for metres in (7.5, 469, 996, 14_320, 1_234_000)]
    assert lengths == ["7.5 m", "470 m", "1 km", "14 km", "1,200 km"]
