"""The kept readings of every life. They are written with each snapshot; until then the journal has them."""

import functools
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from lifeleft.engine.history import History, Key, LifeEnded
from lifeleft.engine.points import (
    AGE,
    COUNT,
    GAP_END,
    GAP_START,
    LAG,
    TIME,
    Basis,
    Chunk,
    evenly_thinned,
    gathered,
    joined,
    make_points,
    means_of,
    running_median,
    thinned,
)
from lifeleft.engine.recent import Reader
from lifeleft.store.checksums import insert_points
from lifeleft.store.compact import compressed, decompressed
from lifeleft.store.database import read_meta, transaction
from lifeleft.store.spill import spilled
from lifeleft_filters.core.arrays import Floats, Ints

_OF_LIFE = "monitor = ? AND device = ? AND life = ?"
_STORED_FLOAT = np.dtype("<f8")
_COMPRESSED = "zlib"  # at the end of a basis
_UNFINISHED_KEY = "points_before_snapshot"  # the last id before a snapshot that is not yet in force
_OVERGROWN_KEY = "lives_to_thin"
# About what thinning leaves of one uncompressed signal. Rewriting less would save little room.
_LEAST_THINNED_BYTES = 120_000
_FEWEST_COMPRESSED = 16  # points


class KeptLife(NamedTuple):
    device: str
    life: int
    failed: bool
    points: Floats
    end_age: float | None = None  # as reported


