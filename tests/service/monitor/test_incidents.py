"""Stored incidents on the page and in `streamloc incidents`."""

import csv
import json
import re

import numpy as np
import pytest
import tomli_w
from playwright.sync_api import expect
from typer.testing import CliRunner

from streamloc.cli.app import build_app
from streamloc.event import Candidate, Event, Waveform
from streamloc.service.store import Store
from tests.service.harness import Installation
from tests.support.mosquitto import Mosquitto
from tests.support.published import PEAK, incident, street

MARKUP = "<img src=x>"
PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}
NODES = {"outlet": "m0", "mid": "m20", "top": "m36", "spare": "m38"}
# Half of the probability is in the first seven, all of them in the street called MARKUP.
CHANCES = {f"m{n}": 0.075 if n >= 30 else 0.04 for n in range(36, 20, -1)}
WIDE = incident(CHANCES, id="wide", silent=["top"])
OTHERS = [incident({"m25": 0.95}, id=f"old{n}", next=[]) for n in range(6)]
REPLACED = incident(CHANCES, id="replaced", replaced_by="odd")
ODD = incident({"m1": 1}, id="odd", kind="unexplained", next=[], release_time=None, amount=None)
ODD |= {"source": None, "candidates": None, "duration": None}


def sighting(name, sensor, peak_time):
    times = peak_time + np.arange(-100.0, 100.0, 5)
    pulse = np.exp(-((times - peak_time) ** 2) / 500)
    return Event(
        id=name,
        sensor=sensor,
        kind="release",
        peak_time=peak_time,
        source="m39",
        candidates=tuple(Candidate(f"m{n}", 0.03) for n in range(39, 9, -1)),
        peak_to_noise=400.0,
        method="likelihood",
        waveform=Waveform(times, pulse, pulse),
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("incidents")
    file = street(MARKUP, sensors=[{"id": name, "node": node} for name, node in NODES.items()]).file
    (folder / "street.toml").write_text(
        tomli_w.dumps(file.model_dump(by_alias=True, exclude_defaults=True))
    )
    with Store(folder / "state") as store:
        store.add_sensors(NODES)
        for made in sighting("e0", "mid", PEAK), sighting("e1", "outlet", PEAK + 2000):
            store.add_event(made, {}, 0, publish=False)
        first = WIDE | {"revision": 1, "sightings": WIDE["sightings"][:1]}
        store.save_tracker("made up", b"", [*OTHERS, ODD, first, WIDE, REPLACED], publish=False)
    with Mosquitto(folder) as broker:
        sensors = [{"id": name, "input": broker.url(name), "rate": 0.2} for name in NODES]
        site = Installation(folder, *sensors, network="street.toml")
        with site.on_thread():
            times = np.arange(PEAK - 1200, PEAK + 2400, 5).tolist()
            noise = np.random.default_rng(0).normal(800, 1, len(times)).tolist()
            broker.publish("top", [f"{t},{v}" for t, v in zip(times, noise, strict=True)])
            site.wait_stored(len(times) // 2, "top")
            yield site


def box(page, selector):
    """Of a shape itself, without its stroke: left, top, right and bottom in the window."""
    return page.locator(selector).evaluate(
        """shape => { const b = shape.getBBox(), m = shape.getScreenCTM();
          return [b.x * m.a + m.e, b.y * m.d + m.f,
            (b.x + b.width) * m.a + m.e, (b.y + b.height) * m.d + m.f]; }"""
    )


def test_the_page_leads_with_the_newest_incident(site, visit):
    page = visit(site)
    expect(page.locator("#event-title")).to_have_text(
        "Release, likely from one of 16 sources, along 800 m of pipe"
    )
    expect(page.locator("#candidates .title")).to_have_text([MARKUP, "Low Road"])
    expect(page.locator("#next .title")).to_have_text(f"m31, {MARKUP}")
    expect(page.locator("#next")).to_contain_text("0.01402°N, 9.00000°E")
    expect(page.locator(".witness.saw bdi")).to_have_text(["mid", "outlet"])
    expect(page.locator(".witness.silent-sensor bdi")).to_have_text("top")
    expect(page.locator("#no-evidence")).to_contain_text("No evidence from spare.")
    expect(page.locator(".pin")).to_have_count(1)
    expect(page.locator("#event-message")).to_be_hidden()
    assert page.locator("img").count() == 1  # the logo

    def middle(selector, axis):
        edges = box(page, selector)
        return (edges[axis] + edges[axis + 2]) / 2

    # The traces share one time axis: released 754 s before the first peak, the second 2000 s after.
    released = middle(".witness.saw >> nth=0 >> .released", 0)
    first, second = (middle(f".witness.saw >> nth={n} >> .line", 0) for n in (0, 1))
    assert (second - first) / (first - released) == pytest.approx(2000 / 754, rel=0.02)
    assert box(page, ".witness.silent-sensor .line")[0] < released

    south, north = (middle(f"#map .sensor:has-text('{name}')", 1) for name in ("outlet", "top"))

    def manhole_at(y):
        return pytest.approx(36 * (y - south) / (north - south), abs=0.05)

    assert [manhole_at(y) for y in box(page, ".shade.likely")[1::2]] == [36, 29]
    assert [manhole_at(y) for y in box(page, ".shade.possible")[1::2]] == [29, 20]
    assert [manhole_at(y) for y in box(page, ".route")[1::2]] == [20, 0]
    assert manhole_at(box(page, ".pin path")[3]) == 31

    page.locator(".witness.saw").last.click()
    expect(page.locator("#advice")).to_contain_text("One sensor can say little")
    expect(page.locator("#event-title")).to_contain_text("one of 30 sources, along 1.5 km")
    assert "m39" not in page.locator("main").inner_text()  # the best source, at 3 %
    page.locator("#all-title").click()
    expect(page.locator("#all-candidates .title").first).to_have_text("m39")
    page.locator("#to-incident").click()
    expect(page.locator("#event-title")).to_contain_text("one of 16 sources")


def test_older_incidents_and_those_that_lack_something_on_a_phone(site, visit):
    page = visit(site, **PHONE)
    expect(page.locator("#incident-list a")).to_have_count(6)
    expect(page.locator("#event-title")).to_contain_text("one of 16")
    expect(page.locator("#event-title")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("#incidents-older").tap()
    expect(page.locator("#incident-list a")).to_have_count(2)
    page.locator("#incident-list a").last.tap()
    expect(page.locator("#event-title")).to_have_text("Release, likely from m25, Low Road")
    expect(page.locator("circle.candidate")).to_have_text("m25 95%")

    page.goto(f"{site.url}/#incident=replaced")
    expect(page.locator("#event-title")).to_have_text("Unexplained anomaly")
    expect(page.locator("circle.candidate, .pin, #candidates button")).to_have_count(0)
    assert not re.search("%|null|NaN|undefined", page.locator("#event").inner_text())
    page.goto(f"{site.url}/#incident=expired")
    expect(page.locator("#event-message")).to_contain_text("no such incident")


def run(command, *arguments):
    result = CliRunner().invoke(build_app(command), [command, *map(str, arguments)])
    assert result.exit_code == 0, result.exception
    return result


def test_the_command_gives_each_at_its_latest_revision(site, tmp_path):
    table, points = tmp_path / "i.csv", tmp_path / "i.geojson"
    lines = run("incidents", site.file, "--json", "--csv", table, "--geojson", points).stdout
    assert list(map(json.loads, lines.splitlines())) == [*OTHERS, ODD, WIDE]
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["label"] for row in rows] == ["Low Road"] * 6 + ["", MARKUP]
    assert len(json.loads(points.read_text())["features"]) == 6 + 1 + 16 + 1
    assert "along 800 m of pipe" in run("incidents", site.file).stdout


def test_a_broken_network_file_hides_nothing_that_is_stored(site, tmp_path):
    (tmp_path / "street.toml").write_text("pipes = 3")
    (tmp_path / "site.toml").write_text(site.file.read_text())
    (tmp_path / "state").symlink_to(site.folder / "state")
    for command, words in ("incidents", "one of 16 sources"), ("events", "one of 30 sources"):
        result = run(command, tmp_path / "site.toml")
        assert words in result.stdout and "street.toml" in result.stderr
