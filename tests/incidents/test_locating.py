from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, multivariate_t

from benchmarks.towns import Release
from streamloc.incidents import density, final_incidents
from streamloc.incidents.evidence import Evidence
from streamloc.incidents.likelihood import Likelihood
from streamloc.incidents.measurements import Measurements
from streamloc.locate.locator import Locator
from streamloc.locate.posterior import smallest_set
from streamloc.network.model import build_network
from streamloc.sighting import Match
from tests.incidents.scenes import START, Scene, file_of, fork, street


@pytest.fixture(scope="module")
def scene():
    return Scene(fork(), seed=2)


@pytest.fixture(scope="module")
def in_the_main(scene):
    return scene.sightings(scene.town.sized(Release("m10", START), 60, "out"))


def branches_in(incident):
    """A pulse from a sensor's own manhole may be narrower than it is sure to see."""
    return {c.source[0] for c in incident.candidates if c.source not in ("a1", "b1")}


def test_silent_sensors_rule_their_branches_out(scene, in_the_main):
    (unwatched,) = final_incidents(scene.network, in_the_main)
    (watched,) = final_incidents(scene.network, in_the_main, scene.watches())
    assert (unwatched.silent, branches_in(unwatched)) == ((), {"a", "b", "m"})
    assert (watched.silent, branches_in(watched)) == (("a1", "b1"), {"m"})


@pytest.mark.parametrize("fault", ["dead", "late", "noisy", "out then", "blind to narrow pulses"])
def test_a_probe_that_could_have_missed_it_rules_nothing_out(scene, in_the_main, fault):
    due = START - 250  # a pulse from a1 passes m10 250 s later
    watches = {
        "dead": [],
        "late": scene.watches(["a1"], end=due - 600),
        "noisy": scene.watches(["a1"], noise=100),
        "out then": [w for w in scene.watches(["a1"]) if not w.start <= due < w.end],
        "blind to narrow pulses": [
            replace(w, widths=w.widths[2:], least_areas=w.least_areas[2:])
            for w in scene.watches(["a1"])
        ],
    }[fault]
    (incident,) = final_incidents(scene.network, in_the_main, watches + scene.watches(["b1"]))
    assert (incident.silent, branches_in(incident)) == (("b1",), {"a", "m"})


def test_silence_speaks_of_a_release_that_outlasts_the_widest_watched_pulse(scene):
    poured = scene.town.sized(Release("m9", START, profile="even", duration=3600), 300, "out")
    watches = scene.watches(start=START - 6 * 3600, end=START + 8 * 3600)
    watches = [replace(w, widths=w.widths[:3], least_areas=w.least_areas[:3]) for w in watches]
    (incident,) = final_incidents(scene.network, scene.sightings(poured), watches)
    assert (incident.silent, branches_in(incident)) == (("a1", "b1"), {"m"})


def test_a_pulse_too_dilute_downstream_is_still_a_release(scene):
    sightings = scene.sightings(scene.town.sized(Release("a4", START), 25, "a1"))
    (incident,) = final_incidents(scene.network, sightings, scene.watches())
    assert [seen.sensor for seen in incident.sightings] == ["a1"]
    assert incident.kind == "release"
    assert not {"m6", "out"} & set(incident.silent)


@pytest.mark.parametrize("ideal", [False, True])
def test_one_sighting_gives_the_events_own_answer(ideal):
    scene = Scene(file_of(street("m", 30, "out", 0.01), ["out"], ideal=ideal))
    (sighting,) = scene.sightings(scene.town.sized(Release("m12", START), 100, "out"))
    if ideal:
        fits = {"m11": -1.0, "m12": 0.0, "m13": -0.4}.items()
        sighting = replace(sighting, matches=tuple(Match(s, fit, START, 2.0) for s, fit in fits))
    alone = Locator(scene.network).locate(sighting)
    (incident,) = final_incidents(scene.network, [sighting])
    assert {c.source: c.probability for c in incident.candidates} == pytest.approx(
        {f"m{i + 1}": alone.probabilities[i] for i in smallest_set(alone.probabilities)}
    )
    told = incident.release_time, incident.amount, incident.duration
    assert told == (alone.release_time, alone.amount, alone.duration)


@pytest.fixture(scope="module")
def long_street():
    file = file_of(street("m", 60, "out", 0.01, length=50.0), ["out", "m10", "m20"])
    return file, Scene(file).network, Likelihood(Scene(file).network)


def trials(long_street, count, repeats=1):
    """Each in another true town: the source's number, and the evidence of each release."""
    file, network, _ = long_street
    for seed in range(count):
        scene = Scene(file, seed, network=network)
        source = int(scene.random.integers(20, 61))
        flows = scene.random.lognormal(0, 0.1, repeats)
        releases = (Release(f"m{source}", START, 50.0, flow=flow) for flow in flows)
        yield source - 1, [Evidence(tuple(scene.sightings(r)[::-1])) for r in releases]


