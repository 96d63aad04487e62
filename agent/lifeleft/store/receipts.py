"""Recognising a message that was committed, but whose acknowledgement never reached the broker.

A message without a time has only its bytes and its packet id, which the broker keeps when it sends it again.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from lifeleft.store.blobs import pack, unpack
from lifeleft_filters.core.arrays import Ints

# More than a broker can have unacknowledged, and fewer than the 65,535 after which its ids come round again.
_REMEMBERED_MESSAGES = 40_000


class Receipt(NamedTuple):
    """For one batch."""

    messages: int = 0
    fingerprints: Ints = np.zeros(0, np.int64)


class Receipts:
    """The fingerprints of the latest messages."""

    def __init__(self) -> None:
        self._messages = 0
        self._batches: deque[tuple[int, Ints]] = deque()  # with the count of messages when each ended
        self._latest: dict[int, int] | None = None

    def add(self, receipt: Receipt) -> None:
        self._messages += receipt.messages
        if len(receipt.fingerprints):
            self._batches.append((self._messages, receipt.fingerprints))
        while self._batches and self._batches[0][0] < self._messages - _REMEMBERED_MESSAGES:
            self._batches.popleft()
        self._latest = None

    def __contains__(self, sought: int) -> bool:
        # A broker uses an id again only once it has the acknowledgement, so only the latest use can return.
        if self._latest is None:
            fingerprints = self._all()
            self._latest = dict(zip((fingerprints >> 32).tolist(), fingerprints.tolist(), strict=True))
        return bool(self._latest.get(sought >> 32) == sought)

    def _all(self) -> Ints:
        return np.concatenate([Receipt().fingerprints, *(fingerprints for _, fingerprints in self._batches)])

    def dump(self) -> bytes:
        return pack(
            [(self._messages - end, len(fingerprints)) for end, fingerprints in self._batches], [self._all()]
        )

    def load(self, blob: bytes) -> None:
        batches, (fingerprints,) = unpack(blob)
        start = 0
        for since, count in batches:
            self._batches.append((self._messages - since, fingerprints[start : start + count]))
            start += count
