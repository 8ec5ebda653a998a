import json
import math
import random
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamloc.ingest.payloads import Decoder
from streamloc.ingest.payloads.layouts import LAYOUTS
from streamloc.ingest.settings import PayloadSettings
from tests.support.sites import consuming, write_site

T = 1777888800  # 2026-05-04T10:00:00Z
ARRIVAL = None

# name: (keys, payload, [(time, value), ...])
SENDERS = {
    "default": ({}, '{"t": 1777888800.5, "value": 812.4}', [(T + 0.5, 812.4)]),
    "bare": ({}, "812.4", [(ARRIVAL, 812.4)]),
    "esphome": ({"format": "esphome"}, "812.4", [(ARRIVAL, 812.4)]),
    "atlas": ({"format": "atlas"}, "812.4,438\r*OK\r", [(ARRIVAL, 812.4)]),
    "tasmota": (
        {"format": "tasmota", "value": "ANALOG.A0", "timezone": "Europe/Warsaw"},
        '{"Time":"2026-05-04T10:00:00","ANALOG":{"A0":512}}',
        [(T - 7200, 512)],
    ),
    "senml": (
        {"format": "senml", "value": "out7:ec"},
        '[{"bn":"out7:","bt":1777888800,"n":"ec","v":812.4},{"n":"temp","t":0.5,"v":9},'
        '{"n":"ec","t":1,"v":813},{"bv":800,"n":"ec","t":2,"v":14},{"bn":"x:","n":"ec","v":1}]',
        [(T, 812.4), (T + 1, 813), (T + 2, 814)],
    ),
    "influx": (
        {"format": "influx", "value": "ec raw", "match": {"tags.site": "out 7"}},
        'water,site=out\\ 7 note="a, b=\\"c\\"",ec\\ raw=812.4,n=3i 1777888800000000000\n'
        "water,site=out8 ec\\ raw=1 1777888800000000000\n"
        "water,site=out\\ 7 ec\\ raw=813i 1777888800500000000\n",
        [(T, 812.4), (T + 0.5, 813)],
    ),
    "telegraf": (
        {"format": "telegraf", "value": "ec"},
        '{"name":"water","fields":{"ec":812.4},"timestamp":1777888800}',
        [(T, 812.4)],
    ),
    "telegraf-batch": (
        {"format": "telegraf", "value": "ec"},
        '{"metrics":[{"fields":{"ec":1},"timestamp":1777888800},{"fields":{"cpu":3}},'
        '{"fields":{"ec":2},"timestamp":1777888801},{"fields":{"ec":3},"timestamp":1777888801}]}',
        [(T, 1), (T + 1, 2), (T + 1.5, 3)],
    ),
    "ttn": (
        {"format": "ttn", "value": "ec"},
        '{"received_at":"2026-05-04T10:00:00.123456789Z",'
        '"uplink_message":{"decoded_payload":{"ec":812.4}}}',
        [(T + 0.123456, 812.4)],
    ),
    "ttn-batch": (
        {"format": "ttn", "value": "ec"},
        '{"received_at":"2026-05-04T10:00:00Z","uplink_message":{"decoded_payload":{"ec":[1,2,3]}}}',
        [(T - 1, 1), (T - 0.5, 2), (T, 3)],
    ),
    "senml-units": (
        {"format": "senml", "value": "probe"},
        '[{"bn":"probe","bt":1777888800,"u":"lat","v":60.1},{"u":"Cel","v":9},'
        '{"bu":"S/m","v":0.08},{"t":1,"u":"lon","v":24.3},{"t":1,"v":0.09}]',
        [(T, 0.08), (T + 1, 0.09)],
    ),
    "range-change": ({"unit": "uS/cm"}, '[[1,"998 µS/cm"],[2,"1.5 mS/cm"]]', [(1, 998), (2, 1500)]),
    "with-unit": ({}, "812.4 µS/cm", [(ARRIVAL, 812.4)]),
    "chirpstack": (
        {"format": "chirpstack", "value": "ec"},
        '{"time":"2026-05-04T10:00:00Z","fCnt":9,"object":{"ec":812.4}}',
        [(T, 812.4)],
    ),
    "thingsboard": (
        {"format": "thingsboard", "value": "ec"},
        '[{"ts":1777888800500,"values":{"ec":"813"}},{"ts":1777888800000,"values":{"ec":812.4}}]',
        [(T, 812.4), (T + 0.5, 813)],
    ),
    "csijson": (
        {"format": "csijson", "value": "EC"},
        '{"head":{"fields":[{"name":"Batt"},{"name":"EC"}]},'
        '"data":[{"time":"2026-05-04T10:00:00","vals":[12.1,812.4]}]}',
        [(T, 812.4)],
    ),
    "paths": (
        {"records": "d.rows", "value": "ch[1].v", "time": "at", "scale": 0.5, "offset": -1},
        '{"d":{"rows":[{"at":"2026-05-04 12:00:00+02:00","ch":[{"v":0},{"v":10}]}]}}',
        [(T, 4)],
    ),
    "columns": ({}, '{"t":[1,2],"value":[5,6]}', [(1, 5), (2, 6)]),
    "start-and-values": ({}, '{"t":10,"value":[5,6]}', [(10, 5), (10.5, 6)]),
    "pairs": ({}, "[[1,5],[2,6]]", [(1, 5), (2, 6)]),
    "json-lines": ({}, '{"t":1,"value":5}\r\n{"t":2,"value":6}\r\n', [(1, 5), (2, 6)]),
    "csv": ({}, "\ufeff1,5\n2,6\n\0", [(1, 5), (2, 6)]),
    "field": (
        {"value": 3, "time": 1, "time_unit": "ms", "decimal": ","},
        "1500;7,1;812,4",
        [(1.5, 812.4)],
    ),
    "label": ({"value": "EC"}, "pH: 7.1, EC: 812.4 uS/cm", [(ARRIVAL, 812.4)]),
    "own-time-ignored": ({"time": "arrival"}, '{"t":1.5,"value":5.5}', [(ARRIVAL, 5.5)]),
}


