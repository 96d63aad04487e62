"""Past readings of many devices, as fitting and scoring take them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class History:
    """Device `i` owns rows `starts[i]:starts[i + 1]`, at least one, sorted by age."""

    devices: tuple[str, ...]
    starts: Ints
    ages: Floats
    columns: tuple[str, ...]
    values: Floats  # a column for each of `columns`; NaN where a cell is empty
    failed: Flags | None = None  # whether each device's last row is its failure; None if nobody said

    def span(self, device: int) -> slice:
        """The rows of one device."""
        return slice(int(self.starts[device]), int(self.starts[device + 1]))

    def rows_at(self, device: int, ages: Floats) -> Ints:
        """The device's last row at or before each of `ages`."""
        span = self.span(device)
        return np.asarray(span.start + np.searchsorted(self.ages[span], ages, side="right") - 1)

    def owners(self) -> Ints:
        """The index of the device that owns each row."""
        return np.repeat(np.arange(len(self.devices), dtype=np.int64), np.diff(self.starts))

    def pick(self, columns: Sequence[str]) -> Floats:
        """The values of the named columns, in that order."""
        return np.ascontiguousarray(self.values[:, [self.columns.index(name) for name in columns]])

    def subset(self, devices: Sequence[int] | Ints) -> "History":
        """The history of some of the devices, in the order given."""
        chosen = np.asarray(devices, dtype=np.int64)
        lengths = np.diff(self.starts)[chosen]
        starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        rows = np.repeat(self.starts[chosen] - starts[:-1], lengths) + np.arange(starts[-1])
        return History(
            tuple(self.devices[device] for device in chosen),
            starts,
            self.ages[rows],
            self.columns,
            self.values[rows],
            None if self.failed is None else self.failed[chosen],
        )


class Lifetimes(NamedTuple):
    """Ages of units without readings: at failure, or so far."""

    ages: Floats
    failed: Flags

    def subset(self, units: Ints | Flags) -> "Lifetimes":
        return Lifetimes(self.ages[units], self.failed[units])

    def joined(self, other: "Lifetimes") -> "Lifetimes":
        return Lifetimes(np.append(self.ages, other.ages), np.append(self.failed, other.failed))
