"""Arrays with a row a device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.arrays import Ints

Column = NDArray[Any]


class Table:
    """A device keeps its row until it is removed. Growth replaces the arrays, so hold none for long."""

    def __init__(self, blanks: dict[str, Column]) -> None:
        self.blanks = blanks
        self.names: list[str | None] = []  # None marks a free row
        self.rows: dict[str, int] = {}
        self._free: list[int] = []
        self._capacity = 0
        self._arrays = {name: np.zeros((0, *blank.shape), blank.dtype) for name, blank in blanks.items()}

    def __getitem__(self, column: str) -> Column:
        return self._arrays[column]

    def take(self, column: str, rows: Ints) -> Column:
        """A copy. With records, indexing would copy them field by field, which is far slower."""
        return self._arrays[column].take(rows, axis=0)

    def name(self, row: int) -> str:
        return self.names[row] or ""

    def add(self, devices: Sequence[str]) -> Ints:
        """Give each new device a blank row."""
        reused = [self._free.pop() for _ in devices[: len(self._free)]]
        for row, device in zip(reused, devices, strict=False):
            self.names[row], self.rows[device] = device, row
        self.blank(reused)
        return np.concatenate([np.array(reused, dtype=np.int64), self.extend(devices[len(reused) :])])

    def extend(self, names: Sequence[str | None]) -> Ints:
        """Append blank rows, free ones included."""
        start = len(self.names)
        self.names += names
        if len(self.names) > self._capacity:
            self._capacity = max(2 * self._capacity, len(self.names), 16)
            for column, old in self._arrays.items():
                # Zeroed pages take no memory until a device is written to them.
                self._arrays[column] = np.zeros((self._capacity, *old.shape[1:]), old.dtype)
                self._arrays[column][:start] = old[:start]
        for row, name in enumerate(names, start):
            if name is None:
                self._free.append(row)
            else:
                self.rows[name] = row
        self.blank(slice(start, len(self.names)))
        return np.arange(start, len(self.names))

    def remove(self, row: int) -> None:
        self.rows.pop(self.name(row), None)
        self.names[row] = None
        self._free.append(row)
        self.blank([row])

    def rename(self, row: int, device: str) -> None:
        self.rows.pop(self.name(row), None)
        self.names[row], self.rows[device] = device, row

    def blank(self, rows: list[int] | slice) -> None:
        for column, blank in self.blanks.items():
            self._arrays[column][rows] = blank
