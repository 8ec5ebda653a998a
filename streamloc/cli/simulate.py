"""`streamloc simulate`: sensors with known releases, to a file, a broker or a pty."""

import math
import shlex
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from streamloc import load_network
from streamloc.cli.event_output import check_outputs
from streamloc.errors import InputError
from streamloc.files import write_atomically
from streamloc.ingest.broker import BrokerOptions
from streamloc.network.describe import ideal_notice
from streamloc.samples import Samples
from streamloc.simulation import Scenario, Simulation, TownSimulation, load_scenario
from streamloc.simulation.live import paced_together
from streamloc.simulation.mqtt_sensor import MqttSensor
from streamloc.simulation.output import as_csv, as_json_lines, write_csv
from streamloc.simulation.pty_sensor import PtySensor
from streamloc.simulation.simulation import SensorRun
from streamloc.simulation.targets import make_folder, targets_for
from streamloc.tomlfile import validate


def _key(text: str, metavar: str | None = None, *flag: str) -> Any:
    return typer.Option(*flag, help=text, metavar=metavar, rich_help_panel="Scenario")


def _live(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Live targets")


def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    to: Annotated[
        str,
        typer.Option(
            metavar="TARGET",
            help="A CSV file, - for stdout, mqtt://host/topic or pty. "
            "For several sensors, a folder, or a name with {sensor} in it.",
        ),
    ],
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the releases as JSON lines.")
    ] = None,
    fault_truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the faults as JSON lines.")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="ID", help="Only this sensor. Default: all.")
    ] = None,
    scenario_file: Annotated[
        Path | None, _key("A scenario file. The flags below override it.", "FILE", "--scenario")
    ] = None,
    seed: Annotated[int | None, _key("Default: 0.", "N")] = None,
    as_built: Annotated[
        bool, _key("A true town that differs from its file.", None, "--as-built")
    ] = False,
    town_seed: Annotated[int | None, _key("Of that town. Default: --seed.", "N")] = None,
    count: Annotated[
        int | None, _key("Of releases. Default: 5, or as fill --duration.", "N")
    ] = None,
    source: Annotated[list[str] | None, _key("Release only here. Repeatable.", "ID")] = None,
    in_turn: Annotated[
        bool, _key("Each source in turn, not at random.", None, "--in-turn")
    ] = False,
    z: Annotated[float | None, _key("Each pulse's norm over the noise sd.", "X")] = None,
    amount: Annotated[float | None, _key("Of each release. Default: log-normal.", "X")] = None,
    lasting: Annotated[float | None, _key("The time that each release takes.", "S")] = None,
    spacing: Annotated[float | None, _key("Mean time between pulses.", "S")] = None,
    duration: Annotated[float | None, _key("Of the whole run.", "S")] = None,
    rate: Annotated[float | None, _key("Samples a second.", "HZ")] = None,
    noise: Annotated[float | None, _key("Sd of the white noise.", "X")] = None,
    baseline: Annotated[float | None, _key("The reading with no tracer.", "X")] = None,
    start: Annotated[float | None, _key("The first time. Default: 0, or now if live.", "S")] = None,
    speed: Annotated[float, _live("Times real time; 0 is as fast as possible.", "X")] = 1.0,
    link: Annotated[Path | None, _live("Also give the pty this fixed name.", "PATH")] = None,
    password_env: Annotated[
        str | None, _live("The variable that holds the broker's password.", "NAME")
    ] = None,
) -> None:
    """Simulate a network's sensors. What you leave out is chosen to suit the network's pulses."""
    if not speed >= 0:
        raise InputError(f"--speed must be 0 or more, not {speed}. Use 1 for real time.")
    if link and to != "pty":
        raise InputError("--link names a pty. Add --to pty, or leave it out.")
    network = load_network(network_file)
    together = sensor is None and len(network.sensors) > 1
    names = [own.id for own in network.sensors] if together else [network.sensor(sensor).id]
    targets = targets_for(to, names)
    is_live = to == "pty" or "://" in to
    live = {name: _live_target(own, link, password_env) for name, own in targets.items() if is_live}
    outputs = {"--truth": truth, "--fault-truth": fault_truth}
    inputs = [file for file in (network_file, scenario_file) if file]
    check_outputs(outputs, inputs)
    scenario = _scenario(
        scenario_file,
        seed=seed,
        as_built=as_built or None,
        town_seed=town_seed,
        count=count,
        sources=source,
        in_turn=in_turn or None,
        z=z,
        amount=amount,
        lasting=lasting,
        spacing=spacing,
        duration=duration,
        rate=rate,
        noise=noise,
        baseline=baseline,
        start=start,
    )
    if is_live and scenario.start is None:
        scenario = scenario.model_copy(update={"start": float(math.floor(time.time()))})
    simulation = (
        TownSimulation(network, scenario) if together else Simulation(network, scenario, sensor)
    )
    runs = simulation.sensors if isinstance(simulation, TownSimulation) else {names[0]: simulation}
    if not is_live and to != "-":
        make_folder(to, targets)
        for target in targets.values():
            check_outputs(outputs | {"--to": Path(target)}, inputs)

    def write_truth() -> None:
        if truth:
            write_atomically(truth, as_json_lines(simulation.releases))
        if fault_truth:
            labels = {name: {"sensor": name} if together else {} for name in runs}
            lines = (as_json_lines(run.faults, **labels[name]) for name, run in runs.items())
            write_atomically(fault_truth, "".join(lines))

    _describe(simulation, list(runs.values()))
    if live:
        with ExitStack() as stack:
            for each in live.values():
                stack.enter_context(each)
            write_truth()
            _play(runs, live, speed)
        return
    for name, run in runs.items():
        if to == "-":
            sys.stdout.writelines(as_csv(run.chunks()))
        else:
            write_csv(Path(targets[name]), _with_progress(run))
    write_truth()
    if together:
        flags = [word for name in names for word in ("--sensor", name)]
        replay = ["streamloc", "replay", str(network_file), *targets.values(), *flags]
        _say(f"To find the incidents:\n  {shlex.join(replay)}")


