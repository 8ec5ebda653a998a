"""Lines of text from a serial port."""

import time
from collections.abc import Sequence
from typing import Any

from streamloc.ingest.addresses import Port
from streamloc.ingest.connections import Tap
from streamloc.ingest.link import TICK, Link
from streamloc.ingest.mailbox import Mailbox, Message
from streamloc.ingest.payloads import Malformed
from streamloc.ingest.ports import Rivals, open_port

MOST_LINE_BYTES = 4096
_TOO_LONG = Malformed(
    "line_too_long", "a line is over the limit of 4 KB. Check the baud rate and the line end"
)
_QUIET = 0.1  # seconds; longer than the pauses that USB adapters leave inside a line


class Framer:
    """Cuts bytes into lines at CR, LF or both, however the reads fall."""

    def __init__(self, *, mid_line: bool) -> None:
        self._unfinished = b""
        self._skipping = mid_line

    def feed(self, data: bytes) -> list[bytes]:
        """Finished lines. One that is over the limit comes once, cut to a byte over it."""
        *lines, rest = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        if self._skipping and lines:
            self._skipping = False
            del lines[0]
        if not self._skipping and len(rest) > MOST_LINE_BYTES:
            self._skipping = True
            lines.append(rest)
        self._unfinished = b"" if self._skipping else rest
        return [line[: MOST_LINE_BYTES + 1] for line in lines if line.strip()]


class SerialLink(Link):
    longest_delay = 2.0  # nothing is kept for us meanwhile, and trying costs nothing

    def __init__(self, number: int, port: Port, taps: Sequence[Tap], mailbox: Mailbox) -> None:
        super().__init__(number, str(port), taps, mailbox)
        self._port = port
        command = next((tap.feed.poll for tap in taps if tap.feed.poll), "")
        self._command = command.encode()
        self._period = 1 / max(tap.entry.rate for tap in taps)

    def serve(self) -> None:
        # Changing an open port's timeout sets up the line again, so it is chosen once.
        with open_port(self._port, min(TICK, self._period / 10)) as port:
            rivals = Rivals(port)
            rivals.check()
            # The tail of "812.4" is a number too, so a line that may be cut is dropped.
            framer = Framer(mid_line=self._is_mid_line(port))
            self.mark_connected()
            next_poll = time.monotonic()
            while not self.stopping.is_set():
                if not self.wait_for_room():
                    continue
                if self._command and (now := time.monotonic()) >= next_poll:
                    port.write(self._command)
                    next_poll = max(next_poll + self._period, now + self._period / 2)
                data = port.read(min(port.in_waiting, 65536) or 1)
                rivals.check()
                self._deliver(framer.feed(data))
                self.check_silence()

    def _is_mid_line(self, port: Any) -> bool:
        """Whether bytes come so soon after opening that a line may have been under way."""
        deadline = time.monotonic() + _QUIET + 30 / port.baudrate
        while time.monotonic() < deadline:
            if first := port.read(1):
                return first not in b"\r\n"
        return False

    def _deliver(self, lines: list[bytes]) -> None:
        if not lines:
            return
        self.mark_heard()
        now, echo = time.time(), self._command.strip()
        self.mailbox.put(
            [
                Message(self.number, "", line, now, _TOO_LONG if too_long else None)
                for line in lines
                if (too_long := len(line) > MOST_LINE_BYTES) or line.strip() != echo
            ]
        )
