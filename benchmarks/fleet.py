"""What an outlet costs a fleet, and what 100,000 would cost if that held.

python -m benchmarks.fleet [--outlets 600] [--seconds 60]

Outlets send at 2 Hz in real time, through mosquitto, a bridge, Tansu and one worker. The run is
made twice, with a sixth of the outlets and with all, and the difference is put down to the extra
outlets. The peers are a bare paho subscriber and bare detectors, on the same samples.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

from streamloc import Detector, load_network
from streamloc.data import VILLAGE
from streamloc.fleet.records import encode_samples
from streamloc.samples import Samples
from streamloc.service.records import RECORD, pack
from streamloc.service.rewinding import RewindingDetector
from tests.support.kafka import Fleet, Kafka
from tests.support.mosquitto import Mosquitto
from tests.support.sites import write_site

RATE = 2.0
UTILITY = 100_000  # outlets
WARM = 17_000  # samples, after which a sensor's window and its anchor have stopped growing
PUSH = 8  # samples that a worker gathers
SAMPLES, WORKERS = "streamloc.samples", "streamloc.workers"
STATE = f"changelog__{WORKERS}--{SAMPLES}--default"

BARE_SUBSCRIBER = """
import sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("sewer/+/ec", 1)
client.on_message = lambda *_: None
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def noise(outlet, first, stop):
    """Samples by their number; the live ones start at 0."""
    values = np.random.default_rng([outlet, first + 10**6]).normal(800, 1, stop - first)
    return Samples(1.78e9 + np.arange(first, stop) / RATE, values)


def warm_detector(outlet):
    detector = Detector(load_network(VILLAGE), RATE)
    detector.push(*noise(outlet, -WARM, 0))
    return detector


def histories(outlets):
    """Records that warm every detector, and spread their next snapshots evenly over time."""
    state = RewindingDetector(lambda: Detector(load_network(VILLAGE), RATE), RATE)
    state.sorter.add(noise(0, -WARM, 0))
    state.advance()
    state.move_anchor()
    between = len(state.snapshot()) // RECORD.size
    for outlet in range(outlets):
        since = 1 + int(between * (outlet + 0.5) / outlets)
        for first, stop in (-since - WARM, -since), (-since, 0):
            for value in encode_samples(os.urandom(8), pack(noise(outlet, first, stop))):
                yield {"key": f"o{outlet}", "value": value}


def send_live(client, live, numbers):
    started = time.monotonic()
    for step, number in enumerate(numbers):
        time.sleep(max(started + step / RATE - time.monotonic(), 0))
        for outlet, (times, values, _) in enumerate(live):
            payload = f'{{"t": {times[number]}, "value": {values[number]:.2f}}}'
            client.publish(f"sewer/o{outlet}/ec", payload, qos=1)


def bytes_since(kafka, topic, ends):
    return sum(
        len(record.key()) + len(record.value()) + sum(len(k) + len(v) for k, v in headers)
        for record in kafka.records(topic)
        if record.offset() >= ends[record.partition()]
        for headers in [record.headers() or ()]
    )


def run(outlets, seconds):
    """Totals for this many outlets: cores, bytes, and bytes or records a second."""
    count = round(seconds * RATE)
    live = [noise(outlet, 0, PUSH + count) for outlet in range(outlets)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka, broker = stack.enter_context(Kafka(folder)), stack.enter_context(Mosquitto(folder))
        site = write_site(
            folder,
            {"id": None, "input": broker.url("sewer/+/ec"), "max_sensors": outlets}
            | {"silence_timeout": 3600.0},
        )
        fleet = stack.enter_context(Fleet(kafka, site))
        bridge, worker = fleet.start("bridge"), fleet.start("worker")
        bare = subprocess.Popen([sys.executable, "-c", BARE_SUBSCRIBER, str(broker.port)])
        stack.enter_context(bare)
        stack.callback(bare.kill)
        named = {"bridge": bridge.process, "worker": worker.process, "subscriber": bare}
        processes = {name: psutil.Process(process.pid) for name, process in named.items()}

        def settle():
            time.sleep(2)  # the bridge gathers for a second
            fleet.wait(
                lambda: time.sleep(0.5) or kafka.committed(WORKERS, SAMPLES) == kafka.ends(SAMPLES),
                "the worker to catch up",
                timeout=900,
            )
            return {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}

        fleet.wait(lambda: bridge.logged("started") and worker.logged("started"), "the fleet")
        kafka.produce(SAMPLES, histories(outlets))
        client = stack.enter_context(broker.client())
        send_live(client, live, range(PUSH))
        before = settle()
        ends = {topic: kafka.ends(topic) for topic in (SAMPLES, STATE)}
        send_live(client, live, range(PUSH, PUSH + count))
        after = settle()

        sizes = [
            len(record.value()) // RECORD.size
            for record in kafka.records(SAMPLES)
            if record.offset() >= ends[SAMPLES][record.partition()]
        ]
        assert sum(sizes) == outlets * count, "not every sample came through"
        assert not worker.logged("sensor failed"), worker.log
        stored = {record.key(): len(record.value()) for record in kafka.records(STATE)}
        return {
            **{name: (after[name] - before[name]) / seconds for name in processes},
            "memory": processes["worker"].memory_info().rss,
            "records": len(sizes) / seconds,
            "samples topic": bytes_since(kafka, SAMPLES, ends[SAMPLES]) / seconds,
            "changelog": bytes_since(kafka, STATE, ends[STATE]) / seconds,
            "state": sum(stored.values()),
        }


def bare_detector_cores(seconds, outlets=50):
    """For one outlet, pushed as a worker pushes."""
    count = round(seconds * RATE)
    work = [(warm_detector(outlet), noise(outlet, 0, count)) for outlet in range(outlets)]
    started = time.process_time()
    for first in range(0, count, PUSH):
        for detector, (times, values, _) in work:
            detector.push(times[first : first + PUSH], values[first : first + PUSH])
    return (time.process_time() - started) / seconds / outlets


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--outlets", type=int, default=600)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    few, many = options.outlets // 6, options.outlets
    small, large = run(few, options.seconds), run(many, options.seconds)
    each = {name: (large[name] - small[name]) / (many - few) for name in large}
    detector = bare_detector_cores(options.seconds)

    print(f"{'':32}{f'{few} outlets':>14}{f'{many} outlets':>14}{'100,000 (extrapolated)':>25}")
    for name, label, scale in [
        ("worker", "worker, cores", 1),
        ("memory", "worker memory, MB", 1e6),
        ("bridge", "bridge, cores", 1),
        ("records", "samples topic, records/s", 1),
        ("samples topic", "samples topic, MB/s", 1e6),
        ("changelog", "changelog, MB/s", 1e6),
        ("state", "state, MB", 1e6),
    ]:
        figures = small[name] / scale, large[name] / scale, UTILITY * each[name] / scale
        print("{:32}{:14.3f}{:14.3f}{:25,.1f}".format(label, *figures))
    print(f"worker's CPU over bare detectors':   {each['worker'] / detector:.1f}")
    print(f"bridge's CPU over bare subscriber's: {each['bridge'] / each['subscriber']:.1f}")


if __name__ == "__main__":
    main()
