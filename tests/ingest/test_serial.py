import fcntl
import os
import socket
import subprocess
import threading
from types import SimpleNamespace

import pytest
import serial.rfc2217
from hypothesis import given
from hypothesis import strategies as st

from streamloc.ingest.serial_lines import Framer, SerialLink
from tests.support.ports import free_port
from tests.support.serial_cable import SerialCable
from tests.support.sites import consuming, write_site
from tests.support.waiting import wait_until


@pytest.fixture
def cable(tmp_path):
    with SerialCable(tmp_path) as cable:
        yield cable


@given(
    st.lists(st.tuples(st.sampled_from([1, 5, 4096, 4097, 9000]), st.sampled_from("\r\n"))),
    st.booleans(),
    st.sampled_from([1, 7, 4096, 10**6]),
)
def test_lines_do_not_depend_on_how_reads_fall(shapes, mid_line, size):
    stream = "".join("7" * length + end + "\n" * (length == 5) for length, end in shapes).encode()
    framer = Framer(mid_line=mid_line)
    lines = [x for at in range(0, len(stream), size) for x in framer.feed(stream[at : at + size])]
    assert [len(line) for line in lines] == [min(length, 4097) for length, _ in shapes[mid_line:]]


def test_a_quiet_port_keeps_its_first_line_and_bad_lines_are_skipped(cable, tmp_path):
    with consuming(write_site(tmp_path, {"input": f"{cable.url}?baudrate=19200"})) as consumer:
        cable.write(b"1,10\r2,20\n" + b"9" * 5000 + b"\n\xff\n3,30\r\n*OK\r4,81")
        consumer.take(3)
        assert not consumer.inputs.take(0.3).samples  # a read times out inside the line
        cable.write(b'2.4\n{"t": 5, "value": 50}\n')
        assert consumer.take(5) == [10, 20, 30, 812.4, 50]
        assert consumer.times["outlet"] == [1, 2, 3, 4, 5]
        assert consumer.rejected == {"line_too_long": 1, "invalid_utf8": 1}


def test_a_line_under_way_at_opening_is_dropped(cable, tmp_path):
    stop = threading.Event()

    def chatter():
        while not stop.wait(0.002):
            cable.write(b"1")

    thread = threading.Thread(target=chatter)
    thread.start()
    # At this speed the port must be quiet for most of a second.
    with consuming(write_site(tmp_path, {"input": f"{cable.url}?baudrate=50"})) as consumer:
        stop.set()
        thread.join()
        cable.write(b"2.4\n813\n")
        assert consumer.take(1) == [813]


def test_a_port_absent_at_start_and_unplugged_comes_back(tmp_path):
    cable = SerialCable(tmp_path)
    with consuming(write_site(tmp_path, {"input": cable.url}), connected=False) as consumer:
        assert "no such port" in wait_until(lambda: consumer.status.error)
        for round_number in range(2):
            with cable:
                consumer.wait_connected(reconnects=round_number)
                cable.write(b"%d,5\n9,81" % round_number)
                consumer.take(round_number + 1)
            wait_until(lambda: not consumer.status.connected)
        assert consumer.values["outlet"] == [5, 5]
        assert consumer.status.alive


def test_a_polled_line_feeds_two_sensors_and_a_flow(cable, tmp_path):
    shared = {"input": cable.url, "poll": "R\r", "rate": 20.0}
    first = {"value": 1, "flow": {"value": 3, "scale": 1e-3}}
    site = write_site(tmp_path, shared | first, shared | {"id": "tds", "value": 2})
    with consuming(site) as consumer:
        for _ in range(3):
            assert wait_until(cable.read).startswith(b"R\r")
            cable.write(b"R\r812.4,438,25\r*OK\r")
        assert consumer.take(3, "tds") == [438] * 3
        assert consumer.values["outlet"] == [812.4] * 3
        assert consumer.flows["outlet"] == [0.025] * 3
        assert not consumer.rejected


def is_barred(cable):
    descriptor = os.open(cable.path, os.O_WRONLY | os.O_NOCTTY)
    try:
        return any(fcntl.ioctl(descriptor, 0x80045440, bytes(4)))  # TIOCGEXCL
    finally:
        os.close(descriptor)


