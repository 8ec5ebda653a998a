"""What holds for every record. `benchmarks.field` runs the same trials on many more seeds."""

import pytest

from benchmarks import field


@pytest.mark.parametrize(
    ("trial", "count"),
    [
        (field.never_silent, 18),
        (field.local, 10),
        (field.one_slug, 16),
        (field.hand_sampled, 30),
    ],
)
def test_on_simulated_records(trial, count):
    assert [seed for seed in range(count) if not trial(seed)] == []


def test_raw_records_of_a_logger_that_was_handled():
    assert sum(map(field.deployed_logger, range(20, 32))) >= 11


@pytest.mark.parametrize(("name", "count"), [("never silent, real", 5), ("local, real", 3)])
def test_on_real_records(real_data, name, count):
    trial = field.trials_on(real_data)[name]
    assert [seed for seed in range(count) if not trial(seed)] == []
