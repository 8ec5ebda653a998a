import itertools
import random
import struct
from contextlib import ExitStack

import pytest

from streamloc.ingest.modbus import ModbusLink
from tests.support.modbus_device import ModbusDevice, crc
from tests.support.ports import free_port
from tests.support.serial_cable import SerialCable
from tests.support.sites import consuming, write_site
from tests.support.waiting import wait_until

pytest.importorskip("pymodbus")

HIGH, LOW = struct.unpack(">HH", struct.pack(">f", 812.3125))


@pytest.fixture(params=["tcp", "rtu", "rtu over tcp"])
def serve(request, tmp_path):
    """Put a device on a connection, and give its URL."""

    def start(device):
        if request.param == "rtu":
            cable = stack.enter_context(SerialCable(tmp_path))
            stack.enter_context(device.on_cable(cable))
            return f"modbus+rtu://{cable.path}?baudrate=19200"
        port, rtu = free_port(), request.param != "tcp"
        stack.enter_context(device.on_tcp(port, rtu))
        return f"modbus{'+rtu' * rtu}://127.0.0.1:{port}"

    with ExitStack() as stack:
        yield start


def sensor(url, name="outlet", **registers):
    return {"id": name, "input": url, "rate": 20.0, "modbus": registers}


def test_the_test_device_has_the_standard_checksum():
    assert crc(b"123456789") == struct.pack("<H", 0x4B37)


def test_types_tables_and_word_orders(serve, tmp_path):
    holding = {0: HIGH, 1: LOW, 10: LOW, 11: HIGH, 20: 25}
    url = serve(ModbusDevice(7, holding=holding, input={0: 0xFFFE, 1: 1}))
    flow = {"modbus": {"unit": 7, "address": 20, "type": "uint16"}, "scale": 1e-3}
    site = write_site(
        tmp_path,
        sensor(url, "high", unit=7, address=0) | {"flow": flow},
        sensor(url, "low", unit=7, address=10, word_order="low_first"),
        sensor(url, "short", unit=7, address=0, table="input", type="int16") | {"scale": 0.5},
        sensor(url, "long", unit=7, address=0, table="input", type="uint32"),
    )
    expected = {"high": 812.3125, "low": 812.3125, "short": -1, "long": 0xFFFE0001}
    with consuming(site) as consumer:
        for name, value in expected.items():
            assert consumer.take(2, name)[:2] == [value] * 2
        assert consumer.flows["high"][0] == 0.025
        assert len(consumer.inputs.status()) == 1


@pytest.mark.parametrize("flag", [2, 5, 300])  # beside the value, past a hole, and far away
def test_a_flagged_zero_is_no_sample(serve, tmp_path, flag):
    device = ModbusDevice(holding={0: 0, 1: 0, flag: 3})
    site = write_site(tmp_path, sensor(serve(device), address=0, quality_address=flag))
    with consuming(site) as consumer:
        consumer.take_until(lambda: consumer.rejected["bad_quality"] >= 2)
        assert not consumer.values
        device.tables["holding"][flag] = 0
        assert consumer.take(1)[0] == 0
        assert set(consumer.rejected) == {"bad_quality"}


def test_a_dead_unit_and_a_wrong_register_do_not_stop_the_rest(serve, tmp_path, monkeypatch):
    monkeypatch.setattr(ModbusLink, "answer_timeout", 0.3)
    url = serve(ModbusDevice(holding={0: HIGH, 1: LOW}))
    sensors = sensor(url, "dead", unit=9, address=0), sensor(url, "wrong", address=40001)
    with consuming(write_site(tmp_path, *sensors, sensor(url, address=0))) as consumer:
        assert consumer.take(3)[:3] == [812.3125] * 3
        assert set(consumer.rejected) == {"no_answer", "modbus_error"}


def with_flow(url, **keys):
    """Value and flow have the same length, so only their order tells their answers apart."""
    entry = sensor(url, address=0, type="uint16", **keys) | {"rate": 200.0}
    return entry | {"flow": {"modbus": {"address": 9, "type": "uint16", **keys}}}


def test_late_and_lost_answers_never_pass_for_the_next(serve, tmp_path):
    chance = random.Random(1)
    delays = [chance.choice([0, 0, 0, 0, 0.04, 0.07, 0.12, None]) for _ in range(24)]
    device = ModbusDevice(delays=delays, echoes=True, holding={0: 812, 1: 0, 9: 25, 10: 0})
    with consuming(write_site(tmp_path, with_flow(serve(device), timeout=0.03))) as consumer:
        consumer.take(15)
        assert set(consumer.values["outlet"]) == {812}
        assert {flow for flow in consumer.flows["outlet"] if flow == flow} == {25}
        assert consumer.rejected["no_answer"]


def test_a_slow_unit_is_named_as_slow_and_read_with_a_longer_timeout(tmp_path):
    device = ModbusDevice(delays=itertools.repeat(0.12), holding={0: 812, 9: 25})
    with SerialCable(tmp_path) as cable, device.on_cable(cable):
        url = f"modbus+rtu://{cable.path}"
        with consuming(write_site(tmp_path, with_flow(url, timeout=0.1))) as consumer:
            consumer.take_until(lambda: consumer.rejected["late_answer"])
            assert 25 not in consumer.values["outlet"]
    site = write_site(tmp_path, with_flow(url, timeout=20.0))
    with SerialCable(tmp_path) as cable, device.on_cable(cable), consuming(site) as consumer:
        assert (consumer.take(1)[0], consumer.flows["outlet"][0]) == (812, 25)


def test_a_mark_in_a_register_is_missing_before_it_is_scaled(tmp_path):
    port = free_port()
    device = ModbusDevice(holding=dict(enumerate(struct.unpack(">HH", struct.pack(">f", -999.9)))))
    site = write_site(tmp_path, sensor(f"modbus://127.0.0.1:{port}", address=0) | {"scale": 2})
    with device.on_tcp(port), consuming(site) as consumer:
        consumer.take_until(lambda: consumer.rejected["missing_value"])
        assert not consumer.values


def test_a_device_that_comes_late_and_restarts_is_read_again(tmp_path):
    port = free_port()
    site = write_site(tmp_path, sensor(f"modbus://127.0.0.1:{port}", address=0, type="uint16"))
    with consuming(site, connected=False) as consumer:
        assert "refused" in wait_until(lambda: consumer.status.error)
        for value in 1, 2:
            with ModbusDevice(holding={0: value}).on_tcp(port):
                consumer.take_until(lambda value=value: value in consumer.values["outlet"])
            wait_until(lambda: not consumer.status.connected)
        assert consumer.status.reconnects >= 1
