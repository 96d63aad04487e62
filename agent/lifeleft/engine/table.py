"""Arrays with a row a device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.arrays import Ints

Column = NDArray[Any]


def as_bytes(array: Column) -> Column:
    """A view in which each record is opaque. numpy copies these many times faster than records."""
    return array.view(f"V{array.itemsize}") if array.dtype.names else array


class Table:
    """A device keeps its row until it is removed. Growth replaces the arrays, so hold none for long."""

    def __init__(self, blanks: dict[str, Column]) -> None:
        self.blanks = {column: np.zeros(blank.shape, blank.dtype) for column, blank in blanks.items()}
        for column, blank in blanks.items():
            self.blanks[column][...] = blank  # field by field, so that the padding is zero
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
                self._arrays[column] = self._zeros(column)
                as_bytes(self._arrays[column])[:start] = as_bytes(old)[:start]
        for row, name in enumerate(names, start):
            if name is None:
                self._free.append(row)
            else:
                self.rows[name] = row
        self.blank(slice(start, len(self.names)))
        return np.arange(start, len(self.names))

    def _zeros(self, column: str) -> Column:
        """Zeroed pages take no memory until a device is written to them."""
        return np.zeros((self._capacity, *self.blanks[column].shape), self.blanks[column].dtype)

    def take_over(self, arrays: dict[str, Column]) -> None:
        """Give an empty table the room of these arrays, by using those that have its columns' form."""
        self._capacity = min(map(len, arrays.values()))
        for column, blank in self.blanks.items():
            given = arrays.get(column)
            if given is None or (given.dtype, given.shape[1:]) != (blank.dtype, blank.shape):
                given = self._zeros(column)
            self._arrays[column] = given.view(blank.dtype)  # numba tells equal types apart by their flags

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
            as_bytes(self._arrays[column])[rows] = as_bytes(blank)
