"""`streamloc fleet`: many outlets, shared among workers through Kafka."""

import signal
import warnings
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamloc.errors import import_extra
from streamloc.service.logs import configure_logs
from streamloc.service.site import Http, load_site
from streamloc.tomlfile import validate

command = typer.Typer(
    help="Watch many outlets with workers that share them through Kafka.", no_args_is_help=True
)

_ROLES = {
    "bridge": "Read the site's sensors and write their samples to Kafka.",
    "worker": "Find events and incidents in a share of the samples. Run as many as you need.",
    "publisher": "Publish the events and incidents in Kafka to the site's MQTT output.",
}


def _run_role(
    context: typer.Context,
    site_file: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    kafka: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Kafka's brokers, with commas between.")
    ] = "127.0.0.1:9092",
    prefix: Annotated[
        str, typer.Option(help="Names the fleet's Kafka topics and consumer groups.")
    ] = "streamloc",
    partitions: Annotated[
        int,
        typer.Option(min=1, max=10_000, help="For new topics. No more workers than this get work."),
    ] = 12,
    kafka_config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="librdkafka properties, such as a login, as key=value."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where /healthz and /metrics are served, or 'off'. Default: the site's address, "
            "or the next free port.",
        ),
    ] = None,
) -> None:
    role = str(context.command.name)
    with warnings.catch_warnings(record=True):  # a dependency's, which would break the JSON log
        import_extra("quixstreams" if role == "worker" else "confluent_kafka", "fleet", "The fleet")
    from streamloc.fleet.cluster import read_cluster
    from streamloc.fleet.process import FleetFailed, Stop, run_role

    configure_logs()
    site = load_site(site_file)
    cluster = read_cluster(kafka, prefix, partitions, kafka_config)
    chosen = {"listen": listen, "hosts": site.http.hosts}
    http = None if listen is None else validate(chosen, Http, "--listen")
    stop = Stop()

    def on_signal(number: int, _frame: object) -> None:
        stop.wanted = True
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    try:
        run_role(role, site, cluster, stop, http)
    except FleetFailed as failure:
        structlog.get_logger().critical("fleet failed", cause=str(failure))
        raise typer.Exit(1) from None


for _role, _help in _ROLES.items():
    command.command(_role, help=_help)(_run_role)
