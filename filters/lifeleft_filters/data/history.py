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

    ages: Floats  # for a failure between two inspections, the later one
    failed: Flags
    entries: Floats | None = None  # left truncation: each unit's age when records began
    last_working: Floats | None = None  # interval censoring: the earlier inspection, or else the age itself

    @property
    def entry_ages(self) -> Floats:
        return np.zeros(len(self.ages)) if self.entries is None else self.entries

    @property
    def survived(self) -> Floats:
        """The greatest age that each unit is known to have reached."""
        return self.ages if self.last_working is None else self.last_working

    @property
    def in_interval(self) -> Flags:
        """Whether each unit failed at an unknown age between two inspections."""
        return self.failed & (self.survived < self.ages)

    @property
    def midpoints(self) -> Floats:
        """A rough age for each unit, to start a fit from."""
        return (self.survived + self.ages) / 2

    def subset(self, units: Ints | Flags) -> "Lifetimes":
        entries, last_working = (None if each is None else each[units] for each in self[2:])
        return Lifetimes(self.ages[units], self.failed[units], entries, last_working)

    def joined(self, other: "Lifetimes") -> "Lifetimes":
        return Lifetimes(
            np.append(self.ages, other.ages),
            np.append(self.failed, other.failed),
            np.append(self.entry_ages, other.entry_ages),
            np.append(self.survived, other.survived),
        )
