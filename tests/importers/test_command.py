import json
import sys

import numpy as np
import pytest

from benchmarks.travel_times import dispersion_ratios, epanet_travel_time, swmm_travel_times
from streamloc import importers
from streamloc.errors import InputError
from streamloc.network.file import load_network
from tests.importers.helpers import Imported, line, write_layer
from tests.importers.test_epanet import ring
from tests.importers.test_swmm import town


@pytest.mark.parametrize("text", [town(), ring()], ids=["swmm", "epanet"])
def test_only_the_report_is_printed_and_only_the_network_written(cli, tmp_path, text):
    (tmp_path / "my model.inp").write_text(text)
    run = cli("import", "my model.inp", "-o", "net.toml", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    starts = ("Assumed:", "Dropped:", "Not reached:", "- ", "Wrote net.toml")
    assert all(row.startswith(starts) for row in run.stdout.splitlines()[1:] if row)
    assert {path.name for path in tmp_path.iterdir()} == {"my model.inp", "net.toml"}
    assert load_network(tmp_path / "net.toml").file.model == "exact"


def test_odd_names_survive_the_network_file(cli, tmp_path):
    name = 'a "b"\\\n[red]\x1b=ø'
    layer = write_layer(tmp_path / "m.json", [line(id=name, us_node=name, ds_node="o", length=90)])
    run = cli("import", layer, "-o", tmp_path / "net.toml", "--unit", "length=ft")
    network = load_network(tmp_path / "net.toml")
    assert (network.sources[0].id, network.pipes[0].length) == (name, 27.432)
    assert "\x1b" not in run.stdout


def test_the_model_is_never_overwritten(cli, tmp_path):
    (tmp_path / "m.inp").write_text(town())
    run = cli("import", tmp_path / "m.inp", "-o", tmp_path / "m.inp")
    assert (run.returncode, (tmp_path / "m.inp").read_text()) == (2, town())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "[CONDUITS]\n" + "c a b 1 1 0 0\n" * 100_001, "100,001 pipes are over the limit"),
        (lambda: "[PIPES]\n" + "c a b 1 1 1\n" * 100_001, "100,001 pipes are over the limit"),
        (lambda: json.dumps({"features": [line((0, 0), (1, 1))] * 100_001}), "100,001 pipes"),
        (lambda: '{"features":' + "[" * 200_000, "nested too deeply"),
        (lambda: '{"features": [\n{]}', "not valid JSON.*line 2"),
        (lambda: '{"type": "Topology"}', "no 'features'"),
        (lambda: "time,value\n1,2\n", "not a SWMM model"),
        (lambda: "", "not a SWMM model"),
    ],
)
def test_limits_and_other_files_are_refused(tmp_path, make, message):
    (tmp_path / "model").write_text(make())
    with pytest.raises(InputError, match=message):
        importers.import_model(tmp_path / "model")


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "model").open("wb") as file:
        file.truncate(importers.MOST_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 256 MB"):
        importers.import_model(tmp_path / "model")


@pytest.mark.parametrize(
    ("text", "module", "extra"),
    [(town(), "swmm.toolkit.solver", "swmm"), (ring(), "epanet_plus", "epanet")],
    ids=["swmm", "epanet"],
)
def test_a_missing_extra_gets_its_install_command(tmp_path, monkeypatch, text, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "m.inp").write_text(text)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        importers.import_model(tmp_path / "m.inp")


@pytest.mark.parametrize(
    ("name", "least_sources"),
    [
        ("gis/victoria-mains.geojson", 250),
        ("gis/kamloops-mains.geojson", 400),
        ("swmm/alpha.inp", 5),
        ("epanet/Net1.inp", 4),
        ("epanet/Net3.inp", 15),
    ],
)
def test_real_models_import(real_data, name, least_sources):
    imported = Imported(real_data / name)
    assert len(imported.mean) >= least_sources
    assert all(0 < sd < 3610 for sd in imported.sd.values())
    assert all(0 < fraction < 1.0001 for fraction in imported.fraction.values())


def test_a_pulse_in_bellinge_is_traced_to_its_source(cli, real_data, tmp_path):
    network, recording, truth = (tmp_path / name for name in ("b.toml", "b.csv", "truth.json"))
    run = cli("import", real_data / "swmm/bellinge.inp", "-o", network, timeout=900)
    assert "sensor at F74F360 (12.4 L/s)" in run.stdout
    assert len(load_network(network).sources) > 440
    cli("simulate", network, "--to", recording, "--truth", truth, "--count", 5, "--z", 300)
    sources = [json.loads(row)["source"] for row in truth.read_text().splitlines()]
    events = list(map(json.loads, cli("replay", network, recording, "--json").stdout.splitlines()))
    assert [event["kind"] for event in events] == ["release"] * 5
    named = [{candidate["source"] for candidate in event["candidates"]} for event in events]
    # Each set is meant to miss one time in ten.
    assert sum(source in names for source, names in zip(sources, named, strict=True)) >= 4


def test_real_travel_times_match_the_solvers(real_data):
    alpha, net3 = real_data / "swmm/alpha.inp", real_data / "epanet/Net3.inp"
    ours = Imported(alpha).mean
    assert ours == pytest.approx(swmm_travel_times(alpha, list(ours), "JIout", 4, 8, 2), rel=0.1)
    theirs = epanet_travel_time(net3, "River", "203", 12)
    assert Imported(net3).mean["River"] == pytest.approx(theirs, rel=0.1)


def test_the_dispersion_rule_agrees_with_sewer_tracer_tests(real_data):
    ratios = dispersion_ratios(real_data / "sewer-tracer/parameters.csv")["the rule"]
    assert 0.8 < np.median(ratios) < 1.25
    assert np.mean(np.abs(np.log2(ratios)) <= 1) >= 0.75
