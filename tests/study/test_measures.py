"""The study's measures against answers worked out another way."""

import math

import numpy as np
import pytest
from scipy import stats

from streamloc.channel.model import Channel
from streamloc.channel.similarity import similarity_matrix
from streamloc.study import clusterings
from streamloc.study.scores import Score, confusion_matrix, crossing
from streamloc.study.settings import suitable_rates
from streamloc.study.shares import Share
from streamloc.study.streams import Amounts, make_stream, signal_power
from streamloc.study.trials import MISSED, Outcomes


def arrival(distance):
    """Of a release in the `reach` fixture: mean x/u and variance 2Dx/u³."""
    shape = distance**3 / (2 * 0.2 * distance)
    return stats.invgauss(distance / shape, scale=shape)


def outcomes(truth, named):
    return Outcomes(np.array(truth), np.array(named), *np.zeros((4, len(truth)), dtype=int))


@pytest.mark.parametrize(("hits", "count"), [(0, 10), (7, 20), (33, 33), (512, 1000)])
def test_intervals_are_wilsons(hits, count):
    share = Share.of(np.arange(count) < hits)
    expected = stats.binomtest(hits, count).proportion_ci(method="wilson")
    assert (share.value, share.low, share.high) == pytest.approx(
        (hits / count, *expected), abs=1e-6
    )


def test_mean_snr_is_the_power_of_a_mean_release_over_the_sources(reach):
    times, powers = np.arange(0.01, 900, 0.01), []
    mean_amount = stats.lognorm(1.5, scale=4.0).mean()
    for distance in 100, 600:
        power = (mean_amount * arrival(distance).pdf(times) / 0.03) ** 2
        first, last = np.searchsorted(power.cumsum() / power.sum(), [0.005, 0.995])
        powers.append(power[first:last].mean())
    channel = Channel(reach({"a": 100, "b": 600}))
    assert signal_power(channel, Amounts(4.0, 1.5)) == pytest.approx(np.mean(powers), rel=0.01)


def test_releases_are_log_normal_and_fall_between_the_samples(reach):
    channel = Channel(reach({"a": 100}))
    signal = make_stream(channel, 2.0, np.zeros(300, dtype=int), Amounts(4.0, 1.5), 1e-12, "key")
    near = [np.abs(signal.times - peak) < signal.clear for peak in signal.peaks]
    amounts = [signal.values[samples].sum() / 2.0 * 0.03 for samples in near]
    assert stats.kstest(amounts, stats.lognorm(1.5, scale=4.0).cdf).pvalue > 0.001
    assert stats.kstest(signal.peaks * 2.0 % 1, "uniform").pvalue > 0.001
    tops = [signal.times[samples][signal.values[samples].argmax()] for samples in near]
    assert tops == pytest.approx(signal.peaks, abs=0.26)


def test_true_flows_scatter_as_the_network_says(reach):
    channel = Channel(reach({"a": 300}, flow_uncertainty=0.2))
    signal = make_stream(channel, 1.0, np.zeros(400, dtype=int), Amounts(1.0, 0.0), 1e-12, "key")
    # A concentration pulse's area is the amount over the flow.
    areas = [signal.values[np.abs(signal.times - p) < signal.clear].sum() for p in signal.peaks]
    log_flows = -np.log(np.array(areas) * 0.03)
    assert (log_flows.mean(), log_flows.std()) == pytest.approx((0, 0.2), abs=0.03)


def test_a_missed_release_is_wrong_in_every_measure():
    result = outcomes([0, 0, 1, 1, 2, 2], [0, 1, 1, 2, MISSED, 2])
    score = Score.of(10.0, result, np.array([0, 0, 1]), np.array([0, 1, 2]))
    assert score.exact.value == 3 / 6
    assert score.cluster.value == 4 / 6
    assert score.kmeans_cluster.value == 3 / 6
    assert score.missed.value == 1 / 6
    assert score.in_candidates is None
    assert confusion_matrix(result, 3).tolist() == [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 0.5]]


def test_five_per_cent_one_way_links_two_sources_and_less_does_not():
    confusion = np.eye(6) * 0.6
    confusion[4, 5] = confusion[5, 4] = 0.4
    confusion[0, 2], confusion[1, 3], confusion[3, 1] = 0.05, 0.049, 0.049
    assert clusterings.confusion_clusters(confusion, seed=0).tolist() == [0, 1, 0, 2, 3, 3]


@pytest.mark.parametrize("seed", [161, 314])
def test_clustering_ends_on_graphs_whose_tied_gains_trap_plain_louvain(seed):
    links = np.random.default_rng(seed).random((20, 20)) < 0.05
    np.fill_diagonal(links, False)
    labels = clusterings.confusion_clusters(links.astype(float), seed=0)
    assert links[np.equal.outer(labels, labels)].sum() > links.sum() / 2


def test_distances_are_between_aligned_pulses_of_height_one(reach):
    times = np.arange(0.05, 900, 0.05)
    near, far = (pulse / pulse.max() for pulse in (arrival(d).pdf(times) for d in (100, 600)))
    shifts = far.argmax() - near.argmax() + np.arange(-60, 60)
    expected = min(((np.roll(near, shift) - far) ** 2).sum() * 0.05 for shift in shifts)
    shapes = Channel(reach({"a": 100, "b": 600})).shapes(1.0)
    distances = clusterings.pulse_distances(shapes, similarity_matrix(shapes))
    assert distances == pytest.approx(np.array([[0, expected], [expected, 0]]), rel=0.005)


def test_silhouette_and_rand_index():
    distances = np.array([[0, 1, 4, 4], [1, 0, 4, 4], [4, 4, 0, 2], [4, 4, 2, 0]], dtype=float)
    labels = {"good": [0, 0, 1, 1], "crossed": [0, 1, 0, 1], "one": [0, 0, 0, 0]}
    rated = clusterings.rate_clusterings(
        {name: np.array(own) for name, own in labels.items()}, "good", distances
    )
    assert (rated["good"].silhouette, rated["good"].rand_index) == ((3 / 4 + 2 / 4) / 2, 1)
    assert rated["crossed"].silhouette < 0
    assert rated["crossed"].rand_index == pytest.approx(-0.5)
    assert rated["one"].silhouette is None


def test_crossing():
    assert crossing([0, 10, 20], [0.1, 0.6, 0.8], 0.7) == pytest.approx(15)
    assert crossing([0, 10], [0.8, 0.9], 0.7) == 0
    assert crossing([0, 10], [0.1, 0.6], 0.7) is None


def test_rates_are_the_papers_unless_the_pulses_are_much_wider_or_narrower(village, reach):
    assert suitable_rates(Channel(village).shapes(1.0)) == (2.0, 0.2)
    for distance in 1, 500_000:
        fast, slow = suitable_rates(Channel(reach({"a": distance})).shapes(1.0))
        assert 2 <= fast * math.sqrt(2 * 0.2 * distance) < 12
        assert slow == pytest.approx(fast / 10)