def test_the_port_is_barred_to_others_until_it_is_closed(cable, tmp_path):
    with consuming(write_site(tmp_path, {"input": cable.url})):
        try:
            assert is_barred(cable)  # root gets in all the same
        except OSError as error:
            assert "busy" in str(error)
    assert not is_barred(cable)


def test_nothing_is_read_beside_a_program_that_was_there_first(cable, tmp_path):
    descriptor = os.open(cable.path, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "60"], stdin=descriptor) as rival:
        os.close(descriptor)
        with consuming(write_site(tmp_path, {"input": cable.url}), connected=False) as consumer:
            error = wait_until(lambda: consumer.status.error or consumer.status.connected)
            rival.kill()
            assert f"process {rival.pid}" in error
            consumer.wait_connected()


@pytest.mark.parametrize(
    ("line", "mend", "values"),
    [
        (lambda n: b"%d,812.4\n" % (3000 + 500 * n), {"time": "arrival"}, {812.4}),
        (lambda n: b"%d,812.4\n" % (3000 + 500 * n), {"time_unit": "ms"}, {812.4}),
        (lambda n: b"%d,11.2\n" % (811 + n * n % 3), {"value": 1}, {811, 812}),
    ],
)
def test_a_first_field_that_is_no_clock_is_refused_until_explained(
    cable, tmp_path, line, mend, values
):
    lines = b"".join(map(line, range(100)))
    with consuming(write_site(tmp_path, {"input": cable.url})) as consumer:
        cable.write(lines)
        consumer.take_until(
            lambda: len(consumer.values["outlet"]) + consumer.rejected.total() == 100
        )
        assert consumer.rejected["not_a_clock"] >= 90
    with consuming(write_site(tmp_path, {"input": cable.url, **mend})) as consumer:
        cable.write(lines)
        assert set(consumer.take(100)) == values


def test_a_full_queue_loses_no_line(cable, tmp_path):
    with consuming(write_site(tmp_path, {"input": cable.url}), capacity=5) as consumer:
        lines = b"".join(b"%d,%d\n" % (n, n) for n in range(10_000))
        threading.Thread(target=cable.write, args=[lines], daemon=True).start()
        wait_until(lambda: consumer.inputs.queued >= 5)
        assert consumer.take(10_000) == list(range(10_000))


def test_a_silent_serial_server_is_called_again(tmp_path):
    port = free_port()
    site = write_site(tmp_path, {"input": f"socket://127.0.0.1:{port}", "silence_timeout": 1.5})
    with socket.create_server(("127.0.0.1", port)) as server, consuming(site) as consumer:
        server.settimeout(60)
        with server.accept()[0], server.accept()[0] as second:
            consumer.wait_connected(reconnects=1)
            second.sendall(b"812.4\r\n")
            assert consumer.take(1) == [812.4]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pyserial's own
def test_an_rfc2217_server_gets_the_line_settings_and_the_poll(tmp_path):
    port, device = free_port(), serial.serial_for_url("loop://")

    def serve():
        with server.accept()[0] as connection:
            manager = serial.rfc2217.PortManager(device, SimpleNamespace(write=connection.sendall))
            while data := connection.recv(1024):
                if b"R" in b"".join(manager.filter(data)):
                    connection.sendall(b"812.4\r")

    sensor = {"input": f"rfc2217://127.0.0.1:{port}?baudrate=4800&parity=E", "poll": "R\r"}
    with socket.create_server(("127.0.0.1", port)) as server:
        threading.Thread(target=serve, daemon=True).start()
        with consuming(write_site(tmp_path, sensor)) as consumer:
            assert consumer.take(1)[0] == 812.4
    assert (device.baudrate, device.parity) == (4800, "E")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_thread_shows_and_can_be_revived(cable, tmp_path, monkeypatch):
    def die(_link):
        raise SystemExit

    monkeypatch.setattr(SerialLink, "serve", die)
    with consuming(write_site(tmp_path, {"input": cable.url}), connected=False) as consumer:
        wait_until(lambda: not consumer.status.alive)
        monkeypatch.undo()
        consumer.inputs.start()
        consumer.wait_connected()
