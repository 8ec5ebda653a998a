"""Signals and networks for the core's tests."""

import numpy as np
from scipy.stats import invgauss

from streamloc import Detector
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile


def network_of(pipes, **keys):
    """Pipes are (from, to, length), with a dict of further keys if need be."""
    entries = [
        {"id": f"p{n}", "from": a, "to": b, "length": float(length), "radius": 0.055}
        | (more[0] if more else {})
        for n, (a, b, length, *more) in enumerate(pipes)
    ]
    return build_network(NetworkFile.model_validate({"pipes": entries, **keys}))


def inverse_gaussian(times, mean, variance):
    shape = mean**3 / variance
    return invgauss.pdf(times, mean / shape, scale=shape)


def tree_moments(file, house, flow=1.0):
    """Mean and variance of arrival in a tree drawn with its flow, straight from the paper."""
    onward = {pipe.start: pipe for pipe in file.pipes}

    def path(node):
        return [onward[node], *path(onward[node].end)] if node in onward else []

    mean = variance = 0.0
    for pipe in path(house):
        carried = flow * sum(q for inlet, q in file.inflows.items() if pipe in path(inlet))
        velocity = carried / (np.pi * pipe.radius**2)
        dispersion = (pipe.radius * velocity) ** 2 / (48 * file.diffusion) + file.diffusion
        mean += pipe.length / velocity
        variance += 2 * dispersion * pipe.length / velocity**3
    return mean, variance


def house_pulse(village, house, times, peak, z, flow=1.0):
    """A MIGHT pulse of norm `z`, made without the product's channel."""
    mean, variance = tree_moments(village.file, house, flow)
    skew = 1.5 * variance / mean**2
    pulse = inverse_gaussian(times - peak + mean * (np.hypot(1, skew) - skew), mean, variance)
    return pulse * z / np.linalg.norm(pulse)


def noise(seed, count=4000, rate=2.0, baseline=100.0):
    return np.arange(count) / rate, baseline + np.random.default_rng(seed).normal(size=count)


def run(network, times, values, flows=None, rate=2.0, **settings):
    detector = Detector(network, rate, **settings)
    return detector.push(times, values, flows) + detector.flush()


def kinds(events):
    return [event.kind for event in events]


def named(event):
    return [candidate.source for candidate in event.candidates]
