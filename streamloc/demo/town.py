"""The demo of a town as built, whose sensors are read together."""

import itertools
import time
from contextlib import ExitStack

from rich.console import Console

from streamloc.data import TOWN
from streamloc.demo.rig import DemoFailed, Rig, has_broker
from streamloc.demo.town_board import TownBoard
from streamloc.network.file import load_network
from streamloc.network.model import Network
from streamloc.network.plain_words import describe_length
from streamloc.simulation import Scenario, TownSimulation
from streamloc.simulation.live import paced_together

_RELEASES = 4
_RATE = 0.2  # Hz
_Z = 50, 500  # at the last sensor
_DAY = 86_400
_MORNING = 7 * 3600  # flows follow the clock, so a fixed hour lets a seed repeat itself
_AFTERMATH = 3600.0  # s after the last pulse, in which the silent sensors become sure
_PLAY_TIME = 15.0  # s
_PATIENCE = 30.0  # s in which the service makes no progress
_CALM = 1.0  # s after the last sample is in, for the last revisions to come out
_LATER_SPEED = 60.0
_POLL = 0.1


def run_town_demo(console: Console, *, seed: int, keep_running: bool, use_pty: bool) -> None:
    """Raises `DemoFailed` unless every release gives an incident."""
    network = load_network(TOWN)
    yesterday = (time.time() // _DAY - 1) * _DAY
    town = _round(network, seed, seed, yesterday + _MORNING)
    use_broker = not use_pty and has_broker()
    length = describe_length(sum(pipe.length for pipe in network.pipes))
    console.print(
        f"A made-up town has {len(network.sources)} manholes, {length} of pipe and "
        f"{len(network.sensors)} simulated sensors.\n"
        "As in a real one, the true velocities and dispersions are not those on file.\n"
        f"{_RELEASES} times, something is released. The service is not told where or when."
    )
    with ExitStack() as stack:
        rig = Rig(stack, TOWN, dict.fromkeys(town.sensors, _RATE), "incidents", use_broker)
        console.print(
            f"{town.duration / 3600:.0f} hours of samples at {_RATE:g} Hz go by in "
            f"{_PLAY_TIME:.0f} s, through {'an embedded MQTT broker' if use_broker else 'ptys'}."
        )
        if keep_running:
            console.print(f"Monitor page: {rig.service.url}/")
        board = _play(town, town.duration / _PLAY_TIME, rig, TownBoard(console, network))
        if missed := board.compare(town.releases):
            raise DemoFailed(f"no incident came for {missed} of the releases.")
        if not keep_running:
            console.print("To watch it on the monitor page: streamloc demo --town --keep-running")
            return
        console.print(
            f"Going on at {_LATER_SPEED:g} times real time, until Ctrl-C. "
            f"Monitor page: {rig.service.url}/"
        )
        for later_seed in itertools.count(seed + 1):
            start = town.start + round(town.duration * _RATE) / _RATE
            town = _round(network, later_seed, seed, start, lead_in=0.0)
            _play(town, _LATER_SPEED, rig, board).compare(town.releases)


def _round(
    network: Network, seed: int, town_seed: int, start: float, lead_in: float | None = None
) -> TownSimulation:
    scenario = Scenario(
        as_built=True,
        town_seed=town_seed,
        seed=seed,
        start=start,
        lead_in=lead_in,
        count=_RELEASES,
        rate=_RATE,
        z=_Z,
        baseline=800.0,
        noise=2.0,
    )
    duration = TownSimulation(network, scenario).duration + _AFTERMATH
    return TownSimulation(network, scenario.model_copy(update={"duration": duration}))


def _play(town: TownSimulation, speed: float, rig: Rig, board: TownBoard) -> TownBoard:
    polled, last_times = 0.0, {}
    for _, sensor, samples in paced_together(town.sensors, speed):
        rig.sensors[sensor].send(samples)
        if len(samples.times):
            last_times[sensor] = float(samples.times[-1])
        if time.monotonic() > polled + _POLL:
            board.show(rig.news())
            polled = time.monotonic()
    _wait_for_the_service(rig, board, last_times)
    return board


def _wait_for_the_service(rig: Rig, board: TownBoard, last_times: dict[str, float]) -> None:
    """Until it has read every sample, and has nothing more to say."""
    progress, changed_at = None, time.monotonic()
    while True:
        board.show(rig.news())
        status = rig.service.status()
        behind = sum(last_times[each.id] - (each.last_time or 0.0) for each in status.sensors)
        if (now := (behind, status.outbox, board.revisions)) != progress:
            progress, changed_at = now, time.monotonic()
        is_through = behind < 1 / _RATE and not status.outbox
        if time.monotonic() > changed_at + (_CALM if is_through else _PATIENCE):
            return
        time.sleep(_POLL)