def decode(payload, received=T, **keys):
    data = payload if isinstance(payload, bytes) else payload.encode()
    readings, problems = Decoder(PayloadSettings(**keys), 2.0).decode(data, received)
    return [reading[:2] for reading in readings], [problem.reason for problem in problems]


def test_every_format_has_an_example():
    assert {keys.get("format", "auto") for keys, _, _ in SENDERS.values()} == set(LAYOUTS)


def test_each_sender_is_read_through_a_broker(any_broker, tmp_path):
    broker, version = any_broker
    sensors = [{"id": n, "input": broker.url(n), **version, **s[0]} for n, s in SENDERS.items()]
    with consuming(write_site(tmp_path, *sensors)) as consumer:
        before = time.time()
        broker.publish_each((name, sender[1]) for name, sender in SENDERS.items())
        for name, (_, _, expected) in SENDERS.items():
            assert consumer.take(len(expected), name) == [value for _, value in expected], name
            for got, (wanted, _) in zip(consumer.times[name], expected, strict=True):
                if wanted is ARRIVAL:
                    assert before <= got <= time.time(), name
                else:
                    assert got == pytest.approx(wanted, abs=1e-6, rel=0), name
        assert not consumer.rejected
        assert len(consumer.inputs.status()) == 1


@pytest.mark.parametrize(
    ("payload", "keys", "reason"),
    [
        (b"\xff\xfe8", {}, "invalid_utf8"),
        (b"", {}, "empty"),
        ('{"t": 1, "value": 8', {}, "invalid_json"),
        ('{"t": 1.0, "value": true}', {}, "bad_value"),
        ('{"value": 1' + "0" * 400 + "}", {}, "bad_value"),
        ("8_1", {}, "bad_value"),
        ('{"t": "noon", "value": 1.0}', {}, "bad_time"),
        ('{"t": NaN, "value": 1.0}', {}, "bad_time"),
        ('{"t": 1e300, "value": 1.0}', {}, "bad_time"),
        ('{"value": 1}', {"time": "at"}, "no_time"),
        ("1,2,3", {}, "no_value"),
        ('{"t": [1], "value": [1, 2]}', {}, "bad_layout"),
        ('{"time": "2026-05-04T10:00:00Z"}', {"format": "chirpstack", "value": "ec"}, "no_value"),
        ('[{"n":"a","u":"lat","v":60}]', {"format": "senml", "value": "a"}, "other_unit"),
        (
            '[{"bn":"a","u":"V","v":1},{"u":"Cel","v":9}]',
            {"format": "senml", "value": "a"},
            "other_unit",
        ),
        ("water ec", {"format": "influx", "value": "ec"}, "bad_layout"),
        pytest.param("1" * (2**20 + 1), {}, "too_large", id="bytes"),
        pytest.param("1\n" * 100_001, {}, "too_large", id="samples"),
        pytest.param("[" * 500_000, {}, "too_deep", id="unclosed"),
        pytest.param("[" * 202 + "]" * 202, {}, "too_deep", id="deep"),
    ],
)
def test_what_is_no_sample_gets_one_reason(payload, keys, reason):
    assert decode(payload, **keys) == ([], [reason])


