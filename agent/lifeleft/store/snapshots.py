"""The engine's arrays on disk, in pages of rows, of which only the changed ones are written."""

import json
import sqlite3
import zlib
from collections.abc import Iterator

import numpy as np
from pydantic_core import to_json

from lifeleft.engine.migration import Layout, Page, page_of, unsaved_rows
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import Basis
from lifeleft.store.blobs import pack, unpack, verified
from lifeleft.store.database import DamagedError

_PAGE_ROWS = 128


def save(connection: sqlite3.Connection, state: MonitorState) -> None:
    """The caller calls `mark_saved` once the transaction is through."""
    unsaved = unsaved_rows(state)
    if not len(unsaved):
        return
    connection.execute(
        "REPLACE INTO layouts VALUES (?, ?)", (state.name, encode_layout(Layout.of(state.spec)))
    )
    for number in np.unique(unsaved // _PAGE_ROWS).tolist():
        blob = encode_page(page_of(state, slice(number * _PAGE_ROWS, (number + 1) * _PAGE_ROWS)))
        connection.execute(
            "REPLACE INTO pages VALUES (?, ?, ?, ?)", (state.name, number, zlib.crc32(blob), blob)
        )


def load(connection: sqlite3.Connection, monitor: str) -> Iterator[tuple[Layout, Page]]:
    """A monitor's pages, in the order of their rows."""
    for (text,) in connection.execute("SELECT layout FROM layouts WHERE monitor = ?", (monitor,)).fetchall():
        layout = decode_layout(text)
        query = "SELECT number, checksum, page FROM pages WHERE monitor = ? ORDER BY number"
        for expected, (number, checksum, blob) in enumerate(connection.execute(query, (monitor,))):
            if number != expected:
                raise DamagedError(f'page {expected} of monitor "{monitor}" is missing')
            yield layout, decode_page(verified(blob, checksum, f'page {number} of monitor "{monitor}"'))


def encode_page(page: Page) -> bytes:
    return pack({"names": page.names, "columns": list(page.columns)}, list(page.columns.values()))


def decode_page(blob: bytes) -> Page:
    header, arrays = unpack(blob)
    return Page(header["names"], dict(zip(header["columns"], arrays, strict=True)))


def encode_layout(layout: Layout) -> bytes:
    return to_json(tuple(layout))


def decode_layout(text: bytes) -> Layout:
    try:
        fingerprint, (inputs, *units), fields, alerts, every, *more = json.loads(text)
    except (ValueError, TypeError) as error:
        raise DamagedError(f"a monitor's layout is unreadable: {error}") from None
    basis = Basis(tuple(inputs), *units)
    return Layout(fingerprint, basis, tuple(fields), tuple(alerts), every and tuple(every), *more)
