"""`streamloc check`: a dry run of a site file."""

import math
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from streamloc.errors import InputError
from streamloc.ingest.batches import Part
from streamloc.ingest.broker import Broker, make_client
from streamloc.ingest.failures import LinkFailure, explain
from streamloc.ingest.mailbox import Message
from streamloc.ingest.survey import Sighting, Survey, survey_inputs
from streamloc.service.networks import Networks
from streamloc.service.site import Output, Sensor, Site, load_site
from streamloc.service.terms import negotiate

_SENSORS_IN_FULL = 10
_RATE_TOLERANCE = 1.2
_CLOCK_TOLERANCE = 300.0
_OK, _WARNING, _FAILED = "ok", "warning", "FAILED"

Finding = tuple[str, str]  # a verdict, or nothing for a line of detail, and its text


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    samples: Annotated[
        int, typer.Option(min=1, max=10_000, help="Samples to wait for from each sensor.")
    ] = 5,
    timeout: Annotated[
        float | None,
        typer.Option(min=0, help="Seconds to listen. Default: 10 to 60, by the slowest rate."),
    ] = None,
) -> None:
    """Validate a site file, connect, and show the first samples. Publishes and stores nothing."""
    site = load_site(site_file)
    networks = Networks()
    detectors = {}  # kept, so that sensors on equal networks share the work

    def try_detector(sensor: Sensor) -> None:
        try:
            if sensor.id not in detectors:
                detectors[sensor.id] = networks.detector(sensor)
        except InputError as error:
            raise InputError(f"{site_file}: sensor '{sensor.id}': {error}") from None

    for sensor in site.fixed_sensors:
        try_detector(sensor)
    networks.check(site)
    if site.output.broker is not None:
        make_client(site.output.broker)
    if timeout is None:
        timeout = min(max(10.0, (samples + 1) / min(entry.rate for entry in site.entries)), 60.0)
    print(f"{site_file} is valid. Listening for up to {timeout:g} s.", file=sys.stderr)
    survey = survey_inputs(site.entries, site.sensor, samples, timeout)
    findings = [*_connections(survey), *_sensors(site, survey, try_detector), *_outputs(site)]
    for verdict, text in findings:
        print(f"{verdict:8} {text}")
    if any(verdict == _FAILED for verdict, _ in findings):
        raise typer.Exit(1)


def _connections(survey: Survey) -> Iterator[Finding]:
    for status in survey.statuses:
        if status.error:
            yield _FAILED, f"input {status.name}: {status.error}"
        elif status.connected:
            yield _OK, f"input {status.name}: connected"
            for warning in status.warnings.values():
                yield _WARNING, f"input {status.name}: {warning}"
            for name in status.sensors:
                if name not in survey.heard:
                    which = "the wildcard's sensors" if name == "+" else f"sensor {name}"
                    yield (
                        _FAILED,
                        f"{which}: nothing came. Check that it is sending, and its topic or "
                        "its baudrate and poll command, or wait longer with --timeout.",
                    )
        else:
            yield _FAILED, f"input {status.name}: no answer yet. Check the address and the network."
    for reason, detail in survey.strays.items():
        yield _WARNING, f"skipped ({reason}): {detail}"


def _sensors(
    site: Site, survey: Survey, try_detector: Callable[[Sensor], None]
) -> Iterator[Finding]:
    for number, (name, sighting) in enumerate(sorted(survey.sightings.items())):
        if (sensor := site.sensor(name)) is None:
            continue
        try_detector(sensor)
        yield from _verdicts(sensor, sighting)
        if number < _SENSORS_IN_FULL:
            for message, part in sighting.first:
                yield from _example(message, part)


def _verdicts(sensor: Sensor, sighting: Sighting) -> Iterator[Finding]:
    name = f"sensor {sensor.id}"
    skipped = ", ".join(f"{count} {reason}" for reason, count in sighting.rejected.most_common())
    skipped = skipped and f"; skipped {skipped}"
    if doubt := sighting.details.get("not_a_clock") or sighting.doubt_of_clock():
        yield _FAILED, f"{name}: {doubt}"
        return
    if not sighting.times:
        yield _FAILED, f"{name}: no sample could be read{skipped}"
        return
    rate = sighting.rate
    measured = "too few to measure the rate" if rate is None else f"measured {rate:.3g} Hz"
    counted = f"{len(sighting.times)} samples, {measured}, configured {sensor.rate:.3g} Hz"
    yield _OK, f"{name}: {counted}{skipped}"
    if rate is not None and not 1 / _RATE_TOLERANCE < rate / sensor.rate < _RATE_TOLERANCE:
        yield (
            _WARNING,
            f"{name}: the rates differ. If this is its usual pace, set rate = {rate:.3g}",
        )
    ahead = sighting.times[-1] - time.time()
    if abs(ahead) > _CLOCK_TOLERANCE and not sighting.untimed:
        yield (
            _WARNING,
            f"{name}: its clock is {abs(ahead):,.0f} s {'ahead of' if ahead > 0 else 'behind'} "
            "this machine's, and events will carry its times. Check timezone and time_unit, or "
            "set time = 'arrival'.",
        )
    if sighting.unkept:
        yield (
            _WARNING,
            f"{name}: it comes at QoS 0, so what it sends while the service is away is "
            "lost. Publish at QoS 1.",
        )
    if sighting.wants_flow and not sighting.flows:
        yield _WARNING, f"{name}: no flow reading came with its samples. Check its flow table."


def _example(message: Message, part: Part) -> Iterator[Finding]:
    if message.payload:
        # As a bytes literal, a sender's control codes cannot reach the terminal.
        more = f" ... ({len(message.payload):,} bytes)" if len(message.payload) > 200 else ""
        yield "", f"  raw      {repr(message.payload[:200])[1:]}{more}"
    quantity = "flow" if part.route and part.route.is_flow else "value"
    for seconds, value, flow in part.readings[:3]:
        when = (
            f"{_show_time(message.received)} (arrival)" if seconds is None else _show_time(seconds)
        )
        with_flow = "" if math.isnan(flow) else f"  flow {flow:.6g}"
        yield "", f"  decoded  {when}  {quantity} {value:.7g}{with_flow}"
    if len(part.readings) > 3:
        yield "", f"           and {len(part.readings) - 3:,} more"
    for problem in part.problems[:1]:
        yield "", f"  skipped  {problem.reason}: {problem.detail}"


def _show_time(seconds: float) -> str:
    if not 1e8 < seconds < 1e10:
        return f"{seconds:.3f} s"
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _outputs(site: Site) -> Iterator[Finding]:
    if (broker := site.output.broker) is None:
        yield _WARNING, "output: there is no [output] mqtt, so events will only be stored"
    else:
        yield from _output_broker(broker, site.output)
    folder = next(p for p in (site.state_dir, *site.state_dir.parents) if os.path.exists(p))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        yield _WARNING, f"state_dir: this user cannot write in {folder}, and the service must"


def _output_broker(broker: Broker, output: Output) -> Iterator[Finding]:
    try:
        terms = negotiate(broker, f"streamloc{secrets.token_hex(7)}", output.will_topic)
    except (LinkFailure, OSError) as error:
        yield _FAILED, f"output {broker}: {explain(error)}"
        return
    yield _OK, f"output {broker}: connected; events go to {output.prefix}/<sensor>/events"
    for drawback in terms.drawbacks():
        yield _WARNING, f"output {broker}: {drawback}"
