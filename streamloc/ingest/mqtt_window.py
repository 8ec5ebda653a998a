"""Noticing that a broker will send no more until we acknowledge."""

SMALLEST_WINDOW = 10  # unacknowledged messages; every broker sends this many
_PROMPT = 1.0  # seconds in which a broker with a backlog fills its window


class Window:
    """A broker never says how many messages it sends unacknowledged, only what it will not pass.

    So the most that it has ever sent is taken for its window, for as long as it fills that
    promptly. A wrong guess costs one early write.
    """

    def __init__(self, certain_at: int, now: float) -> None:
        self.unacknowledged = 0
        self._certain_at = certain_at
        self._most = SMALLEST_WINDOW - 1
        self._acknowledged_at = self._received_at = now

    def receive(self, count: int, now: float) -> None:
        self.unacknowledged += count
        self._received_at = now

    def acknowledge(self, count: int, now: float) -> None:
        self._most = max(self._most, self.unacknowledged)
        self.unacknowledged -= count
        self._acknowledged_at = now

    def seems_full(self, now: float) -> bool:
        if self.unacknowledged >= self._certain_at:
            return True
        if self.unacknowledged > self._most:
            return now - self._received_at > _PROMPT
        is_prompt = self._received_at - self._acknowledged_at < _PROMPT
        return self.unacknowledged == self._most >= SMALLEST_WINDOW and is_prompt
