"""The kept readings of each life: all of the most recent, and ever fewer further back.

A point records its `REACH`, the largest power of two of which a multiple lies between its age and the one
before. Keeping the points whose reach is at least some spacing leaves about one in each such spacing. The
spacing for a point only ever grows, so the result is the same whenever the thinning is done.

A point also records the longest time without a signal since the point before. A late reading in such a gap
is surely new. A long gap has a long reach, so it is remembered however old it is.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel

AGE, TIME, REACH, GAP_START, GAP_END, FIRST_INPUT = range(6)
"""The columns of kept readings. The model's inputs follow from `FIRST_INPUT`."""

RECENT_POINTS = 512
THIN_EVERY_UPDATES = 2048
_EVEN_POINTS = 512
_FINEST = 1 / 16  # the spacing at the newest end, as a share of how much it grows over the life

Key = tuple[str, str, int]
"""Monitor, device and the number of the life."""


class Basis(NamedTuple):
    """What the numbers in kept readings mean. It changes with the config, and history outlives that."""

    inputs: tuple[str, ...]  # the model's signals and conditions
    unit_seconds: float | None  # None where a counter gives the age
    counter_seconds: float | None = None  # the unit of a counter, if that is a time

    def age_factor(self, into: "Basis") -> float | None:
        """What turns these ages into the other's; None between a clock and a counter."""
        if bool(self.unit_seconds) != bool(into.unit_seconds):
            return None
        old, new = self.unit_seconds or self.counter_seconds, into.unit_seconds or into.counter_seconds
        return old / new if old and new else 1.0


Chunk = tuple[Basis, Floats]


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


@kernel
def reach_of(earlier: float, age: float) -> float:
    """Infinite for the first point of a life."""
    if not age > earlier:
        return math.inf if math.isnan(earlier) else 0.0
    size = math.ldexp(1.0, math.frexp(age - earlier)[1] - 1)
    while np.floor(age / (2.0 * size)) > np.floor(earlier / (2.0 * size)) and size <= age:
        size *= 2.0
    return size


@kernel
def fill_reaches(earlier: float, ages: Floats, reaches: Floats) -> None:
    for index in range(len(ages)):
        reaches[index] = reach_of(ages[index - 1] if index else earlier, ages[index])


def make_points(earlier: float, ages: Floats, times: Floats, values: Floats) -> Floats:
    """Points that follow one of the age `earlier`, with no known gaps."""
    reaches = np.empty(len(ages))
    fill_reaches(earlier, np.array(ages), reaches)
    return np.column_stack([ages, times, reaches, times, times, values])


def thinned(points: Floats) -> Floats:
    """At most about 1,600 points, however long the life."""
    if len(points) <= RECENT_POINTS:
        return points
    back = points[-1, AGE] - points[:, AGE]
    spacing = (back + _FINEST * back[0]) / ((1 + _FINEST) * _EVEN_POINTS)
    keep = (points[:, REACH] >= spacing) & (points[:, REACH] > 0)
    keep[0] = keep[-RECENT_POINTS:] = True
    return np.asarray(points[keep])


def evenly_thinned(points: Floats) -> Floats:
    """About 512 points at most, with the first and the last: what a fit needs."""
    if len(points) <= _EVEN_POINTS:
        return points
    keep = points[:, REACH] > (points[-1, AGE] - points[0, AGE]) / _EVEN_POINTS
    keep[0] = keep[-1] = True
    return np.asarray(points[keep])


def _converted(old: Basis, points: Floats, new: Basis) -> Floats:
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
    converted[:, [AGE, REACH]] *= factor
    return converted


def joined(chunks: list[Chunk], basis: Basis) -> Floats:
    """On `basis`, with NaN for inputs that were not kept then."""
    nothing = np.zeros((0, FIRST_INPUT + len(basis.inputs)))
    points = np.concatenate([nothing, *(_converted(old, part, basis) for old, part in chunks)])
    # A reach of NaN marks a point that may repeat the one before it.
    doubtful = np.flatnonzero(np.isnan(points[:, REACH]))
    points[doubtful, REACH] = 0.0
    repeats = [at for at in doubtful if at and points[at, AGE] <= points[at - 1, AGE]]
    return np.delete(points, repeats, axis=0) if repeats else points


class History:
    """In memory. A subclass adds what is on disk, and writes these changes there."""

    complete = True  # whether a reading outside every gap is known to have been seen

    def __init__(self) -> None:
        self._added: list[Points] = []
        self._chunks: dict[tuple[str, str], dict[int, list[Chunk]]] = defaultdict(dict)
        self.rewritten: set[Key] = set()
        self.to_thin: set[Key] = set()
        self.ended: list[LifeEnded] = []
        self.forgotten: set[tuple[str, str]] = set()

    def clear(self) -> None:
        History.__init__(self)

    def add(self, points: Points) -> None:
        """Cheap: the points are sorted by life only when one is needed."""
        self._added.append(points)

    def load(self, key: Key, basis: Basis) -> Floats:
        self._sort()
        stored = [] if key in self.rewritten or key[:2] in self.forgotten else self._stored(key)
        return thinned(joined(stored + self._chunks.get(key[:2], {}).get(key[2], []), basis))

    def rewrite(self, key: Key, basis: Basis, points: Floats) -> None:
        self._sort()
        self._chunks[key[:2]][key[2]] = [(basis, thinned(points))]
        self.rewritten.add(key)

    def end_life(self, ended: LifeEnded) -> None:
        self.ended.append(ended)

    def forget(self, monitor: str, device: str) -> None:
        self._sort()
        self._chunks.pop((monitor, device), None)
        self.ended = [each for each in self.ended if each[:2] != (monitor, device)]
        self.forgotten.add((monitor, device))

    def unwritten(self) -> Iterator[tuple[Key, list[Chunk]]]:
        self._sort()
        for (monitor, device), lives in self._chunks.items():
            yield from (((monitor, device, life), chunks) for life, chunks in lives.items())

    def _stored(self, key: Key) -> list[Chunk]:
        return []

    def _sort(self) -> None:
        groups: dict[tuple[str, Basis], list[Points]] = defaultdict(list)
        for part in self._added:
            groups[part.monitor, part.basis].append(part)
        self._added = []
        for (monitor, basis), parts in groups.items():
            devices = [device for part in parts for device in part.devices]
            numbering = {device: number for number, device in enumerate(dict.fromkeys(devices))}
            owners = np.fromiter(map(numbering.__getitem__, devices), np.int64, len(devices))
            lives = np.concatenate([part.lives for part in parts])
            order = np.lexsort((lives, owners))
            points = np.concatenate([part.points for part in parts])[order]
            starts = np.flatnonzero(np.diff(owners[order], prepend=-1) | np.diff(lives[order], prepend=-1))
            bounds, firsts = [*starts.tolist(), len(points)], order[starts]
            for at, (first, life) in enumerate(zip(firsts.tolist(), lives[firsts].tolist(), strict=True)):
                chunks = self._chunks[monitor, devices[first]].setdefault(life, [])
                chunks.append((basis, points[bounds[at] : bounds[at + 1]]))


class NoHistory(History):
    """For a cluster's worker, which keeps only its table."""

    complete = False

    def add(self, points: Points) -> None:
        pass

    def rewrite(self, key: Key, basis: Basis, points: Floats) -> None:
        pass