def _describe(simulation: Simulation | TownSimulation, runs: Sequence[SensorRun]) -> None:
    def span(numbers: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{end(numbers):g}" for end in (min, max)))

    releases = len(simulation.releases)
    sensors = f" at {len(runs)} sensors," * (len(runs) > 1)
    _say(
        f"{releases:,} release{'s' * (releases != 1)} in {simulation.duration:,.0f} s{sensors} at "
        f"{span([run.rate for run in runs])} Hz, with noise of sd "
        f"{span([run.noise for run in runs])}."
    )
    if notice := ideal_notice(simulation.network):
        _say(notice)
    if not simulation.network.ideal and not simulation.scenario.as_built:
        _say("The pipes are just as the file says. For a real town's errors, add --as-built.")


def _live_target(to: str, link: Path | None, password_env: str | None) -> MqttSensor | PtySensor:
    if to == "pty":
        return PtySensor(link)
    try:
        return MqttSensor(to, BrokerOptions(password_env=password_env))
    except InputError as error:
        raise InputError(f"--to: {error}") from None


def _scenario(file: Path | None, **flags: Any) -> Scenario:
    given = {key: value for key, value in flags.items() if value is not None}
    written = load_scenario(file).model_dump(exclude_unset=True) if file else {}
    if given.keys() & {"z", "amount"}:
        for key in "z", "amount", "amount_spread":
            written.pop(key, None)
    try:
        return validate(written | given, Scenario, "")
    except InputError as error:
        message = str(error).splitlines()[0]
        is_about_a_flag = message.startswith(tuple(f"{key}{m}" for key in given for m in ":["))
        key, rest = message.partition(":")[::2]
        flag = f"--{key.replace('_', '-')}:{rest}"
        raise InputError(flag if is_about_a_flag else message) from None


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _progress() -> Progress:
    return Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def _with_progress(simulation: SensorRun) -> Iterator[Samples]:
    with _progress() as progress:
        task = progress.add_task("Simulating", total=simulation.duration)
        for due, block in simulation.deliveries():
            yield block
            progress.update(task, completed=due[-1] if len(due) else None)


def _play(
    runs: Mapping[str, SensorRun], targets: Mapping[str, MqttSensor | PtySensor], speed: float
) -> None:
    duration = max(run.duration for run in runs.values())
    pace = f"for {duration / speed:,.0f} s" if speed else "as fast as they are taken"
    for target in targets.values():
        if isinstance(target, PtySensor):
            print(target.name, flush=True)
            _say("Waiting for a reader to open the port.")
            target.wait_for_reader()
        _say(f"Sending samples to {target.name} {pace}.")
    with _progress() as progress:
        task = progress.add_task("Sending", total=duration)
        for elapsed, sensor, samples in paced_together(runs, speed):
            targets[sensor].send(samples)
            progress.update(task, completed=elapsed)
    for target in targets.values():
        target.drain()
