"""A history reduced to a few dozen means a device, on scales near one.

Means make a fit's cost independent of how often sensors are read. They also show the noise as it is over
long spans, which is what a forecast depends on: correlated errors do not average away as white ones do.
"""

from dataclasses import dataclass, replace

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.series import despiked, keep_rows, single
from lifeleft_filters.kinds.fleet.curve import Curve

_BINS = 40
_TAPER = 1.5  # bins narrow toward the end of a record, where wear is fastest


@dataclass(frozen=True)
class Scales:
    """A level is sign·(signal − origin)/size, after the logarithm or the curve if there is one."""

    age: float
    origin: float
    size: float
    sign: float
    offset: float | None
    curve: Curve | None

    def level(self, signal: Floats) -> Floats:
        if self.curve is not None:
            signal = self.curve.wear(signal)[0]
        elif self.offset is not None:
            signal = np.log(signal - self.offset)
        return self.sign * (signal - self.origin) / self.size

    def unscaled(self, level: float) -> float:
        """In the units of a model's parameters, which come after the logarithm or the curve."""
        return self.origin + self.sign * self.size * level

    def signal(self, level: float) -> float:
        unscaled = self.unscaled(level)
        if self.curve is not None:
            return float(self.curve.signal(np.array(unscaled)))
        return unscaled if self.offset is None else self.offset + float(np.exp(unscaled))


@dataclass(frozen=True)
class Records:
    """A row a device and a column a bin. A short record is padded with bins of no readings."""

    ages: Floats
    counts: Floats
    age_spreads: Floats  # half the mean distance between the ages within a bin
    levels: Floats
    auxiliaries: Floats  # a third axis for the auxiliary indices
    failed: Flags
    ends: Floats  # the age at failure, which may come after the last reading
    white_noise: float  # the variance of a reading's own error, as neighbouring readings show it
    auxiliary_step: float  # a large change of the auxiliary indices between two readings

    def subset(self, devices: Ints) -> "Records":
        rows = {name: value[devices] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **rows)  # type: ignore[arg-type]


def in_service(history: History, lives: Lifetimes) -> tuple[History, Lifetimes]:
    """Readings up to the first at or after each failure: what follows is no guide to a working device."""
    owners = history.owners()
    previous = np.where(np.diff(owners, prepend=-1) == 0, np.roll(history.ages, 1), -np.inf)
    kept = ((previous < lives.ages[owners]) | ~lives.failed[owners]) & np.isfinite(history.values[:, 0])
    return keep_rows(history, kept), lives.subset(np.unique(owners[kept]))


def summarise(history: History, lives: Lifetimes, scales: Scales) -> Records:
    """`history` holds the signal and then any auxiliary indices, with no gaps."""
    owners, lengths = history.owners(), np.diff(history.starts)
    columns = [scales.level(history.values[:, 0]), *history.values[:, 1:].T]
    values = np.column_stack([despiked(single(history, "index", column)) for column in columns])
    ages = history.ages / scales.age
    ranks = np.arange(len(ages)) - history.starts[owners]
    bins = _BINS * (1 - (1 - (ranks + 0.5) / lengths[owners]) ** (1 / _TAPER))
    bins = np.where(lengths[owners] <= _BINS, ranks, bins.astype(np.int64))
    opens = (np.diff(bins, prepend=-1) != 0) | (ranks == 0)
    groups, firsts = np.cumsum(opens) - 1, np.flatnonzero(opens)
    counts = np.bincount(groups).astype(np.float64)
    cells = owners[firsts], groups[firsts] - groups[history.starts[:-1]][owners[firsts]]

    def means(rows: Floats) -> Floats:
        table = np.zeros((len(lengths), cells[1].max() + 1, *rows.shape[1:]))
        table[cells] = (np.add.reduceat(rows, firsts).T / counts).T
        return table

    places = (2 * (np.arange(len(ages)) - firsts[groups]) + 1) / counts[groups] - 1
    steps, binned = np.diff(values, axis=0)[np.diff(owners) == 0], means(values)
    return Records(
        ages=np.maximum.accumulate(means(ages), axis=1),
        counts=means(counts[groups]),
        age_spreads=np.maximum(means(places * ages), 0.0),
        levels=binned[:, :, 0],
        auxiliaries=binned[:, :, 1:],
        failed=lives.failed,
        ends=lives.ages / scales.age,
        white_noise=max(-float(np.mean(steps[1:, 0] * steps[:-1, 0])), 0.0) if len(steps) > 1 else 0.0,
        auxiliary_step=float(np.quantile(np.linalg.norm(steps[:, 1:], axis=1), 0.995)),
    )