def test_payloads_at_the_limits_are_read():
    assert decode("5".ljust(2**20)) == ([(None, 5)], [])
    assert decode('{"value": 5, "x": ' + "[" * 199 + "]" * 199 + "}") == ([(None, 5)], [])


@pytest.mark.parametrize(
    "payload",
    [
        "nan",
        "-9999",
        '{"t": 1777888800.0, "value": -9999.0}',
        "None",
        "unavailable",
        '{"value": null}',
    ],
)
def test_a_missing_reading_keeps_its_turn(payload):
    [(_, value)], _ = decode(payload)
    assert math.isnan(value)


def test_one_bad_record_spoils_no_other():
    batch = '[{"t":1,"value":5},{"t":2,"value":"x"},{"t":3,"value":7}]'
    assert decode(batch) == ([(1, 5), (3, 7)], ["bad_value"])


def test_relative_senml_times_count_from_arrival():
    pack = '[{"n":"ec","t":-2,"v":1},{"n":"ec","t":-1,"v":2}]'
    assert decode(pack, format="senml", value="ec") == ([(T - 2, 1), (T - 1, 2)], [])


@pytest.mark.parametrize("utc", [1792888200, 1792891800])  # 00:30 and 01:30 on 2026-10-25
def test_the_repeated_hour_is_the_one_near_arrival(utc):
    payload = '{"t": "2026-10-25T02:30:00", "value": 1}'
    assert decode(payload, utc + 3, timezone="Europe/Warsaw") == ([(utc, 1)], [])


@pytest.mark.parametrize("live_first", [False, True])
@pytest.mark.parametrize("down", [-600, 1200, 3000])  # from the start of the first pass
@pytest.mark.parametrize("outage", [1500, 3600, 4000, 20_000])
def test_a_backlog_from_the_repeated_hour_keeps_its_times(down, outage, live_first):
    zone, start = "Europe/Warsaw", 1792886400 + down
    decoder = Decoder(PayloadSettings(timezone=zone), 0.1, last_time=start - 10)
    backlog = list(range(start, start + outage, 10))
    for index, utc in enumerate([start + outage] * live_first + backlog):
        local = datetime.fromtimestamp(utc, ZoneInfo(zone)).replace(tzinfo=None)
        payload = json.dumps({"t": local.isoformat(), "value": 1}).encode()
        if (index, outage, live_first) != (0, 3600, True):  # which has the next one's very stamp
            assert decoder.decode(payload, start + outage + 1)[0][0][0] == utc


@pytest.mark.parametrize("seed", range(5))
def test_seconds_since_boot_are_believed_when_shuffled_or_in_a_backlog_of_batches(seed):
    stamps = [number / 2 for number in range(7200)]
    shuffled = [{"t": t, "value": 1.0} for t in random.Random(seed).sample(stamps, 2000)]
    batches = [{"t": t, "value": [1.0] * 300} for t in stamps[::300]]
    for payloads in shuffled, batches:
        decoder = Decoder(PayloadSettings(), 2.0)
        assert not any(decoder.decode(json.dumps(each).encode(), T)[1] for each in payloads)


@given(st.floats(0, 4e9), st.floats(-800, 7000) | st.floats(1e6, 1e29))
def test_every_default_form_gives_the_exact_numbers(seconds, value):
    record = {"t": seconds, "value": value}
    for payload in json.dumps(record), json.dumps([record]), f"{seconds!r},{value!r}":
        assert decode(payload) == ([(seconds, value)], [])


KEYS = "t value ec n v bt bn bv time ts values fields metrics head data vals name object"
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["ec", "", "1"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=5)
    ),
    max_leaves=12,
)


@settings(max_examples=200)
@given(
    JSON.map(json.dumps).map(str.encode) | st.binary() | st.text('1a,=" \\\n#.;').map(str.encode)
)
@example(b'{"head":{"fields":[{"name":7}]},"data":[{"vals":[1]}]}')
@example(b'{"t":"0001-01-01T00:00:00+23:00","value":1}')
def test_no_payload_raises(payload):
    for keys in [{}, *({"format": name, "value": "ec"} for name in LAYOUTS)]:
        readings, _ = decode(payload, **keys)
        assert all(seconds is None or math.isfinite(seconds) for seconds, _ in readings)
