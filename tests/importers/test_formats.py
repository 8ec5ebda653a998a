"""One town in every file that a GIS department might hand out."""

import csv
import json
import shutil
import sys

import openpyxl
import pyproj
import pytest

from streamloc.errors import InputError
from streamloc.importers import Options, import_model
from tests.importers.helpers import line, point, write_layer, write_with_gdal
from tests.importers.towns import CRS, EAST, NORTH, grow, meaningless, styled

SYSTEM = "EPSG:25832"
MAINS = styled(grow(5, 30), 5)
MAINS[0]["properties"]["ROAD"] = "Søndre Vej"
ROWS = [feature["properties"] for feature in MAINS]


def read(path, **options):
    return import_model(path, Options(**options))[0]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return read(write_layer(tmp_path_factory.mktemp("town") / "m.geojson", MAINS, **CRS))


def write_csv(path, rows, above="", **dialect):
    with path.open("w", newline="", encoding="cp1252") as file:
        file.write(above)
        csv.writer(file, **dialect).writerows([rows[0], *(row.values() for row in rows)])
    return path


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", ["m.gpkg", "m.shp", "m.gdb"])
def test_gis_files_give_the_same_network(town, tmp_path, name, zipped):
    (folder := tmp_path / "export" / "sewers 2026").mkdir(parents=True)
    driver = "OpenFileGDB" if name == "m.gdb" else None
    path = write_with_gdal(folder / name, MAINS, SYSTEM, driver=driver)
    if zipped:
        (folder / f"._{name}").write_text("what macOS adds")
        path = tmp_path / shutil.make_archive(tmp_path / "all", "zip", tmp_path / "export")
    ours = read(path)
    assert (ours.crs, ours.sources, ours.inflows) == (town.crs, town.sources, town.inflows)
    assert [p.velocity for p in ours.pipes] == pytest.approx([p.velocity for p in town.pipes])


def esri(features, **members):
    items = [
        {"attributes": f["properties"], "geometry": {"paths": [f["geometry"]["coordinates"]]}}
        for f in features
    ]
    return json.dumps({"spatialReference": {"wkid": 25832}, "features": items, **members})


def test_json_needs_no_pyogrio_and_other_files_say_what_to_install(town, tmp_path, monkeypatch):
    write_with_gdal(tmp_path / "m.gpkg", MAINS, SYSTEM)
    (tmp_path / "m.json").write_text(esri(MAINS))
    for module in "pyogrio", "shapely":
        monkeypatch.setitem(sys.modules, module, None)
    assert read(tmp_path / "m.json") == town
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert read(write_layer(tmp_path / "g.json", [line((10, 50), (10.001, 50))])).pipes
    with pytest.raises(InputError, match=r'pip install "\.\[gis\]"'):
        read(tmp_path / "m.gpkg")


@pytest.mark.parametrize(
    "members",
    [
        {"exceededTransferLimit": True},
        {"properties": {"exceededTransferLimit": True}},
        {"numberMatched": 31},
        {"totalFeatures": 900},
        {"links": [{"rel": "next"}]},
    ],
)
def test_a_layer_that_the_server_cut_short_is_refused(tmp_path, members):
    (tmp_path / "e.json").write_text(esri(MAINS, **members))
    for path in write_layer(tmp_path / "g.json", MAINS, **members), tmp_path / "e.json":
        with pytest.raises(InputError, match="only part of the layer"):
            read(path)
    assert read(write_layer(tmp_path / "g.json", MAINS, numberMatched=30, **CRS)).pipes


