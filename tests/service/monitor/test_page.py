"""The page in Chromium, served by the real service."""

import json
import math
import re
from datetime import datetime
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import tomli_w
from playwright.sync_api import expect

from streamloc import load_network
from streamloc.event import Candidate, Event, Waveform
from streamloc.service.store import Store
from tests.service.harness import START, TOPIC, Installation, Stream, get
from tests.support.mosquitto import Mosquitto

MARKUP = '<img src=x onerror="document.title=1">&amp;'
LONG = "W" * 400
PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}
STREETS, HOUSES = 25, 40


def write_town(path):
    """A thousand pipes at 60° north: a main going east, with streets going north from it."""

    def name(street, house):
        return {(3, 10): MARKUP, (3, 30): LONG}.get((street, house), f"n{street}-{house}")

    pipes, nodes = [], {"out": [9.999, 60.0]}
    for street in range(STREETS):
        for house in range(HOUSES):
            below = name(street, house - 1) if house else name(street - 1, 0) if street else "out"
            ends = {"from": name(street, house), "to": below}
            pipes.append({"id": f"p{len(pipes)}", **ends, "length": 55.6, "radius": 0.1})
            nodes[name(street, house)] = [10 + street / 1000, 60 + house / 2000]
    inflows = {name(street, HOUSES - 1): 0.02 for street in range(STREETS)}
    sources = [{"id": name(s, h), "node": name(s, h)} for s in (3, 13) for h in range(HOUSES)]
    keys = {"pipes": pipes, "sources": sources, "inflows": inflows, "nodes": nodes}
    path.write_text(tomli_w.dumps({"crs": "EPSG:4326", **keys}))


