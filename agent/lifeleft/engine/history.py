"""The kept readings of every life, with the changes that are not yet on disk."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lifeleft.engine.points import Basis, Chunk, joined, thinned
from lifeleft.engine.recent import Reader, Recent, in_memory
from lifeleft.engine.table import Table
from lifeleft_filters.core.arrays import Floats, Ints

THIN_EVERY_UPDATES = 2048

Key = tuple[str, str, int]
"""Monitor, device and the number of the life."""


class Points(NamedTuple):
    """Readings to keep, of any of a monitor's devices."""

    monitor: str
    basis: Basis
    devices: list[str]
    lives: Ints
    points: Floats


class LifeEnded(NamedTuple):
    monitor: str
    device: str
    life: int
    failed: bool
    time: float | None  # readings after this time, or this age, belong to no life
    age: float | None


class History:
    """In memory. A subclass adds what is on disk, and writes these changes there."""

    complete = True  # whether a reading outside every gap is known to have been seen
    has_track_record = False

    def __init__(self) -> None:
        self._recent: dict[str, Recent] = {}  # by monitor; these follow the chunks of the same life
        self._chunks: dict[tuple[str, str], dict[int, list[Chunk]]] = defaultdict(dict)
        self.rewritten: set[Key] = set()
        self.to_thin: set[Key] = set()
        self.ended: list[LifeEnded] = []
        self.forgotten: set[tuple[str, str]] = set()

    def clear(self) -> None:
        History.__init__(self)

    def add(self, monitor: str, table: Table, basis: Basis, rows: Ints, points: Floats) -> None:
        """New points of the present lives in these rows."""
        recent = self._recent.get(monitor)
        if recent is None or recent.table is not table:
            if recent:
                self._set_aside(monitor, np.arange(len(recent.table.names)))
            recent = self._recent[monitor] = Recent(table, basis, points.shape[1], self._keep)
        recent.add(rows, table["track"]["life"][rows], points)

    def _keep(self, records: Floats) -> Reader:
        return in_memory(records)

    def append(self, points: Points) -> None:
        """For devices that have no new points."""
        for at, (device, life) in enumerate(zip(points.devices, points.lives.tolist(), strict=True)):
            chunks = self._chunks[points.monitor, device].setdefault(life, [])
            chunks.append((points.basis, points.points[at : at + 1]))

    def _row(self, monitor: str, device: str) -> Ints | None:
        row = self._recent[monitor].table.rows.get(device) if monitor in self._recent else None
        return None if row is None else np.array([row])

    def load(self, key: Key, basis: Basis) -> Floats:
        stored = [] if key in self.rewritten or key[:2] in self.forgotten else self._stored(key)
        chunks = stored + self._chunks.get(key[:2], {}).get(key[2], [])
        if (row := self._row(*key[:2])) is not None:
            recent = self._recent[key[0]]
            chunks += [(recent.basis, points) for _, life, points in recent.by_life(row) if life == key[2]]
        return thinned(joined(chunks, basis))

    def rewrite(self, key: Key, basis: Basis, points: Floats) -> None:
        if (row := self._row(*key[:2])) is not None:
            self._set_aside(key[0], row)
        self._chunks[key[:2]][key[2]] = [(basis, thinned(points))]
        self.rewritten.add(key)

    def end_life(self, ended: LifeEnded) -> None:
        self.ended.append(ended)

    def endings(self, monitor: str, device: str) -> list[LifeEnded]:
        stored = [] if (monitor, device) in self.forgotten else self._stored_endings(monitor, device)
        return stored + [each for each in self.ended if each[:2] == (monitor, device)]

    def _stored_endings(self, monitor: str, device: str) -> list[LifeEnded]:
        return []

    def forget(self, monitor: str, device: str) -> None:
        """While the device still has its row."""
        if (row := self._row(monitor, device)) is not None:
            self._recent[monitor].drop(row)
        self._chunks.pop((monitor, device), None)
        self.ended = [each for each in self.ended if each[:2] != (monitor, device)]
        self.forgotten.add((monitor, device))

    def set_aside(self, rows: Mapping[str, Ints]) -> None:
        """Of these rows, those whose new points must be written after other changes to their device."""
        for monitor in rows.keys() & self._recent.keys() if self._chunks or self.forgotten else ():
            keys = [(monitor, self._recent[monitor].table.name(row)) for row in rows[monitor].tolist()]
            self._set_aside(
                monitor, rows[monitor][[key in self._chunks or key in self.forgotten for key in keys]]
            )

    def _set_aside(self, monitor: str, rows: Ints) -> None:
        recent = self._recent[monitor]
        for device, life, points in recent.by_life(rows):
            self._chunks[monitor, device].setdefault(life, []).append((recent.basis, points))
        recent.drop(rows)

    def unwritten(self) -> Iterator[tuple[Key, list[Chunk]]]:
        """All but the new points."""
        for (monitor, device), lives in self._chunks.items():
            yield from (((monitor, device, life), chunks) for life, chunks in lives.items())

    def _stored(self, key: Key) -> list[Chunk]:
        return []


class NoHistory(History):
    """For a cluster's worker, which keeps only its table."""

    complete = False

    def add(self, monitor: str, table: Table, basis: Basis, rows: Ints, points: Floats) -> None:
        pass

    def append(self, points: Points) -> None:
        pass

    def rewrite(self, key: Key, basis: Basis, points: Floats) -> None:
        pass
