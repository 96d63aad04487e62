"""What each topic, name and word means to a scanner: a hash table from a scope and some bytes to an entry."""

import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.jit import entry_kernel, kernel

Octets = NDArray[np.uint8]
Entry = Any  # one record of `ENTRY`
Lookup = tuple[NDArray[np.int32], NDArray[np.void], Octets, int]
"""The slots, each with an entry's index or -1; the entries; their bytes; and the seed of the hash."""

ENTRY = np.dtype(
    (
        np.record,
        [(name, np.int32) for name in ("scope", "start", "length", "meaning", "target", "detail", "seen")],
    )
)
"""`meaning` says what `target` and `detail` are. `seen` is the last message that held it."""

GENERAL, SKIPPED, WORD, VALUE, TIME, DEVICE, OBJECT, NUMBER, SPARKPLUG = range(9)
"""`GENERAL` leaves the whole message to the general decoder. The last three are of topics."""
TOPICS = -1  # the scope of topics
TEXTS = 1 << 30  # added to a name's entry, for the scope of the texts that are sent under it
UNWANTED = -1  # the column of a value that no monitor reads


class Lexicon:
    def __init__(self) -> None:
        self.names: list[Any] = []  # for each entry: its device or its field, if it has one
        self.entries = np.zeros(64, ENTRY)
        self._slots, self._bytes, self._used = np.full(128, -1, np.int32), np.zeros(1024, np.uint8), 0
        self.held_bytes = 0  # elsewhere, for the sake of its entries
        self._seed = secrets.randbits(62)  # so that no publisher can choose names that collide

    @property
    def lookup(self) -> Lookup:
        return self._slots, self.entries, self._bytes, self._seed

    @property
    def size(self) -> int:
        """About the bytes in use, with the texts."""
        return 2 * self._used + 110 * len(self.names) + self.held_bytes

    def add(
        self, scope: int, key: bytes, meaning: int, name: object = None, target: int = 0, detail: int = 0
    ) -> int:
        """The key must be new in its scope. Return its entry."""
        index, start = len(self.names), self._used
        first_unplaced, self._used = index, start + len(key)
        if index == len(self.entries):
            self.entries, self._slots = grown(self.entries, 2 * index), np.full(4 * index, -1, np.int32)
            first_unplaced = 0
        if self._used > len(self._bytes):
            self._bytes = grown(self._bytes, 2 * self._used)
        self._bytes.data[start : self._used] = key
        self.entries[index] = scope, start, len(key), meaning, target, detail, 0
        self.names.append(name)
        _place(self.lookup, first_unplaced, index + 1)
        return index


def grown(old: NDArray[Any], size: int) -> NDArray[Any]:
    new = np.zeros((size, *old.shape[1:]), old.dtype)
    new[: len(old)] = old
    return new


@kernel
def _hash(seed: int, scope: int, data: Octets, start: int, end: int) -> int:
    """FNV-1a, kept to 63 bits. Its low bits are the weakest, so the high ones are used."""
    state = seed ^ scope & 0xFFFFFFFF
    for at in range(start, end):
        state = (state ^ int(data[at])) * 0x100000001B3 & 0x7FFFFFFFFFFFFFFF
    return ((state ^ state >> 29) * 0x2545F4914F6CDD1D & 0x7FFFFFFFFFFFFFFF) >> 31


@entry_kernel
def _place(lookup: Lookup, first: int, end: int) -> None:
    slots, entries, keys, seed = lookup
    for index in range(first, end):
        entry: Entry = entries[index]
        start = int(entry.start)
        slot = _hash(seed, int(entry.scope), keys, start, start + int(entry.length)) & len(slots) - 1
        while slots[slot] >= 0:
            slot = slot + 1 & len(slots) - 1
        slots[slot] = index


@kernel
def find(lookup: Lookup, scope: int, data: Octets, start: int, end: int) -> int:
    """The entry of `data[start:end]`, or -1."""
    slots, entries, keys, seed = lookup
    slot = _hash(seed, scope, data, start, end) & len(slots) - 1
    while slots[slot] >= 0:
        entry: Entry = entries[slots[slot]]
        if entry.scope == scope and entry.length == end - start:
            at = start
            while at < end and data[at] == keys[entry.start + at - start]:
                at += 1
            if at == end:
                return int(slots[slot])
        slot = slot + 1 & len(slots) - 1
    return -1
