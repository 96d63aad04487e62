"""Scanned rows and decoded readings as one batch, in the order of their messages."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from lifeleft.config.source import Reading
from lifeleft.sources.scanning.scanner import Scanner
from lifeleft_filters.core.arrays import Floats, Ints


class Merged(NamedTuple):
    devices: list[str]
    stamps: Floats
    values: Floats
    originals: Sequence[Reading]
    positions: Ints  # of the decoded readings


def merged(scanner: Scanner, start: int, end: int, decoded: list[Reading], places: list[int]) -> Merged:
    """Of the messages from `start` to `end`. `places` has the message of each decoded reading."""
    columns, fields = scanner.columns, scanner.fields
    rows = start + (columns.devices[start:end] >= 0).nonzero()[0]
    devices = list(map(scanner.names.__getitem__, columns.devices[rows].tolist()))
    stamps, values, sources = columns.stamps[rows], columns.values[rows], rows
    positions = np.searchsorted(rows, places)
    if decoded:
        names, times, found = zip(*decoded, strict=True)
        more = np.array([[each.get(field, math.nan) for field in fields] for each in found])
        devices = np.insert(np.array(devices, object), positions, np.array(names, object)).tolist()
        stamps = np.insert(stamps, positions, np.array(times, np.float64))
        values = np.insert(values, positions, more, axis=0)
        sources = np.insert(rows, positions, ~np.arange(len(decoded)))
    originals = _Originals(scanner, sources, decoded)
    return Merged(devices, stamps, values, originals, positions + np.arange(len(decoded)))


class _Originals(Sequence[Reading]):
    """Made only when asked for. Of a scanned message's unwanted fields, only the first names are known."""

    def __init__(self, scanner: Scanner, sources: Ints, decoded: list[Reading]) -> None:
        self._columns, self._names, self._fields = scanner.columns, scanner.names, scanner.fields
        self._scanner, self._sources, self._decoded = scanner, sources, decoded

    def __len__(self) -> int:
        return len(self._sources)

    @overload
    def __getitem__(self, at: int) -> Reading: ...
    @overload
    def __getitem__(self, at: slice) -> Sequence[Reading]: ...
    def __getitem__(self, at: int | slice) -> Any:
        if isinstance(at, slice):
            return _Originals(self._scanner, self._sources[at], self._decoded)
        if (row := int(self._sources[at])) < 0:
            return self._decoded[~row]
        columns, names = self._columns, self._names
        values = {names[entry]: math.nan for entry in columns.names[row].tolist() if entry >= 0}
        wanted = zip(self._fields, columns.values[row].tolist(), strict=True)
        values |= {field: value for field, value in wanted if not math.isnan(value)}
        stamp = float(columns.stamps[row])
        return names[columns.devices[row]], None if math.isnan(stamp) else stamp, values
