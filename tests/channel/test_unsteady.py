import math

import numpy as np
import pytest

from benchmarks.calibration import reach
from benchmarks.towns import Release
from benchmarks.towns.one_pipe import one_pipe
from streamloc.channel.model import Channel
from streamloc.channel.unsteady import steady_equivalent
from streamloc.sighting import FlowRecord

DAY, HOUR = 86_400.0, 3600.0


def daily(time):
    return 1 - 0.7 * np.cos(2 * np.pi * (time - 3 * HOUR) / DAY)


def readings(flow, until):
    times = np.arange(until - DAY, until + 1, 30.0)
    return FlowRecord(tuple(times), tuple(flow(times)), 0.02)


@pytest.mark.parametrize("told", ["meter", "pattern"])
@pytest.mark.parametrize("hour", [1, 4, 8, 21])
def test_width_and_travel_time_match_a_finite_volume_solver(hour, told):
    pulse = one_pipe(3000, lambda t: 0.3 * daily(t), lambda t: 0.2, Release("x", hour * HOUR), 300)
    values = pulse.values / daily(pulse.times)
    weights = values**8  # the top of a Gaussian, finer than the solver's step
    peak = np.average(pulse.times, weights=weights)
    width = math.sqrt(8 * np.average((pulse.times - peak) ** 2, weights=weights))

    pattern = tuple(daily((np.arange(96) + 0.5) * 900)) if told == "pattern" else ()
    keys = {"ideal": True, "velocity_exponent": 1.0, "daily_pattern": pattern}
    channel = Channel(reach([3000], velocity=0.3, dispersion=0.2, **keys))
    steady = steady_equivalent(channel, readings(daily, peak) if told == "meter" else None, peak)
    shapes = channel.shapes(math.exp(steady.log_flow[0]))
    assert shapes.width[0] == pytest.approx(width, rel=0.03)
    assert peak - shapes.peak[0] - steady.delay[0] == pytest.approx(hour * HOUR, abs=0.3 * width)
    assert steady.arrival_flow == pytest.approx(daily(peak), rel=0.01)


@pytest.mark.parametrize("dispersion", [None, 0.1])
def test_a_constant_reading_is_its_own_equivalent(dispersion):
    channel = Channel(reach([50, 900], velocity=0.5, dispersion=dispersion, ideal=True))
    steady = steady_equivalent(channel, readings(lambda t: 0.4 + 0 * t, 0.0), 0.0)
    assert steady.log_flow == pytest.approx(math.log(0.4), abs=0.005)
    assert steady.delay == pytest.approx(0, abs=1) and steady.flow_sd == pytest.approx(0.02)


def test_the_doubt_covers_a_change_that_runs_down_the_pipe_as_a_wave():
    """By characteristics: each inflow keeps its size, and moves at 13/9 of its own velocity."""
    length, power, starts = 4000.0, 4 / 13, np.arange(-2 * DAY, DAY, 60.0)

    def flow(x, time):
        arrivals = starts + x * (1 - power) / (0.3 * daily(starts) ** power)
        return np.interp(time, arrivals, daily(starts))

    def arrival(time):
        for x in np.arange(10.0, length, 20.0):
            time += 20 / (0.3 * flow(x, time) ** power)
        return time

    channel = Channel(reach([4000], velocity=0.3, dispersion=0.1, ideal=True))
    for hour, doubtful in (4, True), (12, False):
        peak = arrival(hour * HOUR)
        steady = steady_equivalent(channel, readings(lambda t: flow(length, t), peak), peak)
        travel = peak - hour * HOUR
        allowed = 2 * power * steady.flow_sd[0]
        assert abs(math.log(steady.travel_time[0] / travel)) < allowed
        assert (steady.flow_sd[0] > 0.1) == doubtful
