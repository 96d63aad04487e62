"""A node's message counter, which shows when messages were lost."""

import math

_WRAP = 256
_REORDER_SECONDS = 2.0


class Sequence:
    """Not stored: after a restart, counting starts again at the first message received."""

    __slots__ = ("_last", "_missing", "_missing_since", "_newest", "asked_at")

    def __init__(self) -> None:
        self.asked_at = -math.inf  # when a rebirth was last requested
        self.restart(None, 0)

    def restart(self, number: int | None, sent: int) -> None:
        self._last, self._newest = number, sent
        self._missing = 0  # a bit for each number
        self._missing_since = 0.0

    def position(self) -> tuple[int, int] | None:
        """The last number and time, while no message is missing."""
        return None if self._last is None or self._missing else (self._last % _WRAP, self._newest)

    def count_lost(self, number: int, sent: int, received: float) -> int:
        """Note a message, and return how many before it have now been missing too long."""
        number %= _WRAP
        step = 1 if self._last is None else (number - self._last) % _WRAP
        behind = step > _WRAP // 2 and sent <= self._newest
        if behind or (step != 1 and sent < self._newest):  # overtaken, or sent again
            self._missing &= ~(1 << number)
        else:
            if not self._missing:
                self._missing_since = received
            for back in range(1, step):
                self._missing |= 1 << (number - back) % _WRAP
            self._last, self._newest = number, sent
        if not self._missing or received - self._missing_since < _REORDER_SECONDS:
            return 0
        lost, self._missing = self._missing.bit_count(), 0
        return lost
