import json

import pytest

from benchmarks.common import reach, releases
from benchmarks.field import SLUGS, real_record


def test_the_two_sewer_recordings(cli, real_data):
    metres = []
    for name in ("upstream", "downstream"):
        network = real_data.parent / "networks" / "sewer-reach.toml"
        run = cli("replay", network, real_data / "sewer-tracer" / f"{name}.csv", "--json")
        (event,) = map(json.loads, run.stdout.splitlines())
        assert event["kind"] == "release" and event["candidates"][0]["probability"] < 0.6
        metres.append(int(event["source"].removesuffix("m")))
    assert metres[1] - metres[0] == pytest.approx(469, abs=150)


@pytest.mark.parametrize(("velocity", "dispersion"), [(0.1, 0.05), (0.15, 0.5)])
@pytest.mark.parametrize("name", SLUGS)
def test_each_stream_recording_gives_its_one_slug(real_data, name, velocity, dispersion):
    network = reach([30, 60, 90, 120, 150], velocity, dispersion)
    record, (peak, width, _) = real_record(real_data / name), SLUGS[name]
    (event,) = releases(record._replace(network=network).events())
    assert event.peak_time == pytest.approx(record.times[peak], abs=width / record.rate)
