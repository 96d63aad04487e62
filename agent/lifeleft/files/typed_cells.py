"""The cells of a column that came as numbers, times or codes, and become text only where text is needed.

Writing a million numbers as text and reading them again would take longer than the forecasts.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from lifeleft_filters.core.arrays import Flags, Ints

Array = NDArray[Any]


class TypedCells:
    """Stands in for the array of text that `write(values)` gives. Unequal values give unequal texts."""

    def __init__(self, values: Array, empty: Flags, write: Callable[[Array], Array], holds: str) -> None:
        """`holds` is "numbers", "codes", "local times" or "UTC times"."""
        self.values, self.empty, self._write, self.holds = values, empty, write, holds

    @functools.cached_property
    def _texts(self) -> Array:
        texts = np.zeros(len(self), StringDType())
        texts[~self.empty] = self._write(self.values[~self.empty])
        return texts

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int | np.integer):
            return self[[rows]]._texts[0]
        return TypedCells(self.values[rows], self.empty[rows], self._write, self.holds)

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._texts, dtype, copy=copy)

    def __eq__(self, other: object) -> Any:
        return self.empty.copy() if isinstance(other, str) and not other else self._texts == np.asarray(other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._texts, name)

    def distinct(self) -> tuple[list[str], Ints]:
        codes = self.values.view(np.int64)  # by their bits, since 0.0 and -0.0 are different texts
        if codes.min(initial=0) < 0 or codes.max(initial=0) > len(codes):
            codes = np.unique(codes, return_inverse=True)[1]
        firsts = np.full(codes.max(initial=0) + 1, len(codes))
        np.minimum.at(firsts, codes, np.arange(len(codes)))
        order = np.argsort(firsts)
        return self[firsts[order][: (firsts < len(codes)).sum()]].tolist(), np.argsort(order)[codes]
