"""What links and senders do to the order of a stream."""

import numpy as np


def disordered(times, lateness, random, spared=()):
    """Indices in order of arrival, with repeats. None comes more than `lateness` seconds late.

    No sample that is `spared` is late by over half a minute.
    """
    count, step = len(times), np.median(np.diff(times))

    def stretch(longest):
        first = random.integers(count)
        return np.arange(first, min(first + 2 + random.integers(longest / step), count))

    delays = np.zeros(count)
    for _ in range(3):
        shuffled, backlog, interleaved = stretch(600), stretch(lateness / 2), stretch(lateness / 2)
        delays[shuffled] = random.uniform(0, 30, len(shuffled))
        delays[backlog] = times[backlog[-1]] + random.uniform(0, lateness / 2) - times[backlog]
        delays[interleaved] = random.uniform(0.5, 0.99) * lateness
    spared = np.asarray(spared, dtype=int)
    delays[spared] = np.minimum(delays[spared], random.uniform(0, 30, len(spared)))
    arrivals, indices = [times + delays], [np.arange(count)]
    for _ in range(3):
        again = stretch(lateness / 2)
        arrivals.append(np.full(len(again), times[again[-1]] + random.uniform(0, lateness / 3)))
        indices.append(again)
    return np.concatenate(indices)[np.argsort(np.concatenate(arrivals), kind="stable")]
