"""Assigns readings taken at any ages to the chain's regular periods."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.kinds.hmm.survival import ON_TIME

_MOST_PERIODS_IN_A_LIFE = 512
_MOST_PERIODS_IN_ALL = 300_000  # bounds the memory of a fit


class Periods(NamedTuple):
    """Every period of every device from age 0, a row each. Device `i` owns rows `starts[i]:starts[i + 1]`."""

    starts: Ints
    sums: Floats  # of its readings: a count for each grade, or Σ1, Σx and Σx² of a standardised signal
    intervals: Floats  # the distinct pairs of ages between which a failure would have been recorded
    interval_of: Ints  # which of those pairs is this period's
    failures: Ints  # the rows that ended in failure
    unit: float  # of the ages in `intervals`: the longest life, so that no power of them overflows


def choose_period(owners: Ints, ages: Floats, lives: Lifetimes) -> float:
    """The usual gap between readings when none is skipped, or a multiple of it for a fast sensor."""
    gaps = np.diff(ages)[np.diff(owners) == 0]
    gaps = gaps[gaps > 0]
    longest = float(lives.ages.max())
    gap = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else longest / 16
    shortest = max(longest / _MOST_PERIODS_IN_A_LIFE, lives.ages.sum() / _MOST_PERIODS_IN_ALL)
    return float(f"{gap * np.ceil(shortest / gap):.12g}")


def to_periods(
    owners: Ints, ages: Floats, terms: Floats, lives: Lifetimes, entries: Floats, period: float
) -> Periods:
    """`terms` has a row for each reading, to sum by period. Device `i` was observed from `entries[i]`."""
    # A failure on a boundary closes the period before it; a reading there opens the next.
    lasts = np.maximum(lives.ages / period + np.where(lives.failed, -ON_TIME, ON_TIME), 0).astype(np.int64)
    starts = np.concatenate([[0], np.cumsum(lasts + 1)])
    rows = starts[owners] + np.minimum((ages / period + ON_TIME).astype(np.int64), lasts[owners])
    sums = np.column_stack([np.bincount(rows, column, starts[-1]) for column in terms.T]).astype(np.float64)

    devices = np.repeat(np.arange(len(lasts)), lasts + 1)
    bounds = ((np.arange(starts[-1]) - starts[devices])[:, None] + np.arange(2)) * period
    bounds = np.clip(bounds, entries[devices, None], lives.ages[devices, None])
    intervals, interval_of = np.unique(bounds, axis=0, return_inverse=True)
    unit = float(lives.ages.max())
    return Periods(starts, sums, intervals / unit, interval_of.ravel(), starts[1:][lives.failed] - 1, unit)
