"""A town as built: one draw of the true network that a file only estimates."""

import math
from dataclasses import replace

import numpy as np

from streamloc.channel.model import Channel
from streamloc.channel.pumps import cycle
from streamloc.channel.ways import Ways
from streamloc.network.model import Network
from streamloc.network.parts import Logged, Pipe, Sensor, Source, Tested
from streamloc.network.schema import PumpEntry
from streamloc.samples import Floats
from streamloc.simulation.chance import stream
from streamloc.simulation.rebuild import with_pipes
from streamloc.simulation.scenario import Scenario

LASTING = 60.0, 900.0  # s; most discharges that were timed in storm drains took under an hour
_LASTING_SHARE = 0.5
_USUAL_SWING = 2.5  # a town's highest dry-weather flow over its lowest
_STAYS = 10.0, 60.0  # s in the storage zone, in sewer tracer tests
_LAG_SD = 0.5  # of its ln
_REPEAT_SD = 0.08, 0.03  # of a width and a travel time, between two tests of one route
_ROUNDS = 4


def with_real_defaults(scenario: Scenario, network: Network) -> Scenario:
    """What an as-built scenario leaves out is as in a real town, and no longer as in the file."""
    if not scenario.as_built:
        return scenario
    file = network.file
    usual = {"scatter": file.flow_uncertainty, "swing": 1.0 if file.daily_pattern else _USUAL_SWING}
    flow = scenario.flow.model_copy(update=usual | scenario.flow.model_dump(exclude_unset=True))
    keys: dict[str, object] = {"flow": flow}
    if scenario.lasting is None and not any(source.duration for source in network.sources):
        share = _LASTING_SHARE if scenario.lasting_share is None else scenario.lasting_share
        keys |= {"lasting": LASTING, "lasting_share": share}
    return scenario.model_copy(update=keys)


def true_network(network: Network, seed: int, scale: float = 1.0) -> Network:
    """The file's errors, `scale` times as large as it says, drawn to agree with its tracer tests.

    The same seed gives the same pipes wherever the sensors are.
    """
    draw = _Draw(network, seed, scale)
    scores = stream(seed, "pipes").standard_normal((2, 1 + len(network.pipes)))
    if network.tracer_tests and scale:
        scores = draw.agreeing_with_tests(scores)
    return draw.network(scores)


class _Draw:
    """`scores` has a row for velocity and one for dispersion: the network's, then each pipe's."""

    def __init__(self, filed: Network, seed: int, scale: float) -> None:
        self._filed, self._seed, self._scale = filed, seed, scale
        file, random = filed.file, stream(seed, "tail")
        self._ratio = scale * random.uniform(0, file.unknown_storage_ratio)
        self._stay = random.uniform(*_STAYS)
        sds = [
            (file.velocity_uncertainty, file.pipe_velocity_uncertainty),
            (file.dispersion_uncertainty, file.pipe_dispersion_uncertainty),
        ]
        self._sds = scale * np.repeat(sds, [1, len(filed.pipes)], axis=1)

    def network(self, scores: Floats) -> Network:
        logs = scores * self._sds
        factors = np.exp(logs[:, :1] + logs[:, 1:]).T.tolist()
        pipes = [self._pipe(p, *own) for p, own in zip(self._filed.pipes, factors, strict=True)]
        network = replace(
            self._filed,
            file=self._filed.file.model_copy(update={"model": "exact"}),
            sensors=tuple(map(self._probe, self._filed.sensors)),
        )
        return with_pipes(network, pipes)

    def agreeing_with_tests(self, drawn: Floats) -> Floats:
        """The nearest scores that give what the loggers saw, within what a repeat would."""
        tests = self._filed.tracer_tests
        pairs = [(test, logged) for test in tests for logged in test.loggers]
        seen = np.array([(math.log(logged.width), logged.peak) for _, logged in pairs]).ravel()
        clocks = np.array([[own.time_error * (own is t) for own in tests] for t, _ in pairs])
        clocks = np.kron(clocks, [[0.0], [1.0]])
        noise = stream(self._seed, "tests").standard_normal(len(seen) + len(tests))
        scores = drawn
        for _ in range(_ROUNDS):
            town = self.network(scores)
            predicted, slopes, errors = (
                np.concatenate(part)
                for part in zip(*(self._test(town, *pair) for pair in pairs), strict=True)
            )
            doubts = np.hstack([np.diag(errors), clocks])
            wanted = seen + doubts @ noise - predicted + slopes @ (scores - drawn).ravel()
            pull = np.linalg.solve(slopes @ slopes.T + doubts @ doubts.T, wanted)
            scores = drawn + (pull @ slopes).reshape(drawn.shape)
        return scores

    def _test(self, town: Network, test: Tested, logged: Logged) -> tuple[Floats, Floats, Floats]:
        """ln(width) and the peak's time in that town, their slopes by each score, and their sds."""
        source, sensor = Source("tracer", test.place, 1.0, 0.0), self._probe(logged.sensor)
        town = with_pipes(replace(town, sources=(source,), sensors=(sensor,)), town.pipes)
        channel = Channel(town)
        shapes, legs = channel.shapes(test.flow), Ways(channel.routes, 0.0).path(0)
        time, variance = np.zeros((2, self._sds.shape[1]))
        for leg in legs:
            pipe, column = leg.pipe, 1 + self._filed.pipe_numbers[leg.pipe.id]
            velocity = pipe.velocity * test.flow**pipe.velocity_exponent
            time[column] = leg.length / velocity
            variance[column] = 2 * pipe.dispersion * leg.length / velocity**3
        time[0], variance[0] = time.sum(), variance.sum()
        width, peak = float(shapes.width[0]), float(shapes.peak[0])
        share = variance / max(width**2, variance[0])
        slopes = np.array([[-1.5 * share, 0.5 * share], [-time, 0 * time]]) * self._sds
        errors = math.hypot(_REPEAT_SD[0], logged.width_error), _REPEAT_SD[1] * (peak + width)
        return np.array([math.log(width), peak]), slopes.reshape(2, -1), np.array(errors)

    def _pipe(self, pipe: Pipe, faster: float, wider: float) -> Pipe:
        return replace(
            pipe,
            velocity=pipe.velocity * faster,
            dispersion=pipe.dispersion * wider,
            dispersion_stated=True,
            storage_ratio=pipe.storage_ratio or self._ratio,
            storage_time=pipe.storage_time if pipe.storage_ratio else self._stay,
            pump=pipe.pump and self._pump(pipe.pump, pipe.upstream),
        )

    def _pump(self, pump: PumpEntry, well: str) -> PumpEntry:
        known, random = cycle(pump), stream(self._seed, f"well {well}")
        longer, weaker = random.lognormal(0, self._scale * np.r_[known.period_sd, known.ratio_sd])
        keys = {
            "period": known.period * longer,
            "running": pump.running and pump.running * longer,
            "share": -math.expm1(known.log_ratio * weaker),
        }
        return pump.model_copy(update=keys)

    def _probe(self, sensor: Sensor) -> Sensor:
        random = stream(self._seed, f"lag {sensor.place.node}")
        unknown = self._scale * self._filed.file.unknown_lag * random.lognormal(0, _LAG_SD)
        return replace(sensor, lag=math.hypot(sensor.lag, unknown))