class Lives(History):
    """Reads see what is on disk and what is still waiting."""

    has_track_record = True

    def __init__(
        self, connection: sqlite3.Connection, most_finished: int, folder: Path | None = None
    ) -> None:
        super().__init__()
        self._connection, self.most_finished, self._folder = connection, most_finished, folder
        self.overgrown: list[Key] = []  # stored, and still to be thinned
        self.compresses = False

    def _keep(self, records: Floats) -> Reader:
        return spilled(self._folder, records)

    def discard_unfinished(self) -> None:
        """Forget all that the journal will bring again."""
        if (last := read_meta(self._connection, _UNFINISHED_KEY)) is not None:
            with transaction(self._connection):
                self._connection.execute("DELETE FROM points WHERE id > ?", (int(last),))
                self._connection.execute("DELETE FROM meta WHERE key = ?", (_UNFINISHED_KEY,))
        self.clear()
        self.overgrown = list(map(tuple, json.loads(read_meta(self._connection, _OVERGROWN_KEY) or "[]")))

    def recent_bytes(self, monitor: str, rows: Ints) -> Ints:
        recent = self._recent.get(monitor)
        return recent.counts()[rows] * recent.point_bytes if recent else np.zeros_like(rows)

    def write_recent(self, rows: Mapping[str, Ints]) -> None:
        """Inside a transaction, after `set_aside`. Until `write`, a start discards these points."""
        self._connection.execute(
            "INSERT OR IGNORE INTO meta SELECT ?, CAST(ifnull(max(id), 0) AS BLOB) FROM points",
            (_UNFINISHED_KEY,),
        )
        for monitor in rows.keys() & self._recent.keys():
            recent = self._recent[monitor]
            lives = recent.by_life(rows[monitor])
            self._insert(((monitor, device, life), recent.basis, points) for device, life, points in lives)

    def note_written(self, rows: Mapping[str, Ints]) -> None:
        for monitor in rows.keys() & self._recent.keys():
            self._recent[monitor].drop(rows[monitor])

    def write(self) -> None:
        """All other changes, in the transaction that empties the journal."""
        execute, many = self._connection.execute, self._connection.executemany
        for table in ("points", "finished_lives"):
            many(f"DELETE FROM {table} WHERE monitor = ? AND device = ?", self.forgotten)
        many(f"DELETE FROM points WHERE {_OF_LIFE}", self.rewritten)
        self._insert((key, *chunk) for key, chunks in self.unwritten() for chunk in gathered(chunks))
        for ended in self.ended:
            self._thin(ended[:3], evenly_thinned)
            self._finish(ended)
        execute("DELETE FROM meta WHERE key = ?", (_UNFINISHED_KEY,))
        if self.to_thin:
            execute("REPLACE INTO meta VALUES (?, ?)", (_OVERGROWN_KEY, to_json(self._all_overgrown())))

    def _all_overgrown(self) -> list[Key]:
        return sorted({*self.overgrown, *self.to_thin})

    def note_all_written(self) -> None:
        self.overgrown = self._all_overgrown()
        self.clear()

    def thin(self, most: int) -> int:
        """Inside a transaction, between two snapshots. Return how many of `overgrown` are then done."""
        execute, done = self._connection.execute, 0
        for key in self.overgrown[: 8 * most]:
            if most:
                (size,) = execute(
                    f"SELECT total(length(points)) FROM points WHERE {_OF_LIFE}", key
                ).fetchone()
                done += 1
                if size > _LEAST_THINNED_BYTES:
                    self._thin(key, thinned)
                    most -= 1
        if done == len(self.overgrown):
            execute("DELETE FROM meta WHERE key = ?", (_OVERGROWN_KEY,))
        return done

    def _insert(self, chunks: Iterable[tuple[Key, Basis, Floats]]) -> None:
        basis_id, rows = functools.cache(self._basis_id), []
        for key, basis, points in chunks:
            small = self.compresses and len(points) >= _FEWEST_COMPRESSED
            blob = compressed(points) if small else points.astype(_STORED_FLOAT, copy=False).tobytes()
            rows.append((*key, basis_id(basis, points.shape[1], small), blob))
        if rows:
            insert_points(self._connection, rows)

    def _thin(self, key: Key, thin: Callable[[Floats], Floats]) -> None:
        """Each point keeps the inputs that it was stored with."""
        if not (chunks := self._stored(key)):
            return
        basis = chunks[-1][0]
        basis = basis._replace(
            inputs=tuple(dict.fromkeys(name for each, _ in chunks for name in each.inputs))
        )
        self._connection.execute(f"DELETE FROM points WHERE {_OF_LIFE}", key)
        self._insert([(key, basis, thin(joined(chunks, basis)))])

    def _finish(self, ended: LifeEnded) -> None:
        execute = self._connection.execute
        execute("REPLACE INTO finished_lives VALUES (NULL, ?, ?, ?, ?, ?, ?)", ended)
        # Failures teach the most, so they go last.
        surplus = execute(
            "SELECT monitor, device, life FROM finished_lives WHERE monitor = ? "
            "ORDER BY failed DESC, id DESC LIMIT -1 OFFSET ?",
            (ended.monitor, self.most_finished),
        )
        for key in surplus.fetchall():
            for table in ("points", "finished_lives"):
                execute(f"DELETE FROM {table} WHERE {_OF_LIFE}", key)

    def _basis_id(self, basis: Basis, columns: int, is_compressed: bool) -> int:
        text = to_json([*basis, columns] + [_COMPRESSED] * is_compressed)
        self._connection.execute("INSERT OR IGNORE INTO bases (basis) VALUES (?)", (text,))
        return int(self._connection.execute("SELECT id FROM bases WHERE basis = ?", (text,)).fetchone()[0])

    def _stored(self, key: Key) -> list[Chunk]:
        query = (
            f"SELECT bases.basis, points FROM points JOIN bases ON bases.id = points.basis WHERE {_OF_LIFE}"
        )
        chunks = []
        found = self._connection.execute(f"{query} ORDER BY points.id", key)
        for text, rows in groupby(found, lambda row: row[0]):
            inputs, *units = json.loads(text)
            if units[-1] == _COMPRESSED:
                basis = Basis(tuple(inputs), *units[:-2])
                chunks += [(basis, decompressed(blob, units[-2])) for _, blob in rows]
                continue
            numbers = np.frombuffer(b"".join(blob for _, blob in rows), _STORED_FLOAT)
            if len(units) == 1:
                points = _from_format_1(numbers.reshape(-1, 3 + len(inputs)))
            else:
                points = numbers.reshape(-1, units.pop())
            chunks.append((Basis(tuple(inputs), *units), points))
        return chunks

    def _stored_endings(self, monitor: str, device: str) -> list[LifeEnded]:
        query = "SELECT life, failed, end_time, end_age FROM finished_lives WHERE monitor = ? AND device = ?"
        found = self._connection.execute(query, (monitor, device))
        return [
            LifeEnded(monitor, device, life, bool(failed), time, age) for life, failed, time, age in found
        ]

    def finished(self, monitor: str, basis: Basis) -> Iterator[KeptLife]:
        """The finished lives on disk, oldest first, each cut at its reported end."""
        query = (
            "SELECT device, life, failed, end_time, end_age FROM finished_lives WHERE monitor = ? ORDER BY id"
        )
        for device, life, failed, time, age in self._connection.execute(query, (monitor,)).fetchall():
            points = self.load((monitor, device, life), basis)
            if time is not None:
                points = points[points[:, TIME] <= time]
            if age is not None:
                points = points[points[:, AGE] <= age]
            yield KeptLife(device, life, bool(failed), points, age)


def _from_format_1(rows: Floats) -> Floats:
    """Its basis has only the inputs and the unit, and its rows are a number, age, time and inputs."""
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    points = make_points(np.nan, rows[:, 1], rows[:, 2], rows[:, 3:])
    points[:, COUNT] = np.diff(rows[:, 0], prepend=rows[0, 0] - 1)
    thin = points[:, COUNT] > 1
    means_of(points)[thin] = running_median(rows[:, 3:])[thin]
    points[thin, LAG] = np.diff(rows[:, 1], prepend=rows[0, 1])[thin] / 2
    # A gap is certain only between neighbouring updates, and those may have been whole windows.
    steps, usual = np.diff(rows[:, 2]), np.median(np.diff(rows[:, 2])) if len(rows) > 1 else 0.0
    after = np.flatnonzero((np.diff(rows[:, 0]) == 1) & (steps > 3 * usual)) + 1
    points[after, GAP_START], points[after, GAP_END] = (
        rows[after - 1, 2] + usual / 2,
        rows[after, 2] - usual / 2,
    )
    if rows[0, 0] == 0:
        points[0, GAP_START] = -np.inf
    return points