def test_the_stretch_below_acts_as_a_tracer_test_and_the_sets_stay_true(long_street):
    joint, gains, held = long_street[2], [], []
    for source, (release,) in trials(long_street, 60):
        together = joint.of(release)
        gains.append(np.log(together[source] / joint.of(Evidence(release.sightings[:1]))[source]))
        held.append(source in smallest_set(together / together.sum()))
    assert np.mean(gains) > 0.1
    assert np.mean(held) >= 0.85


def test_repeats_from_one_source_do_not_average_the_files_errors_away(long_street):
    joint, held, held_if_multiplied = long_street[2], [], []
    for source, releases in trials(long_street, 16, repeats=8):
        held.append(source in smallest_set(softmax(joint.log_likelihood(releases))))
        product = np.prod([joint.of(release) for release in releases], axis=0)
        held_if_multiplied.append(source in smallest_set(product / product.sum()))
    assert sum(held) >= 13 > sum(held_if_multiplied)


def test_repeats_under_a_daily_pattern_that_is_wrong_leave_the_set_true_and_wide():
    pattern = tuple(1 + 0.6 * np.sin(np.arange(24) * np.pi / 12))
    file = file_of(street("m", 60, "out", 0.01, length=50.0), ["out"])
    network = build_network(file.model_copy(update={"daily_pattern": pattern}))
    joint = Likelihood(network)
    for seed in range(3):
        scene = Scene(file, seed, network=network)
        source = int(scene.random.integers(10, 61))
        releases = (Release(f"m{source}", START + hour * 3600, 50.0) for hour in range(0, 24, 2))
        seen = [Evidence(tuple(scene.sightings(release))) for release in releases]
        once, often = (smallest_set(softmax(joint.log_likelihood(e))) for e in (seen[:1], seen))
        assert source - 1 in often
        assert len(often) > 0.9 * len(once)


def test_repeats_average_out_a_flow_that_is_the_main_error():
    errors = "velocity", "dispersion", "pipe_velocity", "pipe_dispersion"
    exact = {f"{name}_uncertainty": 0.0 for name in errors} | {"flow_uncertainty": 0.5}
    file = file_of(street("m", 60, "out", 0.01, length=50.0), ["out"], **exact)
    scene = Scene(file, errors=0.0)
    joint, flows = Likelihood(scene.network), scene.random.lognormal(0, 0.5, 12)
    seen = [Evidence(tuple(scene.sightings(Release("m20", START, 50.0, flow=f)))) for f in flows]
    once = [len(smallest_set(softmax(joint.log_likelihood([each])))) for each in seen]
    often = smallest_set(softmax(joint.log_likelihood(seen)))
    assert 19 in often
    assert len(often) < 0.85 * np.mean(once)


def made_up(random, draws):
    count = draws.shape[1]
    value, variance = random.normal(size=(3, count)), random.uniform(0.1, 1, (3, count))
    return Measurements(draws, 0.2 * np.eye(count)[None], value, variance, np.array([5, 3, 2]) / 10)


def test_the_density_is_a_mixture_of_students_t():
    random = np.random.default_rng(0)
    one = made_up(random, random.normal(size=(1, 3, 256)).cumsum(axis=1))
    mean = one.draws[0].mean(axis=1)
    spread = np.cov(one.draws[0], bias=True) + one.own[0]
    parts = [
        multivariate_t(mean, 0.8 * (spread + np.diag(variance)), df=10).logpdf(value)
        for value, variance in zip(one.value, one.variance, strict=True)
    ]
    assert density.log_density(one) == pytest.approx([logsumexp(parts, b=one.weight)])


def test_release_by_release_equals_all_at_once_for_normal_errors(monkeypatch):
    monkeypatch.setattr(density, "FREEDOM", 1e9)
    monkeypatch.setattr(density, "_ODD_RELEASE", 1e-12)
    random = np.random.default_rng(1)
    draws = random.normal(size=(1, 6, 256)).cumsum(axis=1)
    each = [made_up(random, part) for part in np.split(draws, [1, 4], axis=1)]
    each = [m._replace(value=m.value[:1], variance=m.variance[:1], weight=np.ones(1)) for m in each]
    own = 0.2 + np.concatenate([m.variance[0] for m in each])
    whole = multivariate_normal(draws[0].mean(axis=1), np.cov(draws[0], bias=True) + np.diag(own))
    expected = whole.logpdf(np.concatenate([m.value[0] for m in each]))
    assert density.log_density_of_repeats(each) == pytest.approx([expected], abs=1e-4)
