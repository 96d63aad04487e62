"""A device's row of the engine as one value in a keyed store.

A value is the row's bytes, after the digest of its shape. Each shape is stored once, in the agent's own
versioned format, so that a later config or version reads old rows just as the agent would.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lifeleft.engine.engine import Engine
from lifeleft.engine.migration import Layout, Page, mark_saved, page_of, restore_page, unsaved_rows
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.results import Results
from lifeleft.store.snapshots import decode_layout, decode_page, encode_layout, encode_page

_DIGEST_BYTES = 8


def row_key(monitor: str, device: str) -> bytes:
    """No name is empty or holds a NUL, so the keys of shapes, which start with one, come first."""
    return f"{device}\0{monitor}".encode()


def _row_type(page: Page) -> np.dtype[Any]:
    return np.dtype([(name, column.dtype, column.shape[1:]) for name, column in page.columns.items()])


class Shape:
    """How one monitor's rows are written."""

    def __init__(self, state: MonitorState) -> None:
        blank = page_of(state, slice(0))
        self.description = encode_layout(Layout.of(state.spec)) + b"\0" + encode_page(blank)
        self._digest = hashlib.blake2b(self.description, digest_size=_DIGEST_BYTES).digest()
        self.key = b"\0" + self._digest
        self._state, self._type = state, _row_type(blank)

    def take_unsaved(self) -> Iterator[tuple[str, bytes]]:
        """Each changed device and its value."""
        page = page_of(self._state, unsaved_rows(self._state))
        mark_saved(self._state)
        packed = np.zeros(len(page.names), self._type)
        for name, column in page.columns.items():
            packed[name] = column
        raw, size = packed.tobytes(), self._type.itemsize
        for index, device in enumerate(page.names):
            if device:
                yield device, self._digest + raw[index * size : (index + 1) * size]


def restore(engine: Engine, stored: Iterable[tuple[bytes, bytes]]) -> set[str]:
    """Add one partition's rows to the engine, and name their devices."""
    shapes: dict[bytes, bytes] = {}
    groups: dict[tuple[str, bytes], dict[str, bytes]] = defaultdict(dict)
    for key, value in stored:
        if key.startswith(b"\0"):
            shapes[key[1:]] = value
            continue
        device, monitor = key.decode().split("\0")
        if monitor in engine.monitors:
            groups[monitor, value[:_DIGEST_BYTES]][device] = value[_DIGEST_BYTES:]
    for (monitor, digest), rows in groups.items():
        layout, _, blank = shapes[digest].partition(b"\0")
        row_type = _row_type(decode_page(blank))
        packed = np.frombuffer(b"".join(rows.values()), row_type)
        page = Page(list(rows), {name: packed[name] for name in row_type.names or ()})
        restore_page(engine.monitors[monitor], decode_layout(layout), page, Results())
    return {device for rows in groups.values() for device in rows}
