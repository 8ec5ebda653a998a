"""Kill the service, its brokers and its cable, and feed it garbage; no event may change.

Nor may the last revision of an incident.

Each scenario raises AssertionError on a difference. The tests run them small.
"""

import argparse
import random
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.live_incidents import killed_worker, replayed, uninterrupted_town
from tests.service.harness import TOPIC, Installation, Stream, by_id
from tests.service.town import Town, published_incidents, stored_incidents
from tests.support.mosquitto import Mosquitto
from tests.support.serial_cable import SerialCable
from tests.support.waiting import wait_until

EVENTS = "streamloc/outlet/events"
_INSIDE = 15.0  # seconds either side of a peak; the village's pulses last longer than this
_FEED_SECONDS = 0.5


def uninterrupted(folder: Path, stream: Stream) -> list[dict]:
    with Mosquitto(folder) as broker:
        site = Installation(folder / "uninterrupted", {"input": broker.url(TOPIC)})
        with site:
            site.start()
            broker.publish(TOPIC, stream.payloads)
            site.wait_stored(len(stream))
            site.terminate()
    assert len(site.events()) >= len(stream.releases)
    return site.events()


def kills(
    folder: Path, stream: Stream, expected: list[dict], town: Town, count: int, seed: int = 1
) -> str:
    """SIGKILL while samples flow, while the store is written, and during start-up.

    The service watches the village's outlet and, on another network, the town's sensors.
    """
    chance = random.Random(seed)
    peaks = [stream.peak(number) for number in range(len(stream.releases))]
    cuts = [
        chance.choice(peaks) + chance.randint(-5, 15) if n % 2 else chance.randrange(len(stream))
        for n in range(count)
    ]

    def messages(start: int, end: int) -> list[tuple[str, bytes | str]]:
        """A part of the stream, and as large a part of the town's."""
        first, last = (len(town.messages) * index // len(stream) for index in (start, end))
        return [(TOPIC, payload) for payload in stream.payloads[start:end]] + town.messages[
            first:last
        ]

    peak_times, inside, starting = stream.times[peaks], 0, 0
    with (
        Mosquitto(folder) as broker,
        broker.subscription(EVENTS) as published,
        broker.subscription("streamloc/incidents") as revisions,
    ):
        outlet, output = {"input": broker.url(TOPIC)}, {"mqtt": broker.url("streamloc")}
        writing = {"commit_seconds": 0.01, "checkpoint_seconds": 0.3}
        site = Installation(
            folder / "killed", outlet, *town.entries(broker), output=output, store=writing
        )
        with site, broker.client() as sensor:
            sent, start_up = 0, 0.0
            for life, cut in enumerate(sorted(cuts)):
                began = time.monotonic()
                site.launch()
                if life and chance.random() < 0.15:
                    starting += 1
                    delay = start_up * chance.uniform(0.6, 1.0)
                else:
                    site.wait_started()
                    start_up = time.monotonic() - began
                    delay = chance.uniform(0, 2 * _FEED_SECONDS)
                feeder = threading.Thread(target=_feed, args=(sensor, messages(sent, cut)))
                feeder.start()
                time.sleep(delay)
                assert site.process.poll() is None, site.log_text
                site.kill()
                feeder.join()
                sent = cut
                last = site.stored_times()[-1:]
                inside += bool(len(last) and np.abs(peak_times - last).min() < _INSIDE)
            # A replay ends with the end of its recordings, which here is a silence.
            site.configure(outlet, *town.entries(broker, silence_timeout=2.0), output=output)
            site.start()
            _feed(sensor, messages(sent, len(stream)))
            wait_until(
                lambda: published_incidents(revisions) == town.incidents,
                lambda: town.unlike(published_incidents(revisions)),
            )
            _finish(site, stream, expected, published)
    assert stored_incidents(site) == town.incidents, "the stored incidents differ"
    redelivered = sum(line["reason"] == "redelivered" for line in site.logged("skipped"))
    return (
        f"{count} kills ({inside} inside a pulse, {starting} during start-up, {redelivered} "
        f"followed by redelivery): {len(expected)} events and {len(stream):,} samples equal, "
        f"{len(published) - len(expected)} published twice; {len(town.incidents)} incidents "
        f"equal, after {len(revisions)} revisions"
    )


def broker_restarts(folder: Path, stream: Stream, expected: list[dict], count: int) -> str:
    """One broker for input and output, absent at the start and restarted inside pulses."""
    with Mosquitto(folder, persistence=True) as broker, broker.subscription(EVENTS, "crew") as got:
        site = Installation(
            folder / "restarts",
            {"input": broker.url(TOPIC)},
            output={"mqtt": broker.url("streamloc")},
        )
        with site:
            broker.stop()
            site.start(connected=False)
            assert site.health()[0] == 503
            broker.start()
            site.wait_started()
            sent = 0
            for number in range(count):
                broker.publish(TOPIC, stream.payloads[sent : stream.peak(number)])
                sent = stream.peak(number)
                broker.restart()
                site.wait_metric("input_reconnects_total", number + 1)
            broker.publish(TOPIC, stream.payloads[sent:])
            _finish(site, stream, expected, got)
    return f"{count} broker restarts inside pulses: {len(expected)} events equal"


def output_down(folder: Path, stream: Stream, expected: list[dict]) -> str:
    """The output broker is away for every event, and the service is killed meanwhile."""
    with Mosquitto(folder) as source, Mosquitto(folder, persistence=True) as output:
        site = Installation(
            folder / "outage", {"input": source.url(TOPIC)}, output={"mqtt": output.url()}
        )
        with site, output.subscription(EVENTS, "crew") as published:
            site.start()
            output.stop()
            source.publish(TOPIC, stream.payloads)
            site.wait_metric("outbox_events", len(expected))
            assert site.health()[0] == 503
            site.kill()
            site.start()
            assert not published
            output.start()
            _finish(site, stream, expected, published)
    return f"output broker down for {len(expected)} events, and a kill: all delivered in order"


def serial_unplugs(folder: Path, stream: Stream, expected: list[dict], count: int) -> str:
    """The port is absent at the start, and pulled out inside pulses."""
    cable = SerialCable(folder)
    with Mosquitto(folder) as broker, broker.subscription(EVENTS) as published:
        site = Installation(folder / "serial", {"input": cable.url}, output={"mqtt": broker.url()})
        with site:
            site.start(connected=False)
            sent = 0
            for cut in [*map(stream.peak, range(count)), len(stream)]:
                with cable:
                    site.wait_metric("input_connected", 1)
                    cable.write(b"".join(stream.lines[sent:cut]))
                    site.wait_stored(cut)
                wait_until(lambda: site.metric("input_connected") == 0, "the unplug to show")
                sent = cut
            _finish(site, stream, expected, published)
    return f"{count} serial unplugs inside pulses: {len(expected)} events equal"


def garbage(folder: Path, stream: Stream, expected: list[dict], seed: int = 1) -> str:
    """One message in ten is garbage, and a few are over the size limit."""
    chance = random.Random(seed)
    kinds = [
        lambda: b"\xff\xfe" + chance.randbytes(chance.randrange(40)),
        lambda: b'{"t": 17, "value": "\xc3\x28"}',
        lambda: chance.choice(stream.payloads)[: chance.randrange(1, 20)],
        lambda: b'{"t": 1790000000, "value": NaN}',
        lambda: b'{"t": 1790000000, "value": 1e999}',
        lambda: b'{"t": "never", "value": 3}',
        lambda: b"[" * 5000,
        lambda: b"null",
        lambda: b"",
    ]
    junk = [chance.choice(kinds)() for _ in range(len(stream) // 9)]
    junk += [b"9" * 2_000_000 for _ in range(1 + len(stream) // 2000)]
    mixed = list(stream.payloads)
    for payload in junk:
        mixed.insert(chance.randrange(len(mixed)), payload)
    with Mosquitto(folder) as broker, broker.subscription(EVENTS) as published:
        site = Installation(
            folder / "garbage", {"input": broker.url(TOPIC)}, output={"mqtt": broker.url()}
        )
        with site:
            site.start()
            broker.publish(TOPIC, mixed)
            site.wait_stored(len(stream))
            site.wait_metric("rejected_total", len(junk))
            assert site.metric("rejected_total") == len(junk)
            assert site.metric("rejected_total", reason="too_large") >= 1
            _finish(site, stream, expected, published)
    lines = len(site.logged("skipped"))
    assert 0 < lines < 30
    return (
        f"{len(junk):,} bad messages among {len(mixed):,}, all counted, in {lines} log lines: "
        f"{len(expected)} events equal"
    )


def _feed(sensor, messages: list[tuple[str, bytes | str]]) -> None:
    pieces = np.array_split(np.arange(len(messages)), 25)
    for piece in pieces:
        for index in piece:
            sensor.publish(*messages[index], 1)
        time.sleep(_FEED_SECONDS / len(pieces))


def _finish(site: Installation, stream: Stream, expected: list[dict], published: list) -> None:
    site.wait_stored(len(stream))
    wait_until(
        lambda: len(by_id(published)) >= len(expected) and site.metric("outbox_events") == 0,
        lambda: f"{len(expected)} events, not {len(by_id(published))}: {site.log_text[-3000:]}",
    )
    site.terminate()
    assert np.array_equal(site.stored_times(), stream.times), "samples were lost or repeated"
    stored = [event for event in site.events() if event["sensor"] == "outlet"]
    assert stored == expected, "the stored events differ"
    assert by_id(published) == expected, "the published events differ"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    stream = Stream(count=50, seed=options.seed)
    with tempfile.TemporaryDirectory() as name:
        given = Path(name), stream, uninterrupted(Path(name), stream)
        town = Town(Path(name), manholes=400, sensors=8, releases=12, seed=options.seed)
        assert replayed(Path(name), town) == uninterrupted_town(Path(name), town) == town.incidents
        print(kills(*given, town, options.kills, options.seed), flush=True)
        print(killed_worker(Path(name), town), flush=True)
        print(broker_restarts(*given, 20), flush=True)
        print(output_down(*given), flush=True)
        print(serial_unplugs(*given, 20), flush=True)
        print(garbage(*given, options.seed), flush=True)


if __name__ == "__main__":
    main()
