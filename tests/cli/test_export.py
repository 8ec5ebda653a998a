import csv
import io
import json

import pyproj
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamloc.errors import InputError
from streamloc.event import Candidate, Event
from streamloc.export import (
    events_as_csv,
    events_as_geojson,
    incidents_as_csv,
    incidents_as_geojson,
)
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from tests.support.published import event, incident, street


def release(**changes):
    fields = {
        "id": "e1",
        "sensor": "outlet",
        "kind": "release",
        "peak_time": 1777888800.2,
        "release_time": -12.5,
        "source": "bakery",
        "candidates": (Candidate("bakery", 0.75), Candidate("house", 0.2)),
        "cluster": ("bakery", "house"),
        "amount": 3.0,
        "peak_to_noise": 40.0,
        "method": "likelihood",
    }
    return Event(**fields | changes).to_dict()


UNEXPLAINED = release(id="e2", kind="unexplained", source=None, candidates=None, cluster=None)


def network(**keys):
    table = {
        "pipes": [{"id": "p", "from": "house", "to": "out", "length": 100.0, "radius": 0.1}],
        "sources": [
            {"id": "bakery", "pipe": "p", "position": 25.0},
            {"id": "house", "node": "house"},
        ],
        "inflows": {"house": 0.01},
        "nodes": {"house": (500_000.0, 0.0), "out": (500_000.0, 100.0)},
    }
    return build_network(NetworkFile.model_validate(table | keys))


def layer(events, **networks):
    collection = json.loads(events_as_geojson(events, networks))
    points = [f["geometry"] and f["geometry"]["coordinates"] for f in collection["features"]]
    return collection, points


def test_csv_has_a_row_an_event_and_numbers_stay_numbers():
    first, second = csv.DictReader(io.StringIO(events_as_csv([release(), UNEXPLAINED])))
    assert first["peak_utc"] == "2026-05-04T10:00:00Z"
    assert (first["release_time"], first["release_utc"]) == ("-12.5", "")
    assert first["candidates"] == "bakery (0.75) | house (0.2)"
    assert (second["kind"], second["source"], second["probability"]) == ("unexplained", "", "")


@given(st.text(alphabet='=+-@;,"\t\r\n a1', min_size=1, max_size=8))
@example("=1+1")
@example('a;"=1+1')
@example("a,=1+1")
@example(" \t@SUM(A1)")
def test_no_text_becomes_a_formula_whatever_the_spreadsheet_splits_on(name):
    named = {"source": name, "candidates": (Candidate(name, 1.0),), "cluster": (name,)}
    text = events_as_csv([release(sensor=name, release_time=1.0, **named)])
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)


def test_geojson_has_each_candidate_in_wgs84():
    collection, points = layer([release(), UNEXPLAINED], outlet=network(crs="EPSG:32632"))
    metre = 1 / (0.9996 * 110_574.3)  # degrees of latitude, on the zone's meridian at the equator
    assert points == [pytest.approx([9, north * metre], abs=1e-8) for north in (25, 0, 100)]
    assert "crs" not in collection
    found = [(f["properties"]["source"], f["properties"]["rank"]) for f in collection["features"]]
    assert found == [("bakery", 1), ("house", 2), (None, None)]


def test_a_wide_set_is_listed_on_its_first_point_only():
    def lists(count):
        names = tuple(f"s{number}" for number in range(count))
        wide = release(candidates=tuple(Candidate(name, 0.01) for name in names), cluster=names)
        rows = (feature["properties"] for feature in layer([wide])[0]["features"])
        return [bool(row["candidates"]) + bool(row["cluster"]) for row in rows]

    assert lists(12) == [2] * 12
    assert lists(13) == [2] + [0] * 12


def test_unknown_coordinates_are_not_passed_off_as_degrees():
    collection, points = layer([release()], outlet=network())
    assert points == [[500_000, 25], [500_000, 0]]
    assert pyproj.CRS(collection["crs"]["properties"]["name"]).is_engineering
    _, points = layer([release()], outlet=network(), other=network(crs="EPSG:32632"))
    assert points == [None, None]


def test_events_with_no_place_are_kept():
    events = [release(), release(sensor="gone"), release(source="gone", candidates=None)]
    assert layer(events, outlet=network(nodes={}))[1] == [None] * 5


def test_an_unknown_crs_is_explained():
    with pytest.raises(InputError, match="crs: 'EPSG:0'"):
        layer([release()], outlet=network(crs="EPSG:0"))


def test_released_columns_come_first_and_labels_and_degrees_follow():
    released = (
        "id,sensor,kind,peak_time,peak_utc,release_time,release_utc,source,probability,"
        "candidates,cluster,amount,peak_to_noise,method,"
    )
    text = events_as_csv([event({"m30": 0.7, "m29": 0.25})], {"outlet": street("=Mill Lane")})
    assert text.startswith(released)
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["label"], row["duration"], row["pipe_metres"]) == ("'=Mill Lane", "300.0", "100")
    assert row["streets"] == "'=Mill Lane (0.7) | Low Road (0.25)"
    assert float(row["latitude"]) == pytest.approx(1500 / (0.9996 * 110_574.3), abs=1e-6)
    assert float(row["longitude"]) == 9


def test_a_crs_that_cannot_be_used_costs_a_csv_only_its_degrees():
    text = events_as_csv([event({"m30": 1.0})], {"outlet": street(crs="EPSG:0")})
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["label"], row["latitude"]) == ("High Street", "")


def test_incidents_are_exported_with_their_witnesses_and_next_manholes():
    incidents, networks = [incident({"m30": 0.7, "m29": 0.25}, silent=["top"])], {"mid": street()}
    (row,) = csv.DictReader(io.StringIO(incidents_as_csv(incidents, networks)))
    assert (row["seen_by"], row["silent"], row["next"]) == ("mid | outlet", "top", "m31")
    features = json.loads(incidents_as_geojson(incidents, networks))["features"]
    keys = "role", "source", "node", "label", "probability"
    assert [[f["properties"][key] for key in keys] for f in features] == [
        ["candidate", "m30", None, "High Street", 0.7],
        ["candidate", "m29", None, "Low Road", 0.25],
        ["next", None, "m31", "High Street", 0.5],
    ]
    for feature, north in zip(features, (1500, 1450, 1550), strict=True):
        expected = pytest.approx([9, north / (0.9996 * 110_574.3)], abs=1e-6)
        assert feature["geometry"]["coordinates"] == expected
        assert [feature["properties"][key] for key in ("longitude", "latitude")] == expected
