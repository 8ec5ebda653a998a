"""Whole studies, through the library."""

import dataclasses
import subprocess
import sys

import pytest

from streamloc import InputError
from streamloc.study import evaluate, findings, report_html

QUICK = {"trials": 4, "confusion_trials": 2, "snrs": [40], "rates": [1], "workers": 1}


@pytest.fixture(scope="module")
def study(village):
    return evaluate(village, trials=50, confusion_trials=3, snrs=[80, -30], workers=1)


def test_everything_is_missed_in_deep_noise_and_found_in_none(study):
    for method in "likelihood", "mvdr", "paper":
        lowest, highest = study.curve(method, 2.0).scores
        assert lowest.missed.value > 0.85
        assert highest.missed.value == 0
        assert highest.exact.value > 0.85
        assert highest.cluster.value >= highest.exact.value


def test_only_the_likelihood_names_sources_at_the_low_rate(study):
    assert study.rates == (2.0, 0.2)
    assert study.curve("likelihood", 0.2).scores[-1].exact.value > 0.95
    assert study.curve("paper", 0.2).scores[-1].exact.high < 0.8


def test_confusions_are_with_pulses_that_look_alike(study):
    for confusion in study.confusions.values():
        matrix = confusion.matrix
        assert matrix.trace() / 33 == pytest.approx(confusion.score.exact.value)
        assert matrix.sum() / 33 == pytest.approx(1 - confusion.score.missed.value)
        assert matrix[study.similarity >= 0.95].sum() > 0.7 * matrix.sum()  # by chance, 0.48
    assert study.clusterings["paper"].rand_index == 1
    assert study.clusterings["kmeans"].count == study.clusterings["similarity"].count
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.snr = 0


def test_the_seed_decides_the_result_and_the_workers_do_not(reach):
    network = reach({"a": 100, "b": 104, "c": 400}, flow_uncertainty=0.05)
    settings = {"trials": 6, "confusion_trials": 8, "snrs": [20, 40], "rates": [1]}
    calls = []
    one = evaluate(network, workers=1, progress=lambda *done: calls.append(done), **settings)
    assert calls[-1] == (2 * 3 * 8 + 3 * 2 * 6,) * 2
    assert evaluate(network, workers=2, **settings).to_dict() == one.to_dict()
    other = evaluate(network, workers=1, seed=1, **settings | {"confusion_trials": 1})
    assert other.curves != one.curves


@pytest.mark.parametrize("rate_factor", [1, 4])
def test_the_advised_noise_or_rate_does_tell_a_pair_apart(reach, rate_factor):
    network = reach({"a": 200, "b": 220})
    settings = QUICK | {"amount": 1.0, "amount_spread": 0.7, "methods": ["likelihood"]}
    advice = evaluate(network, **settings).lookalikes[0]
    assert advice.source == "b"
    noise = advice.noise * rate_factor**0.5
    settings |= {"confusion_trials": 200, "rates": [rate_factor], "noise": noise}
    wrong = 1 - evaluate(network, **settings).confusions["likelihood"].score.exact.value
    assert 0.02 < wrong < 0.11


def test_twins_and_uncertain_flow_are_named_as_what_noise_cannot_mend(reach):
    network = reach({"a": 200, "twin": 200, "b": 900, "c": 930}, flow_uncertainty=0.2)
    study = evaluate(network, **QUICK | {"confusion_trials": 10, "at_snr": 50})
    assert [(own.source, own.noise) for own in study.lookalikes[:2]] == [("twin", 0), ("a", 0)]
    assert "same pulse: a, twin." in findings.mix_ups(study)[1]
    assert "For 2 sources" in findings.remedies(study)[-1]
    assert "does not make the case for a flow meter" in findings.remedies(study)[-1]


def test_a_daily_pattern_does_not_disturb_the_trials(reach):
    distances = {"a": 100, "b": 130}
    plain = evaluate(reach(distances), **QUICK)
    patterned = evaluate(reach(distances, daily_pattern=[0.3, 2.0]), **QUICK)
    assert patterned.to_dict() == plain.to_dict()


def test_pulses_too_long_for_the_papers_filters_leave_the_likelihood(reach):
    study = evaluate(reach({"a": 100, "b": 50_000}), **QUICK | {"rates": [5, 0.5]})
    measured = [(curve.method, curve.rate) for curve in study.curves]
    assert measured == [("likelihood", 5), ("likelihood", 0.5), ("mvdr", 0.5), ("paper", 0.5)]
    assert study.reference == "likelihood"
    assert "At 5 Hz the paper&#x27;s filters would be too long" in report_html(study)


def test_one_source(reach):
    study = evaluate(reach({"only": 100}), **QUICK | {"at_snr": 70})
    assert study.confusions["likelihood"].matrix.tolist() == [[1]]
    assert "nothing to tell apart" in report_html(study)


def test_too_many_sources_are_refused_before_any_work(reach):
    with pytest.raises(InputError, match=r"reach\.toml: 3,001 sources.*limit of 3,000"):
        evaluate(reach({f"s{number}": 10 + number for number in range(3001)}))


def test_importing_the_study_loads_no_extra():
    code = (
        "import sys, streamloc.study; print({'matplotlib', 'sklearn', 'joblib'} & {*sys.modules})"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "set()\n"
