"""A broker for one client, written from the specification, with hosted brokers' limits."""

import socket
import struct
from collections import deque
from contextlib import contextmanager, suppress

from tests.support.threads import in_a_thread


def packet(first, body):
    head, size = bytes([first]), len(body)
    while size > 127:
        head, size = head + bytes([size & 127 | 128]), size >> 7
    return head + bytes([size]) + body


def read_packet(stream):
    first, size, shift = stream.read(1)[0], 0, 0
    while True:
        byte = stream.read(1)[0]
        size, shift = size | (byte & 127) << shift, shift + 7
        if byte < 128:
            return first, stream.read(size)


class PlainBroker:
    """It sends `queue` on the topic "ec", with at most `window` messages unacknowledged.

    It hangs up on the next `drops` connections, and on any that speaks a level not in `levels`.
    """

    def __init__(self, window=50, drops=0, levels=(4, 5)):
        self.window, self.drops, self.levels = window, drops, levels
        self.queue = deque()
        self.published = []  # (protocol level, topic)

    @contextmanager
    def running(self):
        """Gives its URL."""

        def serve(stop):
            while not stop.is_set():
                with suppress(OSError, IndexError), server.accept()[0] as connection:
                    self._talk(connection.makefile("rb"), connection.sendall)

        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(0.05)
            with in_a_thread(serve):
                yield f"mqtt://127.0.0.1:{server.getsockname()[1]}"

    def _talk(self, stream, send):
        level = read_packet(stream)[1][6]
        self.drops -= 1
        if self.drops >= 0 or level not in self.levels:
            return
        properties, room, number = b"\0" * (level == 5), 0, 0
        send(packet(0x20, b"\0\0" + properties))
        while True:
            first, body = read_packet(stream)
            if first == 0x82:
                send(packet(0x90, body[:2] + properties + b"\1"))
                room = self.window
            elif first == 0x40:
                room += 1
            elif first >> 4 == 3:
                end = 2 + int.from_bytes(body[:2])
                self.published.append((level, body[2:end].decode()))
                send(packet(0x40, body[end : end + 2]))
            while room and self.queue:
                room, number = room - 1, number + 1
                head = b"\0\2ec" + struct.pack("!H", number) + properties
                send(packet(0x32, head + self.queue.popleft().encode()))
