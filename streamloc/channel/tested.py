"""Narrowing the draws to those that agree with the file's tracer tests.

Each draw is moved to the nearest point that explains the tests, with noise of the tests' own size
added (randomised maximum likelihood). What no test bears on stays as it was drawn.
"""

import math
from dataclasses import replace

import numpy as np

from streamloc.channel.draws import DRAWS, Draws, Passage, leg_terms, place_key, scores
from streamloc.channel.routes import Routes
from streamloc.channel.unsteady import Transport
from streamloc.channel.ways import Ways
from streamloc.network.model import Network
from streamloc.network.parts import Logged, Source, Tested
from streamloc.samples import Floats

_ROUNDS = 10
_LONGEST_STEP = 1.5  # in any one score, since the lag and the tail are far from linear
_NUDGE = 0.02
_REPEAT_SD = 0.05  # of ln(width) between two tests of one route, beyond what the flow explains
_REPEAT_TIME_SD = 0.03  # likewise for the travel time: sewer reaches repeated within 5 %
_POURING = 5.0  # s: no bucket is emptied, or timed, more sharply
_SLOPE_STEP = 0.1


def conditioned(draws: Draws) -> Draws:
    if draws.network.ideal or not draws.network.tracer_tests:
        return draws
    problem = _Problem(draws)
    prior = current = problem.start
    noise = scores("tests", len(problem.errors))
    for _ in range(_ROUNDS):
        misfit, slopes = problem.linearised(current)
        wanted = noise - misfit + np.einsum("kop,pk->ok", slopes, current - prior)
        gram = slopes @ slopes.transpose(0, 2, 1) + np.eye(len(misfit))
        pull = np.linalg.solve(gram, wanted.T[:, :, None])[:, :, 0]
        step = prior + np.einsum("kop,ko->pk", slopes, pull) - current
        current = current + step / np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
    return problem.draws(current)


class _Route:
    """From a test's release to one of its loggers, by the fullest way."""

    def __init__(self, network: Network, test: Tested, logged: Logged) -> None:
        source = Source("tracer", test.place, 1.0, 0.0)
        ways = Ways(Routes(network, logged.sensor, (source,)), 0.0)
        legs = ways.path(0)
        self.test, self.logged = test, logged
        self.pipes = [leg.pipe for leg in legs]
        self.lengths = np.array([leg.length for leg in legs])
        self.passage = Passage.from_sums(leg_terms(legs).sum(axis=0, keepdims=True))
        transport, log_flow = Transport(network, ways), np.log(test.flow)
        self._log_ratios, beyond = (
            np.log(transport.steady(log_flow + more))[:, :1] for more in (0, _SLOPE_STEP)
        )
        self._slopes = (beyond - self._log_ratios) / _SLOPE_STEP

    def predicted(self, draws: Draws, cumulants: Floats, flow: Floats, clock: Floats) -> Floats:
        """ln(width) and the peak's time, for scores of the test's own flow and release time."""
        stray = draws.network.file.flow_uncertainty * flow
        time, variance = np.exp(self._log_ratios + self._slopes * stray)
        ratios = np.stack([time, variance, variance**2 / time])
        hump = draws.hump((cumulants * ratios)[None], self.passage, draws.lag(self.logged.sensor))
        slower, wider = draws.flow_response(np.log(np.array([self.test.flow])))
        peak = hump.peak[0] * np.exp(slower) + self.test.time_error * clock
        return np.stack([np.log(hump.width[0]) + wider, peak])


