"""The kept readings of every life. They are written with each snapshot; until then the journal has them."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from lifeleft.engine.results import (
    AGE,
    FIRST_INPUT,
    NUMBER,
    TIME,
    Basis,
    Forgotten,
    HistoryChange,
    LifeEnded,
    Points,
)
from lifeleft.engine.thinning import MOST_POINTS, stride_at
from lifeleft_filters.core.arrays import Floats

_OF_LIFE = "monitor = ? AND device = ? AND life = ?"
_STORED_FLOAT = np.dtype("<f8")
Key = tuple[str, str, int]


class KeptLife(NamedTuple):
    device: str
    life: int
    failed: bool
    points: Floats
    end_age: float | None = None  # as reported


class Lives:
    """Reads see what is on disk and what is still waiting."""

    def __init__(self, connection: sqlite3.Connection, most_finished: int) -> None:
        self._connection, self.most_finished = connection, most_finished
        self.waiting: list[HistoryChange] = []

    def write(self) -> None:
        """Inside a transaction. The caller clears `waiting` once that is through."""
        gathered: dict[tuple[str, Basis], list[Points]] = {}
        for are_points, changes in groupby(self.waiting, lambda change: isinstance(change, Points)):
            for change in changes:
                if isinstance(change, Points):
                    gathered.setdefault((change.monitor, change.basis), []).append(change)
                elif isinstance(change, LifeEnded):
                    self._finish(change)
                else:
                    self._forget(change)
            while are_points and gathered:
                self._append(gathered.pop(next(iter(gathered))))

    def _append(self, parts: Sequence[Points]) -> None:
        """One new row for each life, however many batches its points came in."""
        monitor, basis = parts[0].monitor, parts[0].basis
        devices = [device for part in parts for device in part.devices]
        if not devices:
            return
        numbering = {device: number for number, device in enumerate(dict.fromkeys(devices))}
        owners = np.fromiter(map(numbering.__getitem__, devices), np.int64, len(devices))
        lives = np.concatenate([part.lives for part in parts])
        order = np.lexsort((lives, owners))
        points = np.concatenate([part.points for part in parts])[order].astype(_STORED_FLOAT, copy=False)
        starts = np.flatnonzero(np.diff(owners[order], prepend=-1) | np.diff(lives[order], prepend=-1))
        bounds, basis_id = [*starts.tolist(), len(points)], self._basis_id(basis)
        keys = [(monitor, devices[at], int(lives[at])) for at in order[starts].tolist()]
        self._connection.executemany(
            "INSERT INTO points (monitor, device, life, basis, points) VALUES (?, ?, ?, ?, ?)",
            ((*key, basis_id, points[bounds[at] : bounds[at + 1]].tobytes()) for at, key in enumerate(keys)),
        )
        numbers = points[:, NUMBER].astype(np.int64)
        doubled = (numbers >= MOST_POINTS) & (numbers & (numbers - 1) == 0)
        for at in np.flatnonzero(np.logical_or.reduceat(doubled, starts)).tolist():
            self._thin(keys[at])

    def _thin(self, key: Key) -> None:
        """Drop the points that the life's wider spacing has made surplus."""
        chunks = self._chunks(key)
        latest = int(chunks[-1][1][-1, NUMBER])
        self._connection.execute(f"DELETE FROM points WHERE {_OF_LIFE}", key)
        for basis, group in groupby(chunks, lambda chunk: chunk[0]):
            points = _evenly(np.concatenate([points for _, points in group]), latest)
            self._connection.execute(
                "INSERT INTO points (monitor, device, life, basis, points) VALUES (?, ?, ?, ?, ?)",
                (*key, self._basis_id(basis), points.tobytes()),
            )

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

    def _forget(self, forgotten: Forgotten) -> None:
        for table in ("points", "finished_lives"):
            self._connection.execute(f"DELETE FROM {table} WHERE monitor = ? AND device = ?", forgotten)

    def _basis_id(self, basis: Basis) -> int:
        text = to_json(tuple(basis))
        self._connection.execute("INSERT OR IGNORE INTO bases (basis) VALUES (?)", (text,))
        return int(self._connection.execute("SELECT id FROM bases WHERE basis = ?", (text,)).fetchone()[0])

    def _chunks(self, key: Key) -> list[tuple[Basis, Floats]]:
        query = (
            f"SELECT bases.basis, points FROM points JOIN bases ON bases.id = points.basis WHERE {_OF_LIFE}"
        )
        chunks = []
        for text, blob in self._connection.execute(f"{query} ORDER BY points.id", key):
            inputs, unit_seconds = json.loads(text)
            points = np.frombuffer(blob, _STORED_FLOAT).reshape(-1, FIRST_INPUT + len(inputs))
            chunks.append((Basis(tuple(inputs), unit_seconds), points))
        return chunks

    def recall(self, monitor: str, device: str, life: int, basis: Basis) -> Floats:
        """A life's points on `basis`, with NaN for inputs that were not kept then."""
        chunks = self._chunks((monitor, device, life))
        for change in self.waiting:
            if isinstance(change, Forgotten) and change == (monitor, device):
                chunks.clear()
            elif isinstance(change, Points) and change.monitor == monitor and device in change.devices:
                own = np.array([name == device for name in change.devices]) & (change.lives == life)
                chunks.append((change.basis, change.points[own]))
        nothing = np.zeros((0, FIRST_INPUT + len(basis.inputs)))
        points = np.concatenate([nothing, *(_converted(points, old, basis) for old, points in chunks)])
        points = points[np.unique(points[:, NUMBER], return_index=True)[1]]
        return _evenly(points, int(points[-1, NUMBER])) if len(points) else points

    def finished(self, monitor: str, basis: Basis) -> Iterator[KeptLife]:
        """The finished lives on disk, oldest first, each cut at its reported end."""
        query = (
            "SELECT device, life, failed, end_time, end_age FROM finished_lives WHERE monitor = ? ORDER BY id"
        )
        for device, life, failed, time, age in self._connection.execute(query, (monitor,)).fetchall():
            points = self.recall(monitor, device, life, basis)
            if time is not None:
                points = points[points[:, TIME] <= time]
            if age is not None:
                points = points[points[:, AGE] <= age]
            yield KeptLife(device, life, bool(failed), points, age)


def _evenly(points: Floats, latest: int) -> Floats:
    numbers = points[:, NUMBER]
    return np.asarray(points[(numbers % stride_at(latest) == 0) | (numbers == latest)])


def _converted(points: Floats, old: Basis, new: Basis) -> Floats:
    if old == new:
        return points
    factor = old.age_factor(new)
    converted = np.full((len(points), FIRST_INPUT + len(new.inputs)), np.nan)
    converted[:, :FIRST_INPUT] = points[:, :FIRST_INPUT]
    for column, name in enumerate(new.inputs, FIRST_INPUT):
        if name in old.inputs:
            converted[:, column] = points[:, FIRST_INPUT + old.inputs.index(name)]
    if factor is None:
        return converted[:0]
    converted[:, AGE] *= factor
    return converted
