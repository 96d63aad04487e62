"""The engine's arrays on disk, in pages that each hold some changed rows.

A later page takes the place of an earlier one for its rows. Only the pages that a monitor's layout lists
count, so those of a snapshot can be written in many transactions, and come into force in the last.
"""

import json
import sqlite3
import zlib

import numpy as np
from pydantic_core import to_json

from lifeleft.engine.migration import Layout, Page, page_of
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import Basis
from lifeleft.engine.table import Column, as_bytes
from lifeleft.store.blobs import pack, unpack, verified
from lifeleft.store.compact import with_constants, without_constants
from lifeleft.store.database import DamagedError
from lifeleft_filters.core.arrays import Ints

_PAGE_ROWS = 512
_FORMER_PAGE_ROWS = 128  # up to format 4, a page's number gave its rows
_NO_PAGE = -1


class Pages:
    """One monitor's pages, and which of them has each row."""

    def __init__(self, connection: sqlite3.Connection, monitor: str) -> None:
        self._connection, self._monitor = connection, monitor
        self._homes = np.zeros(0, np.int64)
        self._sizes: dict[int, int] = {}

    def _numbers(self) -> list[int]:
        query = "SELECT number FROM pages WHERE monitor = ?"
        return [number for (number,) in self._connection.execute(query, (self._monitor,))]

    def load(self) -> tuple[Layout, Page] | None:
        """All rows, in arrays that the caller may keep."""
        query = "SELECT layout, pages FROM layouts WHERE monitor = ?"
        if (found := self._connection.execute(query, (self._monitor,)).fetchone()) is None:
            return None
        layout, (size, numbers) = decode_layout(found[0]), json.loads(found[1])
        names, columns = np.full(size, None, object), dict[str, Column]()
        self._homes, self._sizes = np.full(size, _NO_PAGE), {}
        for number in sorted(numbers):
            rows, page = self._read(number)
            if rows[-1] >= size:
                raise DamagedError(f'a page of monitor "{self._monitor}" before {number} is missing')
            names[rows], self._homes[rows], self._sizes[number] = page.names, number, len(rows)
            for name, column in page.columns.items():
                if name not in columns:
                    columns[name] = np.zeros((size, *column.shape[1:]), column.dtype)
                as_bytes(columns[name])[rows] = as_bytes(column)
        if not numbers:
            raise DamagedError(f'the pages of monitor "{self._monitor}" are missing')
        # Up to format 4 the size is that of whole pages, and the last may have fewer rows.
        self._homes = self._homes[: (size := int(np.flatnonzero(self._homes != _NO_PAGE)[-1]) + 1)]
        if (self._homes == _NO_PAGE).any():
            raise DamagedError(f'a page of monitor "{self._monitor}" is missing')
        return layout, Page(names[:size].tolist(), {name: each[:size] for name, each in columns.items()})

    def _read(self, number: int) -> tuple[Ints, Page]:
        what = f'page {number} of monitor "{self._monitor}"'
        query = "SELECT page, checksum FROM pages WHERE monitor = ? AND number = ?"
        if (found := self._connection.execute(query, (self._monitor, number)).fetchone()) is None:
            raise DamagedError(f"{what} is missing")
        header, arrays = unpack(verified(found[0], found[1], what))
        if "compact" in header:
            rows, arrays = arrays[0], [with_constants(arrays[at : at + 3]) for at in range(1, len(arrays), 3)]
        else:
            rows = number * _FORMER_PAGE_ROWS + np.arange(len(header["names"]))
        return rows, Page(header["names"], dict(zip(header["columns"], arrays, strict=True)))

    def write(self, state: MonitorState, rows: Ints) -> Ints:
        """Inside a transaction. Return the page of each row, for `note_written` once that is through."""
        query = "SELECT ifnull(max(number), -1) + 1 FROM pages WHERE monitor = ?"
        (first,) = self._connection.execute(query, (self._monitor,)).fetchone()
        for number, start in enumerate(range(0, len(rows), _PAGE_ROWS), first):
            page = page_of(state, own := rows[start : start + _PAGE_ROWS])
            parts = [part for column in page.columns.values() for part in without_constants(column)]
            blob = pack({"names": page.names, "columns": list(page.columns), "compact": True}, [own, *parts])
            self._connection.execute(
                "INSERT INTO pages VALUES (?, ?, ?, ?)", (self._monitor, number, zlib.crc32(blob), blob)
            )
        return np.asarray(first + np.arange(len(rows)) // _PAGE_ROWS)

    def _homes_after(self, rows: Ints, numbers: Ints) -> Ints:
        homes = np.full(max(len(self._homes), rows.max(initial=-1) + 1), _NO_PAGE)
        homes[: len(self._homes)], homes[rows] = self._homes, numbers
        return homes

    def note_written(self, rows: Ints, numbers: Ints) -> None:
        self._homes = self._homes_after(rows, numbers)
        self._sizes.update(
            zip(*(each.tolist() for each in np.unique(numbers, return_counts=True)), strict=True)
        )

    def put_in_force(self, state: MonitorState, rows: Ints, numbers: Ints) -> list[int]:
        """In the transaction of a snapshot's last `write`. Return the pages that are then obsolete."""
        homes = self._homes_after(rows, numbers)
        needed = np.unique(homes).tolist()
        if not needed:
            return []
        layout, listed = encode_layout(Layout.of(state.spec)), to_json([len(homes), needed])
        self._connection.execute("REPLACE INTO layouts VALUES (?, ?, ?)", (self._monitor, layout, listed))
        return sorted(set(self._numbers()).difference(needed))

    def scattered_rows(self, unsaved: Ints) -> Ints:
        """Those that would keep a page that is more than half obsolete."""
        homes = self._homes.copy()
        homes[unsaved[unsaved < len(homes)]] = _NO_PAGE
        numbers, counts = (each.tolist() for each in np.unique(homes[homes != _NO_PAGE], return_counts=True))
        sparse = [each for each, count in zip(numbers, counts, strict=True) if 2 * count < self._sizes[each]]
        return np.flatnonzero(np.isin(homes, sparse))

    def delete(self, number: int) -> int:
        """An obsolete page. Return about how many bytes it had."""
        which, execute = "FROM pages WHERE monitor = ? AND number = ?", self._connection.execute
        (size,) = execute(f"SELECT total(length(page)) {which}", (self._monitor, number)).fetchone()
        execute(f"DELETE {which}", (self._monitor, number))
        self._sizes.pop(number, None)
        return int(size)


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
