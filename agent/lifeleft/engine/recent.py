"""One monitor's newest kept readings, by row of its table, so that adding a batch makes no Python objects."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft.engine.points import Basis
from lifeleft.engine.table import Table
from lifeleft_filters.core.arrays import Flags, Floats, Ints

_BUFFER_BYTES = 16 << 20
_DROPPED = -1

Reader = Callable[[int, int], Floats]
"""Gives the records from one index up to another."""


def in_memory(records: Floats) -> Reader:
    return lambda start, end: records[start:end]


class _Run(NamedTuple):
    """The records of a full buffer, sorted by row."""

    starts: NDArray[np.int32]  # of each row's records, and the end
    present: Flags  # the row has records here, and they were not dropped
    read: Reader


class Recent:
    """A record is the number of a life, and then a point. `keep` holds the records of each full buffer."""

    def __init__(self, table: Table, basis: Basis, columns: int, keep: Callable[[Floats], Reader]) -> None:
        self.table, self.basis, self.point_bytes, self._keep = table, basis, 8 * columns, keep
        self._rows, self._records = np.empty(0, np.int32), np.empty((0, 1 + columns))
        self._size = 0
        self._runs: list[_Run] = []

    def add(self, rows: Ints, lives: Ints, points: Floats) -> None:
        if self._size + len(rows) > len(self._rows):
            self._make_room(len(rows))
        place = slice(self._size, self._size + len(rows))
        self._rows[place], self._records[place, 0], self._records[place, 1:] = rows, lives, points
        self._size = place.stop

    def _make_room(self, count: int) -> None:
        most = _BUFFER_BYTES // (8 + self.point_bytes)
        if self._size + count > most and self._size:
            self._sort_into_run()
        if (size := self._size) + count > len(self._rows):
            # Memory that is not yet written takes no room, so it grows in few steps.
            capacity = max(min(16 * (size + count), most), size + count)
            rows, records = np.empty(capacity, np.int32), np.empty((capacity, self._records.shape[1]))
            rows[:size], records[:size] = self._rows[:size], self._records[:size]
            self._rows, self._records = rows, records

    def _sort_into_run(self) -> None:
        rows = self._rows[: self._size]
        dropped, counts = np.split(np.bincount(rows - _DROPPED), [1])
        order = np.argsort(rows, kind="stable")[dropped[0] :]
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        self._runs.append(_Run(starts, counts > 0, self._keep(self._records.take(order, axis=0))))
        self._size = 0

    def counts(self) -> Ints:
        """Of each row's points."""
        counts = np.bincount(self._rows[: self._size] - _DROPPED, minlength=len(self.table.names) + 1)[1:]
        for run in self._runs:
            counts[: len(run.present)] += np.diff(run.starts) * run.present
        return counts

    def _in_buffer(self, rows: Ints) -> Ints:
        if len(rows) == 1:
            return np.flatnonzero(self._rows[: self._size] == int(rows[0]))
        wanted = np.zeros(len(self.table.names) + 1, np.bool_)  # the last is for `_DROPPED`
        wanted[rows] = True
        return np.flatnonzero(wanted.take(self._rows[: self._size]))

    def _parts(self, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Rows and their records, the oldest first."""
        for run in self._runs:
            own = rows[rows < len(run.present)]
            if len(own := own[run.present[own]]):
                starts, ends = run.starts[own], run.starts[own + 1]
                counts, records = ends - starts, run.read(int(starts[0]), int(ends[-1]))
                if counts.sum() < len(records):
                    skipped = ends - starts[0] - np.cumsum(counts)
                    records = records.take(np.arange(counts.sum()) + skipped.repeat(counts), axis=0)
                yield own.repeat(counts), records
        found = self._in_buffer(rows)
        yield self._rows[found].astype(np.int64), self._records.take(found, axis=0)

    def by_life(self, rows: Ints) -> Iterator[tuple[str, int, Floats]]:
        """The device, number and points of each life in these rows, which are in ascending order."""
        owners, records = map(np.concatenate, zip(*self._parts(rows), strict=True))
        if not len(owners):
            return
        order = np.argsort(owners, kind="stable")
        owners, records = owners[order], records.take(order, axis=0)
        lives, points = records[:, 0].astype(np.int64), np.ascontiguousarray(records[:, 1:])
        starts = np.flatnonzero(np.append(True, (owners[1:] != owners[:-1]) | (lives[1:] != lives[:-1])))
        bounds = [*starts.tolist(), len(points)]
        for row, life, start, end in zip(
            owners[starts].tolist(), lives[starts].tolist(), bounds, bounds[1:], strict=False
        ):
            yield self.table.name(row), life, points[start:end]

    def drop(self, rows: Ints) -> None:
        self._rows[self._in_buffer(rows)] = _DROPPED
        for run in self._runs:
            run.present[rows[rows < len(run.present)]] = False
