"""Modbus RTU, whose answers do not say which request they belong to.

A unit answers in order, and an answer shows its function and its length. So an answer is given to
the oldest open request that it fits, and no request is sent while an open one looks the same.
"""

import struct
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

_EXCEPTION = 0x80  # added to the function's number
_LONGEST_FRAME = 256
_MOST_OPEN = 64  # requests of one unit
_GAP_BITS = 3.5 * 11  # of silence between frames
_SHORTEST_GAP = 0.00175  # seconds, above 19,200 baud


class Request(NamedTuple):
    unit: int
    function: int
    start: int
    size: int  # registers


class Answer(NamedTuple):
    words: list[int]
    exception: int | None = None


class NoAnswer(Exception):
    def __init__(self, *, is_late: bool) -> None:
        self.is_late = is_late  # it has answered an earlier request instead


class Bus:
    """It outlives a connection, as a late answer may. `crc` gives a frame's last two bytes."""

    def __init__(self, crc: Callable[[bytes], int], stopping: Callable[[], bool]) -> None:
        self._crc = crc
        self._stopping = stopping
        self._open: dict[int, list[Request]] = defaultdict(list)  # by unit, oldest first
        self._unread = b""

    def ask(self, port: Any, request: Request, timeout: float) -> Answer:
        """Raises NoAnswer."""
        while rivals := self._up_to_last_lookalike(request):
            # The answer to a request of another length shows that these are over and done with.
            size = next(n for n in count(1) if n not in {rival.size for rival in rivals})
            self._exchange(port, request._replace(size=size), timeout)
        return self._exchange(port, request, timeout)

    def _up_to_last_lookalike(self, request: Request) -> list[Request]:
        requests = list(self._open[request.unit])
        while requests and not _fits(requests[-1], request.function, request.size):
            requests.pop()
        return requests

    def _exchange(self, port: Any, request: Request, timeout: float) -> Answer:
        waiting = self._open[request.unit]
        if waiting[-_MOST_OPEN:] != [request] * _MOST_OPEN:  # a dead unit is asked for ever
            waiting.append(request)
        frame = struct.pack(">BBHH", *request)
        time.sleep(max(_GAP_BITS / port.baudrate, _SHORTEST_GAP))
        port.write(frame + self._crc(frame).to_bytes(2))
        deadline, is_late = time.monotonic() + timeout, False
        while time.monotonic() < deadline and not self._stopping():
            self._unread += port.read(port.in_waiting or 1)
            while found := self._next_frame():
                unit, function, answer = found
                settled = self._settle(unit, function, answer)
                if unit != request.unit or settled is None:
                    continue
                # A refusal holds no reading, so no harm comes of taking it for the wrong request.
                is_refusal = answer.exception is not None and function == request.function
                if is_refusal or _fits(settled, request.function, request.size):
                    return answer
                deadline, is_late = time.monotonic() + timeout, True  # only now is it our turn
        raise NoAnswer(is_late=is_late)

    def _settle(self, unit: int, function: int, answer: Answer) -> Request | None:
        """Close the oldest request that it fits, and those before it, which were lost."""
        waiting = self._open[unit]
        for index, request in enumerate(waiting):
            size = len(answer.words) if answer.exception is None else request.size
            if _fits(request, function, size):
                del waiting[: index + 1]
                return request
        return None

    def _next_frame(self) -> tuple[int, int, Answer] | None:
        """Passes over noise, and over an adapter's echo, which has no answer's length."""
        data = self._unread
        for start in range(len(data) - 4):
            unit, function, third = data[start : start + 3]
            is_exception = function >= _EXCEPTION
            end = start + (5 if is_exception else 5 + third)
            if not self._open.get(unit) or end > len(data) or not (is_exception or third % 2 == 0):
                continue
            if self._crc(data[start : end - 2]).to_bytes(2) == data[end - 2 : end]:
                self._unread = data[end:]
                if is_exception:
                    return unit, function - _EXCEPTION, Answer([], third)
                words = struct.unpack_from(f">{third // 2}H", data, start + 3)
                return unit, function, Answer(list(words))
        self._unread = data[-_LONGEST_FRAME:]
        return None


def _fits(request: Request, function: int, size: int) -> bool:
    return request.function == function and request.size == size
