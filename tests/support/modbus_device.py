"""A Modbus device written from the specification, so that it shares no code with pymodbus."""

import socket
import struct
import time
from contextlib import contextmanager, suppress

from tests.support.threads import in_a_thread

TABLES = {3: "holding", 4: "input"}


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return struct.pack("<H", value)


class ModbusDevice:
    """`holding` and `input` map addresses to 16-bit words, and may be changed while it runs.

    It takes the next of `delays` to answer, and misses the request where that is None.
    """

    def __init__(self, unit=1, delays=(), echoes=False, **tables):
        self.unit, self.tables = unit, tables
        self.delays, self.echoes = iter(delays), echoes

    def answer(self, request):
        """Both start at the unit's number. A request to another unit gets no answer."""
        unit, function, start, count = struct.unpack(">BBHH", request)
        if unit != self.unit or (delay := next(self.delays, 0)) is None:
            return b""
        time.sleep(delay)
        table = self.tables.get(TABLES.get(function), {})
        words = [table.get(address) for address in range(start, start + count)]
        if None in words:
            return bytes([unit, function | 0x80, 2])
        return struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)

    def answer_rtu(self, frame):
        answer = self.answer(frame[:6]) if frame[6:] == crc(frame[:6]) else b""
        return answer and answer + crc(answer)

    def answer_tcp(self, frame):
        answer = self.answer(frame[6:])
        return answer and frame[:4] + struct.pack(">H", len(answer)) + answer

    def on_cable(self, cable):
        def serve(stop):
            unread = b""
            while not stop.is_set():
                if len(unread) < 8:
                    unread += cable.read()
                    continue
                frame, unread = unread[:8], unread[8:]
                cable.write(frame * self.echoes)
                cable.write(self.answer_rtu(frame))

        return in_a_thread(serve)

    @contextmanager
    def on_tcp(self, port, rtu=False):
        def serve(stop):
            while not stop.is_set():
                with suppress(OSError), server.accept()[0] as connection:
                    connection.settimeout(0.05)
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    talk(connection, stop)

        def talk(connection, stop):
            while not stop.is_set():
                with suppress(TimeoutError):
                    if not (frame := connection.recv(8 if rtu else 12)):
                        return
                    connection.sendall(frame * (self.echoes and rtu))
                    connection.sendall((self.answer_rtu if rtu else self.answer_tcp)(frame))

        with socket.create_server(("127.0.0.1", port)) as server:
            server.settimeout(0.05)
            with in_a_thread(serve):
                yield
