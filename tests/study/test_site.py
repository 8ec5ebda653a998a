"""What a real site can expect."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks import towns
from streamloc.cli.app import build_app
from streamloc.network.file import dump_network
from streamloc.network.model import build_network
from streamloc.simulation import Release
from streamloc.study import evaluate, report_html, site_findings
from streamloc.study.shares import Share
from streamloc.study.site import Outlook, Site
from streamloc.study.site_trials import Answer, Setup, Trial, share_out

STREET = "<b>Mill & Co</b>"
QUICK = {"trials": 1, "snrs": [40], "at_snr": 40, "amount_spread": 0.5, "workers": 1}


def town(sensors=1, **keys):
    file = towns.gravity_town(40, seed=2, **keys)
    labelled = tuple(source.model_copy(update={"label": STREET}) for source in file.sources)
    file = file.model_copy(update={"sources": labelled})
    return build_network(towns.with_sensors(file, towns.equal_zones(file, sensors)), "town.toml")


@pytest.fixture(scope="module")
def study():
    return evaluate(town(), site_trials=12, **QUICK)


def test_one_sensor_in_a_real_town_leaves_a_wide_set_that_holds_the_source(study):
    sets = study.site.overall.sets
    assert study.site.as_built and study.site.overall.noticed.value > 0.85
    assert {trial.release.profile for trial in study.site.trials} == {"instant", "even", "dying"}
    assert sets[0].sources < sets[1].sources < sets[2].sources
    assert sets[2].sources > 15 and sets[2].holds.value > 0.7
    assert sets[2].metres == pytest.approx(study.site.metres * sets[2].sources / 40, rel=0.2)
    assert study.confusions["likelihood"].score.in_candidates.value == sets[2].holds.value
    for trial in filter(lambda trial: trial.answer, study.site.trials):
        assert trial.answer.holds(0.9) == (trial.release.source in dict(trial.answer.candidates))


def test_the_report_leads_with_that_in_plain_words(study):
    page = report_html(study)
    lead = page[: page.index("<h2>")]
    assert "of the 40 sources, along" in lead and "little about where from" in lead
    assert "How far the stated probabilities can be trusted" in lead
    assert "right source" not in page and "flow meter good to 2&nbsp;% shows no clear gain" in page
    assert STREET not in page and "&lt;b&gt;Mill &amp; Co" in page


def test_the_command_reads_several_sensors_together(tmp_path):
    (tmp_path / "town.toml").write_text(dump_network(town(3).file))
    flags = "--site-trials 6 --trials 1 --snr 40 --at-snr 50 --workers 1 --json"
    command = ["evaluate", str(tmp_path / "town.toml"), *flags.split()]
    result = CliRunner().invoke(build_app("evaluate"), command, catch_exceptions=False)
    site = json.loads(result.stdout)["site"]
    assert len(site["sensors"]) == 3
    assert site["overall"]["sets"][2]["sources"] < 0.6 * site["alone"]["sets"][2]["sources"]


def test_a_site_that_notices_nothing_says_so():
    study = evaluate(town(), site_trials=2, **QUICK | {"at_snr": -50})
    assert "notices 0 %" in site_findings.expectation(study, study.site)[0]
    assert "No release stood out" in report_html(study)


def test_sources_release_as_often_as_their_priors_say():
    network = town()
    sources = (replace(network.sources[0], prior=39.0), *network.sources[1:])
    setup = Setup(replace(network, sources=sources), "n0", False, 0.2, 1.0, None, 0)
    drawn = [source for own in share_out(setup, 78, in_turn=False) for source in own]
    assert drawn.count("n1") == 39 and len(set(drawn)) == 40


def site_with(before, after):
    """From each trial's size of set and the probability ahead of its source."""
    release = Release("a", 0.0, 0.0, 1.0, 100.0, 1.0)
    trials = [
        Trial(
            n, release, "s", *(Answer(p, (size,) * 3, (0.0,) * 3, (), 0) for size, p in pair), None
        )
        for n, pair in enumerate(zip(before, after, strict=True))
    ]
    return Site(("s",), ("a",), 0.0, True, Outlook.of(trials), None, None, tuple(trials))


@pytest.mark.parametrize(
    ("before", "after", "helps"),
    [
        ([(100, 0.5)] * 40, [(60, 0.5), (80, 0.5)] * 20, True),
        ([(100, 0.5)] * 40, [(95, 0.5)] * 40, False),  # too little
        ([(100, 0.5)] * 4, [(10, 0.5), (130, 0.5)] * 2, False),  # may be chance
        ([(100, 0.5)] * 40, [(30, 0.5), (30, 0.95)] * 20, False),  # smaller, but wrong
        ([(100, 0.5), (100, 0.95)] * 20, [(100, 0.5)] * 40, True),
    ],
)
def test_a_meter_is_recommended_only_for_a_clear_gain(before, after, helps):
    assert site_with(before, after).meter_helps() is helps


def test_honest_probabilities_give_the_diagonal():
    honest = [(5, ahead) for ahead in (np.arange(500) + 0.5) / 500]
    curve = site_with(honest, honest).pp_curve()
    np.testing.assert_allclose(curve, np.linspace(0.02, 0.98, 49), atol=0.003)


def test_trials_that_go_together_count_as_one():
    hits = np.arange(40) < 30
    together = Share.of(np.repeat(hits, 3), np.repeat(np.arange(40), 3))
    assert (together.low, together.high) == pytest.approx((Share.of(hits).low, Share.of(hits).high))


def test_the_typical_trial_is_no_rare_miss():
    answers = [(10, 0.1), (20, 0.1), (30, 0.99), (40, 0.1), (50, 0.1)]
    assert site_with(answers, answers).typical().answer.holds(0.9)