class _Problem:
    """All the scores that the tests bear on, as rows of one array."""

    def __init__(self, draws: Draws) -> None:
        self._draws, network = draws, draws.network
        tests = network.tracer_tests
        self._routes = [_Route(network, test, each) for test in tests for each in test.loggers]
        self._test_of = [number for number, test in enumerate(tests) for _ in test.loggers]
        places = {place_key(r.logged.sensor.place): r.logged.sensor.place for r in self._routes}
        self._places = list(places)
        self._pipes = np.unique(np.concatenate([draws.rows(r.pipes) for r in self._routes]))
        parts = [
            draws.shared,
            np.array([draws.lag_scores(place) for place in places.values()]),
            scores("test flows", len(tests)),
            scores("test clocks", len(tests)),
            draws.velocity[self._pipes],
            draws.dispersion[self._pipes],
        ]
        self.start = np.vstack(parts)
        self._ends = np.cumsum([len(part) for part in parts])[:-1]
        self._seen = np.array([(np.log(r.logged.width), r.logged.peak) for r in self._routes])
        self.errors = np.array(
            [(np.hypot(r.logged.width_error, _REPEAT_SD), _peak_error(r)) for r in self._routes]
        ).ravel()

    def draws(self, values: Floats) -> Draws:
        *_, own_velocity, own_dispersion = np.split(values, self._ends)
        velocity, dispersion = self._draws.velocity.copy(), self._draws.dispersion.copy()
        velocity[self._pipes], dispersion[self._pipes] = own_velocity, own_dispersion
        return replace(self._with_shared(values), velocity=velocity, dispersion=dispersion)

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """Misfits in sd, as (observation, draw), and slopes, as (draw, observation, score)."""
        draws = self.draws(values)
        slopes = np.zeros((len(self._routes), 2, len(values), DRAWS), dtype=np.float32)
        misfit = np.zeros((len(self._routes), 2, DRAWS))
        for number, route in enumerate(self._routes):
            by_pipe = draws.cumulants(route.pipes, route.lengths)
            total = by_pipe.sum(axis=0)
            predicted = self._predicted(number, values, total)
            misfit[number] = predicted - self._seen[number, :, None]
            for row in self._shared_rows(number):
                nudged = values[: self._ends[3]].copy()
                nudged[row] += _NUDGE
                change = self._predicted(number, nudged, total) - predicted
                slopes[number, :, row] = change / _NUDGE
            # Pipes act through the three cumulants alone, so the chain rule gives their slopes.
            nudges = 1 + _NUDGE * np.eye(3)[:, :, None]
            changes = [self._predicted(number, values, total * by) - predicted for by in nudges]
            parts = np.einsum("cok,pck->copk", np.array(changes) / _NUDGE, by_pipe / total)
            rows = np.searchsorted(self._pipes, draws.rows(route.pipes))
            file, (mean, variance, third) = draws.network.file, parts
            by_velocity = -file.pipe_velocity_uncertainty * (mean + 3 * variance + 5 * third)
            by_dispersion = file.pipe_dispersion_uncertainty * (variance + 2 * third)
            slopes[number][:, self._ends[3] + rows] = by_velocity
            slopes[number][:, self._ends[4] + rows] = by_dispersion
        scaled = slopes.reshape(len(self.errors), -1, DRAWS) / self.errors[:, None, None]
        return misfit.reshape(-1, DRAWS) / self.errors[:, None], scaled.transpose(2, 0, 1)

    def _shared_rows(self, number: int) -> list[int]:
        place = self._places.index(place_key(self._routes[number].logged.sensor.place))
        test = self._test_of[number]
        own = [self._ends[0] + place, self._ends[1] + test, self._ends[2] + test]
        return [*range(self._ends[0]), *own]

    def _with_shared(self, values: Floats) -> Draws:
        shared, lags, *_ = np.split(values, self._ends)
        return replace(self._draws, shared=shared, lags=dict(zip(self._places, lags, strict=True)))

    def _predicted(self, number: int, values: Floats, cumulants: Floats) -> Floats:
        flow, clock = (values[end + self._test_of[number]] for end in self._ends[1:3])
        return self._routes[number].predicted(self._with_shared(values), cumulants, flow, clock)


def _peak_error(route: _Route) -> float:
    velocities = np.array([pipe.velocity for pipe in route.pipes])
    span = float((route.lengths / velocities).sum()) + route.logged.width
    return math.hypot(_REPEAT_TIME_SD * span, _POURING)
