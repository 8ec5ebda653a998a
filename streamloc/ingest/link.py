"""What every input shares: a thread that connects, reads, and connects again."""

import random
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from streamloc.ingest.connections import Tap
from streamloc.ingest.failures import LinkFailure, explain
from streamloc.ingest.mailbox import Mailbox

TICK = 0.1  # the longest that an input blocks before it looks whether it should stop
_FIRST_DELAY = 0.2
WARNING_KINDS = ("qos_0", "session_lost")


@dataclass(frozen=True, slots=True, kw_only=True)
class InputStatus:
    name: str  # the broker or port, with no secret in it
    sensors: tuple[str, ...]  # ids of the site's entries that it serves; "+" for a bare wildcard
    alive: bool  # its thread runs
    connected: bool
    reconnects: int  # connections made after the first
    error: str | None  # the cause and the mend
    # Why samples may be lost although it is connected, by one of WARNING_KINDS.
    warnings: Mapping[str, str] = field(default_factory=dict)
    lost_sessions: int = 0


class Link(ABC):
    longest_delay = 10.0

    def __init__(self, number: int, name: str, taps: Sequence[Tap], mailbox: Mailbox) -> None:
        self.number = number
        self.taps = taps
        self.mailbox = mailbox
        self.stopping = threading.Event()
        self._name = name
        self._sensors = tuple(dict.fromkeys(tap.entry.id or "+" for tap in taps))
        self._silence = min(tap.entry.silence for tap in taps)
        self._heard = time.monotonic()
        self._thread: threading.Thread | None = None
        self._report: Callable[[InputStatus], object] = lambda status: None
        self._connected = False
        self._connections = 0
        self._error: str | None = None

    @abstractmethod
    def serve(self) -> None:
        """Connect and read until `stopping` is set. Raise to have the connection made anew."""

    def start(self, report: Callable[[InputStatus], object]) -> None:
        """Start the thread, or start it again if it has died."""
        if not (self.stopping.is_set() or self.status().alive):
            self._report = report
            self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self.stopping.set()

    def join(self, timeout: float) -> None:
        if self._thread is not None:
            self._thread.join(timeout)

    def status(self) -> InputStatus:
        alive = self._thread is not None and self._thread.is_alive()
        return InputStatus(
            name=self._name,
            sensors=self._sensors,
            alive=alive,
            connected=alive and self._connected,
            reconnects=max(self._connections - 1, 0),
            error=self._error,
        )

    def mark_connected(self, warning: str | None = None) -> None:
        self._connections += 1
        self._connected, self._error = True, warning
        self.mark_heard()
        self._report(self.status())

    def mark_heard(self) -> None:
        self._heard = time.monotonic()

    def check_silence(self) -> None:
        if time.monotonic() - self._heard > self._silence:
            raise LinkFailure(
                f"nothing came for {self._silence:g} s, so the connection is opened again. "
                "Check the sensor, or raise silence_timeout if it sends less often."
            )

    def wait_for_room(self) -> bool:
        """Whether to read now. Time spent held back is not the sensor's silence."""
        if self.mailbox.has_room:
            return True
        self.mailbox.wait_for_room(TICK)
        self.mark_heard()
        return False

    def _run(self) -> None:
        delay = _FIRST_DELAY
        while not self.stopping.is_set():
            self.mark_heard()
            try:
                self.serve()
            except Exception as error:  # drivers raise anything, termios.error included
                was_connected, explanation = self._connected, explain(error)
                is_news = was_connected or explanation != self._error
                self._connected, self._error = False, explanation
                if is_news:
                    self._report(self.status())
                delay = _FIRST_DELAY if was_connected else min(2 * delay, self.longest_delay)
                # Jitter keeps a town's devices from all coming back in the same instant.
                self.stopping.wait(delay * random.uniform(0.7, 1.0))
        self._connected = False