def test_a_choice_of_layers_and_rising_mains_in_their_own(town, tmp_path):
    path = write_with_gdal(tmp_path / "m.gpkg", [point(0, 0, id="x")], SYSTEM, "manholes")
    write_with_gdal(path, MAINS, SYSTEM, "gravity")
    assert read(path) == town
    x, y = town.nodes["MH0"]
    to_degrees = pyproj.Transformer.from_crs(SYSTEM, 4326, always_xy=True).transform
    rising = line(to_degrees(x + 4, y), to_degrees(x + 904, y), id="rm", dia=150)
    write_with_gdal(path, [rising], "EPSG:4326", "ForceMains")
    with pytest.raises(InputError, match="--layer with one of: gravity, ForceMains"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'gravity'"):
        read(path, layer=["gravty"])
    last = read(path, layer=["gravity", "forcemains"]).pipes[-1]
    assert (last.id, last.start, last.pump is not None) == ("rm", "MH0", True)
    assert last.length == pytest.approx(900, rel=1e-3)


def test_tables_with_geometry(town, tmp_path):
    ends = [sum(feature["geometry"]["coordinates"], []) for feature in MAINS]  # noqa: RUF017
    wkt = [{"geom": "LINESTRING ({} {}, {} {})".format(*e)} for e in ends]
    axes = [dict(zip(("X1", "Y1", "X2", "Y2"), e, strict=True)) for e in ends]
    for shapes in wkt, axes:
        rows = [row | shape for row, shape in zip(ROWS, shapes, strict=True)]
        assert read(write_csv(tmp_path / "m.csv", rows), crs=SYSTEM) == town


def test_tables_with_no_geometry(town, tmp_path):
    rows = [{"Length" if k == "RUN" else k: v for k, v in row.items()} for row in ROWS]
    commas = [{k: str(v).replace(".", ",") for k, v in row.items()} for row in rows]
    write_csv(tmp_path / "m.csv", commas, "Sewer register;\n\n", delimiter=";")
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("pipes")
    for row in [["Sewer register"], list(rows[0]), *(list(row.values()) for row in rows)]:
        sheet.append(row)
    book.save(tmp_path / "m.xlsx")
    for name in "m.csv", "m.xlsx":
        ours = read(tmp_path / name)
        assert (ours.pipes, ours.sources, ours.nodes) == (town.pipes, town.sources, {})


def test_a_row_with_no_length_does_not_cut_the_town_off(tmp_path):
    text = "from,to,length,street\na,b,４０．５,Mill Lane\0\nb,c,n/a,\nc,d,59.5,\n"
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    file = read(tmp_path / "m.csv")
    assert [pipe.length for pipe in file.pipes] == [40.5, 50, 59.5]
    assert file.sources[0].label == "Mill Lane"


def test_a_table_of_meaningless_columns_gets_a_question(tmp_path):
    rows = [feature["properties"] for feature in meaningless(MAINS)]
    with pytest.raises(InputError, match=r"which column.*--field \w+=zib"):
        read(write_csv(tmp_path / "m.csv", rows))


def test_broken_files_are_explained(tmp_path):
    shapefile = write_with_gdal(tmp_path / "m.shp", MAINS, SYSTEM)
    (tmp_path / "m.shx").unlink()
    whole = write_with_gdal(tmp_path / "m.gpkg", MAINS, SYSTEM).read_bytes()
    (tmp_path / "m.gpkg").write_bytes(whole[:3000])
    (tmp_path / "new!.gpkg").write_bytes(whole)
    (tmp_path / "m.zip").write_bytes(b"PK\x03\x04 cut short")
    (tmp_path / "m.csv").write_text("from,to,length\na,b,1,5\n")
    for path, message in [
        (shapefile, "m.shx is missing"),
        (tmp_path / "m.dbf", "Give m.shp"),
        (tmp_path / "m.gpkg", "cannot be read"),
        (tmp_path / "new!.gpkg", "a path with '!'"),
        (tmp_path / "m.zip", "cannot be unpacked"),
        (tmp_path / "m.csv", "row 2 has more cells"),
        (tmp_path / "absent.gpkg", "Check the path"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path)


@pytest.mark.parametrize("name", ["m.gpkg", "m.shp"])
@pytest.mark.parametrize("city", ["victoria", "kamloops"])
def test_real_layers_are_the_same_in_every_format(real_data, tmp_path, city, name):
    path = real_data / f"gis/{city}-mains.geojson"
    features = json.loads(path.read_text())["features"]
    assert read(write_with_gdal(tmp_path / name, features, "EPSG:4326")) == read(path)


@pytest.mark.parametrize("form", ["gpkg", "degrees", "csv"])
def test_premises_label_and_weight_their_nearest_manhole(town, tmp_path, form):
    (x, y), (u, v) = town.nodes["MH7"], town.nodes["MH12"]
    premises = [
        point(x + 3, y, Company="=Acme <b>", Address="", prior=None),
        point(u, v + 3, Company="Dairy", Address="2 Dock Road", prior=1),
        point(u, v - 3, Company="Platers", Address="4 Dock Road", prior=20),
        point(EAST + 9e4, NORTH, Company="Far Farm", Address="1 Far Lane", prior=1),
    ]
    mains = write_with_gdal(tmp_path / "m.gpkg", MAINS, SYSTEM, "mains")
    if form == "gpkg":
        path = write_with_gdal(mains, premises, SYSTEM, "permits")
    else:
        move = pyproj.Transformer.from_crs(SYSTEM, 4326, always_xy=True).transform
        placed = [(*move(*p["geometry"]["coordinates"]), p["properties"]) for p in premises]
        path = write_layer(tmp_path / "p.json", [point(a, b, **p) for a, b, p in placed])
        if form == "csv":
            path = write_csv(tmp_path / "p.csv", [p | {"lat": b, "lon": a} for a, b, p in placed])
    file, report = import_model(mains, Options(premises=path))
    before = {source.id: source.label for source in town.sources}
    assert {s.id: (s.label, s.prior) for s in file.sources if s.prior != 1} == {
        "MH7": (f"=Acme <b>, {before['MH7']}", 5),
        "MH12": ("Platers; Dairy, 4 Dock Road", 22),
    }
    assert any(row.endswith("200 m (1): Far Farm") for row in report.lines())


@pytest.mark.parametrize(
    ("premises", "message"),
    [
        (point(3, 40, name="elsewhere"), "none of the premises is within"),
        (point(EAST, NORTH, weight=-2), "the prior '-2'"),
        (line((0, 0), (1, 1)), "no points or areas"),
    ],
)
def test_bad_premises_are_explained(tmp_path, premises, message):
    mains = write_layer(tmp_path / "m.json", MAINS, **CRS)
    with pytest.raises(InputError, match=message):
        read(mains, premises=write_layer(tmp_path / "p.json", [premises]))
