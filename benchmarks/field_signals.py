"""Pulses and damage as field records have them, made without the product's forms."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import gamma, lognorm


def slug(random, times, peak, width, wiggle=0.0, scatter=0.0):
    """Height 1: a skewed hump with a tail, smooth wiggles and scatter in proportion to it."""
    body = (lognorm(random.uniform(0.15, 0.6)), gamma(random.uniform(2.5, 20)))[random.integers(2)]
    x = np.linspace(0, body.ppf(0.999) * 6, 6000)
    curve = body.pdf(x)
    stay = np.exp(-(x[1] - x[0]) / (body.std() * random.uniform(1, 5)))
    curve += random.uniform(0, 0.4) * lfilter([1 - stay], [1, -stay], curve)
    scale = 2.355 * width / np.ptp(x[curve > curve.max() / 2])
    shape = np.interp(times, peak + (x - x[curve.argmax()]) * scale, curve / curve.max(), 0, 0)
    phases = (times - peak) / width * random.uniform(0.7, 3, (4, 1)) + random.uniform(0, 7, (4, 1))
    wiggles = wiggle * np.sin(phases).sum(axis=0) / 2**0.5
    return shape * (1 + wiggles + scatter * random.normal(size=len(times)))


def bottles(random, peak, width):
    """The times of a few dozen hand samples: closest on the rise, and with no baseline."""
    count = random.integers(14, 40)
    spacing = np.linspace(0, 1, count) + random.uniform(-0.3, 0.3, count) / count
    return peak + width * (-2.2 + 7 * spacing + random.uniform(2, 9) * spacing**4)


def hump(random, times, peak, width):
    """Height 1, and any shape at all that rises and falls."""
    x = (times - peak) / width
    match random.integers(6):
        case 0:
            return np.exp(-(x**2) / 2)
        case 1:
            return np.maximum(1 - np.abs(x) / 2.4, 0)
        case 2:
            return (np.abs(x) < 1.2) * 1.0
        case 3:
            return (x > -0.5) * np.exp(-np.abs(x + 0.5) / 3)
        case 4:
            return 1 / (1 + x**2)
    return slug(random, times, peak, width, 0.05, 0.03)


def deployment(random, count, entry, leaving, level):
    """A logger that lies in the air, is put in the water, settles, is knocked, and is taken out."""
    index = np.arange(count)
    since_entry, since_leaving = np.maximum(index - entry, 0), np.maximum(index - leaving, 0)
    settling = random.uniform(-0.15, 0.15) * np.exp(-since_entry / random.uniform(2, 25))
    wet = level * (1 + settling + random.uniform(-0.01, 0.01) * np.sin(index / count * 4))
    dripping = random.uniform(0, 0.5) * np.exp(-since_leaving / 10 ** random.uniform(0, 2.5))
    dry = level * (0.01 + dripping * (index >= leaving))
    values = np.where((index >= entry) & (index < leaving), wet, dry)
    for _ in range(random.integers(4)):
        first = entry + random.integers(2, 40)
        values[first : first + random.integers(1, 8)] *= random.uniform(0.05, 0.8)
    return values


def damaged(random, times, values, allowed, height):
    """The record with one fault, among the samples that `allowed` marks."""
    values, start = values.copy(), random.choice(np.flatnonzero(allowed))
    index, is_early = np.arange(len(times)), allowed[: start + 1].all()
    span = allowed & (index >= start) & (index < start + int(10 ** random.uniform(0, 2.7)))
    outer = index <= start if is_early else index >= start
    size = height * random.choice([-1, 1]) * 10 ** random.uniform(-1, 2)
    match fault := random.integers(8):
        case 0:
            return times[~outer], values[~outer], "cut"
        case 1:
            return times[~span], values[~span], "gap"
        case 2:
            values[span] = random.choice([0, 65535])
        case 3:
            values[outer] += size
        case 4:
            values[span] += size * random.normal(size=span.sum())
        case 5:
            values[span] = values[start]
        case 6:
            values[span] += size * np.sin(index[span] / random.uniform(1, 20))
        case 7:
            values[outer] = abs(size) / 100 * random.normal(size=outer.sum())
    return times, values, f"fault {fault} at {start}, {span.sum()} long, size {size:.3g}"
