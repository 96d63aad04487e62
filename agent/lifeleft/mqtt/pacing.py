"""How long to let messages gather before a commit.

Waking and committing cost the same for one message as for a hundred, so a slow stream waits longer. But a
broker sends only so many unacknowledged messages, and does not say how many: once that window is spent,
waiting only wastes time.
"""

import math

_LONGEST_SECONDS, _SHORTEST_SECONDS = 0.4, 0.015
_WORTHWHILE_BATCH = 50
# Each commit writes a block of the disk, which holds about 100 readings. A stream that would take long to
# fill one waits for that, once a batch has shown that the broker's window is larger than the usual 20.
_FULL_BLOCK, _FILLING_SECONDS, _OPEN_WINDOW = 100, (0.2, 1.0), 32
_VALID_SECONDS = 2.0  # how long a belief about the window stands, either way


class Pacing:
    def __init__(self) -> None:
        self.deadline = 0.0
        self.window = math.inf  # commit as soon as this many are unacknowledged
        self._began = self._doubt_at = 0.0
        self._last_size = self._mistaken = 0

    def stays_awake(self, waited: float) -> bool:
        """Sleeping through arrivals is the cheap way, unless a backlog is about to spend the window."""
        return self.window < math.inf and waited <= _SHORTEST_SECONDS

    def note_batch(self, messages: int, unacknowledged: int, waited: float, now: float) -> None:
        """`waited` is the time from the batch's first message to its last."""
        interval = (now - self._began) / messages
        pause = min(max(_WORTHWHILE_BATCH * interval, _SHORTEST_SECONDS), _LONGEST_SECONDS)
        if messages >= _OPEN_WINDOW and _FULL_BLOCK * interval > _FILLING_SECONDS[0]:
            pause = min(_FULL_BLOCK * interval, _FILLING_SECONDS[1])
        self._began, self.deadline = now, now + pause
        before, self._last_size = self._last_size, unacknowledged
        if self.window == math.inf:
            # A spent window shows as full waits that bring the very same number.
            if unacknowledged == before > 0 and (unacknowledged != self._mistaken or now > self._doubt_at):
                self.window, self._doubt_at = unacknowledged, now + _VALID_SECONDS
        elif waited > _SHORTEST_SECONDS:
            # So does a steady stream, but that trickles in where a backlog comes at once.
            self._mistaken, self.window, self._doubt_at = int(self.window), math.inf, now + _VALID_SECONDS
        elif unacknowledged != self.window or now > self._doubt_at:
            self._last_size, self.window, self._mistaken = int(self.window), math.inf, 0