def event(name, sensor, peak_time=START, candidates=None, **keys):
    times = peak_time + np.arange(-20.0, 20.0)
    pulse = np.exp(-((times - peak_time) ** 2) / 50)
    fields = {"kind": "release", "method": "likelihood", "peak_to_noise": 400.0, **keys}
    if candidates:
        fields["candidates"] = tuple(Candidate(*pair) for pair in candidates.items())
        fields["source"] = next(iter(candidates))
    waveform = Waveform(times, pulse, pulse if fields["kind"] == "release" else None)
    return Event(id=name, sensor=sensor, peak_time=peak_time, waveform=waveform, **fields)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A service with 152 sensors, whose store holds events of every kind."""
    folder = tmp_path_factory.mktemp("archive")
    write_town(folder / "town.toml")
    pipes = [{"id": "a", "from": "top", "to": "end", "length": 200.0, "radius": 0.1, "flow": 0.01}]
    (folder / "reach.toml").write_text(tomli_w.dumps({"pipes": pipes}))
    now = {"network_fingerprint": load_network(folder / "town.toml").fingerprint}
    with Store(folder / "state") as store:
        store.add_sensors(f"s{number}" for number in range(150))
        for made in [
            *(event(f"old{n}", "s7", START + 60 * n, {"h03": 1.0}) for n in range(30)),
            event("odd", "town", kind="unexplained"),
            event("mvdr", "town", method="mvdr", source="n3-5", cluster=("n3-5", "n3-6")),
            event("gone", "s8", 1234.5, {"demolished": 1.0}, release_time=-20.0),
            event("plain", MARKUP, candidates={"top": 1.0}),
            event("retired", "a/b", candidates={"top": 1.0}),
            event("square", "town", candidates={"n3-0": 0.5, "n13-0": 0.3, "n13-10": 0.15}),
            event("names", "town", candidates={MARKUP: 0.6, LONG: 0.35}),
        ]:
            store.add_event(made, now, 0, publish=False)
    with Mosquitto(folder) as broker:
        site = Installation(
            folder,
            {"id": "town", "input": broker.url("town"), "network": "town.toml", "rate": 0.2},
            {"id": MARKUP, "input": broker.url("reach"), "network": "reach.toml"},
            {"id": None, "input": broker.url("many/+")},
        )
        with site.on_thread():
            yield site


def fact(page, name):
    return page.locator(f"dt:text-is('{name}') + dd")


def lit(page):
    """Where each candidate is drawn, by name."""
    circles = page.locator("circle.candidate").evaluate_all(
        "all => all.map(c => [c.textContent, c.cx.baseVal.value, c.cy.baseVal.value])"
    )
    return {title.split()[0]: np.array(point) for title, *point in circles}


def test_from_an_empty_store_to_an_event_and_through_a_restart(tmp_path, visit):
    stream = Stream(count=1)
    (expected,) = stream.events()
    with Mosquitto(tmp_path) as broker:
        site = Installation(tmp_path, {"input": broker.url(TOPIC), "silence_timeout": 1e4})
        with site.on_thread():
            page = visit(site, timezone_id="Asia/Kolkata")
            expect(page.locator("#event-message")).to_contain_text("When a pulse passes")
            expect(page.locator("#live-message")).to_contain_text("No sample has arrived")
            expect(page.locator("#map .sources")).to_be_visible()

            broker.publish(TOPIC, [*stream.payloads, "{garbage"])
            names = [candidate["source"] for candidate in expected["candidates"]]
            expect(page.locator("#candidates .title")).to_have_text(names)
            expect(page.locator("circle.candidate")).to_have_count(len(names))
            peak = datetime.fromtimestamp(round(expected["peak_time"]), ZoneInfo("Asia/Kolkata"))
            expect(fact(page, "Peak")).to_have_text(f"{peak:%Y-%m-%d %H:%M:%S}")
            expect(fact(page, "Skipped")).to_have_text("1 invalid json")
            expect(fact(page, "Reading")).to_have_text(f"{stream.values[-1]:.5g}")
            expect(page.locator("#trace .mark")).to_contain_text(expected["source"])
            measured, fit = (
                page.locator(f"#pulse .{n}").bounding_box() for n in ("measured", "fit")
            )
            assert fit == pytest.approx(measured, abs=0.25 * measured["height"])

        expect(page.locator("#unreachable")).to_contain_text("What is shown dates from")
        expect(page.locator("#verdict")).to_have_text("Unreachable")
        expect(page.locator("#candidates .title")).to_have_text(names)
    with site.on_thread(connected=False):
        expect(page.locator("#verdict")).to_have_text("Not reporting")
        expect(page.locator("#problems")).to_contain_text(f"input mqtt://127.0.0.1:{broker.port}")
        expect(page.locator("#unreachable")).to_be_hidden()


def test_names_stay_text_and_fit_a_phone(archive, visit):
    page = visit(archive, **PHONE)
    expect(page.locator("#candidates .title")).to_have_text([MARKUP, LONG])
    expect(page.locator("#candidates .odds")).to_have_text(["60%", "35%"])
    expect(page.locator("#map .name.lit").first).to_contain_text("<img src=x")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.locator("#sensor-filter").fill("<img")
    page.locator("#sensor-list a", has_text=MARKUP).tap()
    expect(page.locator("#live-name")).to_have_text(MARKUP)
    expect(page.locator("#map-note")).to_contain_text("Schematic")
    expect(page.locator("circle.candidate")).to_have_count(1)
    page.locator("#event-list a").tap()
    expect(page.locator("#event-title")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("img").count() == 1  # the logo


def test_one_of_many_sensors_and_its_pages_of_events(archive, visit):
    page = visit(archive)
    expect(page.locator("#sensor-count")).to_contain_text("of 152")
    expect(page.locator("#sensor-list")).to_contain_text("52 more")
    page.locator("#sensor-filter").fill("s7")
    page.get_by_title("s7", exact=True).click()
    seen = []
    for number, count in enumerate([12, 12, 6], 1):
        expect(page.locator("#events-scope")).to_have_text("s7")
        expect(page.locator("#events-page")).to_have_text(f"Page {number}")
        expect(page.locator("#event-list a")).to_have_count(count)
        seen += page.locator("#event-list a").evaluate_all("all => all.map(a => a.hash)")
        if number < 3:
            page.locator("#events-older").click()
    assert seen == [f"#sensor=s7&event=old{n}" for n in reversed(range(30))]
    expect(page.locator("#events-older")).to_be_disabled()

    page.locator("#event-list a").last.click()
    expect(fact(page, "id")).to_have_text("old0")
    page.go_back()
    expect(fact(page, "id")).to_have_text("old29")
    page.locator("#events-newer").click()
    expect(page.locator("#events-page")).to_have_text("Page 2")


def test_events_that_lack_something_say_so(archive, visit):
    page = visit(archive, "event=odd")
    expect(page.locator("#event-title")).to_have_text("Unexplained anomaly")
    expect(page.locator("#pulse .measured")).to_be_visible()
    expect(page.locator("#pulse .fit, circle.candidate, #candidates button")).to_have_count(0)

    page.goto(f"{archive.url}/#event=mvdr")
    expect(page.locator("#event-message")).to_contain_text("gives no probability")
    expect(page.locator("circle.candidate")).to_have_text("n3-5")
    expect(page.locator("#cluster-key")).to_be_visible()
    assert not re.search("%|null|NaN|undefined", page.locator("#event").inner_text())

    page.goto(f"{archive.url}/#event=gone")
    expect(page.locator("#event-message")).to_contain_text("network file has changed")
    expect(page.locator("#candidates")).to_contain_text("no longer in the network")
    expect(page.locator("#candidates .odds")).to_have_text(">99%")
    expect(fact(page, "Peak")).to_have_text("1,234.5 s")
    expect(page.locator("#pulse .tick").first).to_have_text(re.compile(r"1,2\d\d s"))

    page.goto(f"{archive.url}/#event=retired")
    expect(page.locator("#live-message")).to_contain_text("not watching this sensor")
    expect(page.locator("#map-message")).to_contain_text("no usable network")
    expect(page.locator("#pulse .fit")).to_be_visible()

    page.goto(f"{archive.url}/#event=expired")
    expect(page.locator("#event-message")).to_contain_text("no such event")
    expect(page.locator("#pulse")).to_be_hidden()


def test_the_map_keeps_its_aspect_and_pans_and_zooms(archive, visit):
    page = visit(archive, "event=square")
    expect(page.locator("circle.candidate")).to_have_count(3)
    expect(page.locator("#candidates small").first).to_have_text("60.00000°N, 10.00300°E")
    # At 60°, 0.01° east is as far as 0.005° north: 556 m.
    at = lit(page)
    side = math.dist(at["n3-0"], at["n13-0"])
    assert at["n13-0"] - at["n3-0"] == pytest.approx([side, 0], abs=0.5)
    assert at["n13-10"] - at["n13-0"] == pytest.approx([0, -side], abs=0.5)
    bar = page.locator("#map .scale").evaluate("path => path.getBBox().width")
    metres = float(page.locator(".scale-text").text_content().removesuffix(" m"))
    assert side * metres / bar == pytest.approx(556, rel=0.01)

    def settled():
        page.evaluate(
            "() => new Promise(d => requestAnimationFrame(() => requestAnimationFrame(d)))"
        )
        return lit(page)

    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map svg").bounding_box()
    pointer = at["n13-10"] + [box["x"], box["y"]]
    page.mouse.move(*pointer)
    page.mouse.wheel(0, -100)
    expect(page.locator("#map svg")).to_have_class("zoomed")
    zoomed = settled()
    assert zoomed["n13-10"] == pytest.approx(at["n13-10"], abs=1.5)
    assert math.dist(zoomed["n13-0"], zoomed["n13-10"]) > 1.2 * side
    page.mouse.down()
    page.mouse.move(*(pointer - [30, 40]))
    page.mouse.up()
    assert settled()["n13-10"] == pytest.approx(zoomed["n13-10"] - [30, 40], abs=1)

    page.locator("#candidates button", has_text="n13-10").click()
    assert settled()["n13-10"] == pytest.approx([box["width"] / 2, box["height"] / 2], abs=1)
    expect(page.locator("#map .name", has_text="n13-11")).to_be_visible()
    page.locator("#zoom-all").click()
    assert settled()["n3-0"] == pytest.approx(at["n3-0"])


def test_two_fingers_zoom_the_map(archive, visit):
    page = visit(archive, "event=square", **PHONE)
    expect(page.locator("circle.candidate")).to_have_count(3)
    page.locator("#map").scroll_into_view_if_needed()
    box, device = page.locator("#map").bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for step, reach in ("touchStart", 20), ("touchMove", 50), ("touchMove", 90):
        fingers = [{"x": x - reach, "y": y, "id": 0}, {"x": x + reach, "y": y, "id": 1}]
        device.send("Input.dispatchTouchEvent", {"type": step, "touchPoints": fingers})
    expect(page.locator("#map svg")).to_have_class("zoomed")
    assert page.evaluate("visualViewport.scale") == 1


def test_bad_requests_are_refused_and_nothing_is_written(archive):
    for path, query, code in [
        ("events", {"before": "-1"}, 400),
        ("events", {"before": "9" * 5000}, 400),
        ("events", {"before": "²"}, 400),
        ("trace", {"sensor": "town", "seconds": "nan"}, 400),
        ("trace", {"sensor": "nobody"}, 404),
        ("event", {}, 404),
        ("map", {}, 404),
        ("answers.py", {}, 404),
    ]:
        assert get(f"{archive.url}/monitor/{path}?{urlencode(query)}")[0] == code, (path, query)
    quoted = urlencode({"sensor": "' OR ''='"})
    assert json.loads(get(f"{archive.url}/monitor/events?{quoted}")[2])["events"] == []
    assert get(f"{archive.url}/monitor/events", "POST")[0] == 405
    assert "default-src 'none'" in get(archive.url)[1]["Content-Security-Policy"]
