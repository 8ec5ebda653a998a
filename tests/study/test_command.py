"""`streamloc evaluate` and its report, as a user gets them."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from streamloc import InputError
from streamloc.cli.app import build_app
from streamloc.data import VILLAGE
from streamloc.network.file import dump_network

NAMES = "<script>alert(1)</script>", "[bold]$x_$ & co", "Żółkiewka 7"
QUICK = "--trials", "2", "--confusion-trials", "20", "--snr", "10", "--snr", "50", "--workers", "1"


def run(*arguments):
    command = ["evaluate", *map(str, arguments)]
    return CliRunner().invoke(build_app("evaluate"), command, catch_exceptions=False)


@pytest.fixture(scope="module")
def network_file(reach, tmp_path_factory):
    """It has no [nodes], and two sources that are hard to tell apart."""
    path = tmp_path_factory.mktemp("study") / "town.toml"
    network = reach(dict(zip(NAMES, (200, 202, 900), strict=True)))
    path.write_text(dump_network(network.file), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def finished(cli, network_file):
    report = "--report", network_file.with_suffix(".html")
    result = cli("evaluate", network_file, *QUICK, "--amount-spread", 0.3, *report)
    assert result.returncode == 0, result.stderr
    return result


def test_findings_go_to_stdout_and_progress_to_stderr(finished):
    assert f"{NAMES[0]}, {NAMES[1]}" in finished.stdout
    assert "Named rightly at 0.2 Hz" in finished.stdout
    assert "trials done" in finished.stderr
    assert "trials done" not in finished.stdout


def test_the_report_stands_alone_in_a_browser_with_names_as_text(finished, network_file):
    chromium = shutil.which("chromium") or pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    address, requests = network_file.with_suffix(".html").as_uri(), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(address)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 5
        assert min(widths) > 1000
        assert page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        groups = page.locator("details", has_text="Groups that get mixed up")
        assert groups.locator("td.words").all_inner_texts() == [f"{NAMES[0]}, {NAMES[1]}"]
        assert NAMES[2] in page.inner_text("body")
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_json_with_the_probes_own_noise(network_file):
    probe = "--rate", 1, "--noise", 0.01, "--amount", 2
    result = run(network_file, *QUICK, "--confusion-trials", 2, "--json", *probe)
    study = json.loads(result.stdout)
    assert study["sources"] == list(NAMES)
    assert (study["rate"], study["noise"], study["amount"]) == pytest.approx((1, 0.01, 2))
    assert study["clusterings"]["similarity"]["labels"] == [1, 1, 2]
    assert [score["snr"] for score in study["curves"][0]["scores"]] == [10, 50]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--trials", 0], "^--trials: must be greater"),
        (["--rate", 2, "--rate", -1], "^--rate: must be greater"),
        (["--rate", 1e5], "Set a lower rate"),
        (["--snr", "nan"], "^--snr: must be a finite"),
        (["--seed", -1], "^--seed: "),
        (["--workers", 0], "^--workers: "),
        (["--noise", 1], "^--noise means .* Give --amount too"),
        (["--noise", 1, "--amount", 1, "--at-snr", 3], "^--noise and --at-snr"),
        (["--noise", 1e-20, "--amount", 1], "^--noise: .* dB, outside .* that --amount"),
        (["--sensor", "outlett"], "Did you mean 'outlet'"),
        (["--report", VILLAGE], "is also an input"),
        (["--report", "no/such/folder.html"], "does not exist"),
    ],
)
def test_bad_flags_are_refused_by_name(flags, message):
    with pytest.raises(InputError, match=message):
        run(VILLAGE, *flags)


def test_a_network_taken_as_ideal_by_default_is_announced(tmp_path, capsys):
    pipe = '{ id = "p", from = "a", to = "b", length = 50.0, radius = 0.1, flow = 0.01 }'
    (tmp_path / "n.toml").write_text(f"pipes = [{pipe}]")
    command = ["evaluate", str(tmp_path / "n.toml"), "--seed", "-1"]
    with pytest.raises(InputError):
        build_app("evaluate")(command, standalone_mode=False)
    assert "taken as exact" in capsys.readouterr().err
