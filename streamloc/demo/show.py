"""The demo of the village and its one sensor, from its first line to its last."""

import itertools
import time
from contextlib import ExitStack

from rich.console import Console

from streamloc.data import VILLAGE
from streamloc.demo.rig import DemoFailed, Rig, has_broker
from streamloc.demo.scoreboard import Scoreboard
from streamloc.network.file import load_network
from streamloc.network.model import Network
from streamloc.simulation import Scenario, Simulation
from streamloc.simulation.live import paced

_SENSOR = "outlet"
_RELEASES = 8
_Z = 500, 5000  # peaks from a tenth of the baseline to above it
_PLAY_TIME = 8.0  # s
_PATIENCE = 15.0  # s from the last sample to the last event
_LATER_SPEED = 10.0
_POLL = 0.05


def run_demo(console: Console, *, seed: int, keep_running: bool, use_pty: bool) -> None:
    """Raises `DemoFailed` unless every release gives an event."""
    network = load_network(VILLAGE)
    # Begun in the past, so that the last sample is of now.
    duration = _round(network, seed, 0.0).duration
    simulation = _round(network, seed, float(round(time.time() - duration)))
    use_broker = not use_pty and has_broker()
    console.print(
        f"A made-up village of {len(network.sources)} houses drains past one simulated sensor.\n"
        f"{_RELEASES} times, a house releases a tracer. The service is not told which, or when.\n"
        "The network is taken as ideal: exact but for its flow, with instant releases."
    )
    with ExitStack() as stack:
        rig = Rig(stack, VILLAGE, {_SENSOR: simulation.rate}, "events", use_broker)
        way = "an embedded MQTT broker" if use_broker else "a pty"
        console.print(
            f"{duration / 60:.0f} minutes of samples at {simulation.rate:g} Hz go by in "
            f"{_PLAY_TIME:.0f} s, through {way}:\n  {rig.sensors[_SENSOR].name}"
        )
        if not use_broker and not use_pty:
            console.print('The broker extra is not installed. For MQTT: pip install ".[broker]"')
        if keep_running:
            console.print(f"Monitor page: {rig.service.url}/")
        console.print()
        board = Scoreboard(console)
        _play(simulation, duration / _PLAY_TIME, rig, board)
        deadline = time.monotonic() + _PATIENCE
        while board.awaited and time.monotonic() < deadline:
            time.sleep(_POLL)
            board.show(rig.news())
        console.print(f"\n{board.summary()}")
        if board.awaited:
            raise DemoFailed(f"no event came for {len(board.awaited)} of the releases.")
        if not keep_running:
            console.print("To watch it on the monitor page: streamloc demo --keep-running")
            console.print("For a town as built, with several sensors: streamloc demo --town")
            return
        console.print(
            f"Going on at {_LATER_SPEED:g} times real time, until Ctrl-C. "
            f"Monitor page: {rig.service.url}/\n"
        )
        for later_seed in itertools.count(seed + 1):
            start = simulation.start + simulation.count / simulation.rate
            simulation = _round(network, later_seed, start, lead_in=0.0)
            _play(simulation, _LATER_SPEED, rig, board)


def _round(network: Network, seed: int, start: float, lead_in: float | None = None) -> Simulation:
    scenario = Scenario(
        seed=seed, start=start, count=_RELEASES, z=_Z, baseline=800.0, lead_in=lead_in
    )
    return Simulation(network, scenario)


def _play(simulation: Simulation, speed: float, rig: Rig, board: Scoreboard) -> None:
    board.awaited += simulation.releases
    polled = 0.0
    for _, samples in paced(simulation, speed):
        rig.sensors[_SENSOR].send(samples)
        if time.monotonic() > polled + _POLL:
            board.show(rig.news())
            polled = time.monotonic()
