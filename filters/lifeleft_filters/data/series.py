"""Operations on one column of a history that never reach across from one device to the next."""

from dataclasses import replace

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.history import History

FEWEST_AGES = 3  # at which a device must be read to show a trend
# In typical steps between readings. To drop a reading loses more than to replace it, so it takes more.
_SPIKE_TO_REPLACE, _SPIKE_TO_DROP = 4.0, 8.0


def keep_rows(history: History, kept: Flags) -> History:
    """Without the other rows, and without the devices that then have none."""
    counts = np.bincount(history.owners()[kept], minlength=len(history.devices))
    return History(
        tuple(name for name, count in zip(history.devices, counts, strict=True) if count),
        np.concatenate([[0], np.cumsum(counts[counts > 0])]).astype(np.int64),
        history.ages[kept],
        history.columns,
        history.values[kept],
        None if history.failed is None else history.failed[counts > 0],
    )


def single(history: History, name: str, values: Floats) -> History:
    """A history of this one column, without its empty rows."""
    return keep_rows(replace(history, columns=(name,), values=values[:, None]), np.isfinite(values))


def count_with_trend(history: History) -> int:
    """How many devices were read at enough ages to show a trend."""
    spans = map(history.span, range(len(history.devices)))
    return sum(len(np.unique(history.ages[rows])) >= FEWEST_AGES for rows in spans)


def steps_of(series: History) -> Floats:
    """The changes from each reading of a single column to the next of the same device."""
    return np.asarray(np.diff(series.values[:, 0])[np.diff(series.owners()) == 0])


def despiked(series: History, threshold: float = _SPIKE_TO_REPLACE) -> Floats:
    """A single column, with each lone outlier or pair of them replaced by a running median."""
    values, steps = series.values[:, 0], np.abs(steps_of(series))
    if len(steps) == 0:
        return values.copy()
    owners = series.owners()
    first, last = series.starts[:-1], series.starts[1:] - 1
    near = np.clip(
        np.arange(len(values))[:, None] + np.arange(-2, 3), first[owners, None], last[owners, None]
    )
    medians = np.sort(values[near], axis=1)[:, 2]
    long = last - first >= 5
    for end, inward in ((first[long], 1), (last[long], -1)):
        # Tukey's rule: an end reading may run on from its neighbours, but not leap from them.
        inner, further = medians[end + inward], medians[end + 3 * inward]
        medians[end] = np.median([values[end], inner, inner + 2 * (inner - further)], axis=0)
    typical = np.quantile(steps, 0.68) or np.sqrt(np.mean(steps**2))
    return np.where(np.abs(values - medians) > threshold * typical, medians, values)


def spikes(series: History) -> Flags:
    """The rows of a single column that a fit should leave out."""
    return np.asarray(despiked(series, _SPIKE_TO_DROP) != series.values[:, 0])


def age_correlations(series: History) -> Floats:
    """Each device's Pearson correlation of a single column with age; 0 where either stands still."""
    owners, counts = series.owners(), np.diff(series.starts)

    def centred(column: Floats) -> Floats:
        column = column - column[series.starts[:-1]][owners]
        column /= np.abs(column).max(initial=0.0) or 1.0
        return np.asarray(column - (np.bincount(owners, column) / counts)[owners])

    ages, values = centred(series.ages), centred(series.values[:, 0])
    sizes = np.sqrt(np.bincount(owners, ages**2) * np.bincount(owners, values**2))
    return np.asarray(np.bincount(owners, ages * values) / np.where(sizes > 0, sizes, np.inf))


def prefers_logarithm(series: History) -> bool:
    """Whether a single column's steps grow with its level, so that its logarithm is the steadier scale."""
    values = series.values[:, 0]
    if len(values) == len(series.devices) or values.min() <= 0:
        return False
    plain = np.abs(steps_of(series)).mean()
    logged = np.abs(steps_of(replace(series, values=np.log(series.values)))).mean()
    return bool(1.05 * logged * np.exp(np.log(values).mean()) < plain)
