"""How good forecasts were: where to test them, and the measures of the prognostics literature."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.data.history import History, Lifetimes

PROBABILITIES: Floats = np.arange(1, 20) / 20
"""The percentiles that scoring takes: 5, 10, ... 95."""
LOW, MEDIAN, HIGH = 0, 9, 18
FRACTIONS = (0.3, 0.5, 0.7, 0.9)
ALPHA = 0.2

# Each percentile stands for the probabilities nearest to it.
_WEIGHTS = np.diff(np.concatenate([[0.0], (PROBABILITIES[1:] + PROBABILITIES[:-1]) / 2, [1.0]]))
# With no horizon, "no failure in sight" is scored as at least this many times the longest true life left.
_FAR = 3.0


class Checkpoints(NamedTuple):
    """The moments at which forecasts are judged, in the order of the history's rows."""

    rows: Ints
    devices: Ints
    fractions: Floats
    truths: Floats  # the life really left at that row


class Scores(NamedTuple):
    """Over the forecasts that were given; NaN where there were none. Errors are in the age unit."""

    answered: int
    unanswered: int  # forecasts withheld while learning, which no other figure counts
    rmse: float  # of the mean
    bias: float  # positive when forecasts promise too much
    phm08: float  # a sum; meant for lives of a few hundred cycles
    crps: float
    coverage: float  # of the 90% interval
    width: float
    alpha_lambda: float  # the share of medians within 20% of the truth


def device_folds(lives: Lifetimes, count: int) -> list[Ints]:
    """The devices held out in each of at most `count` folds, with failures and long lives dealt evenly."""
    order = np.lexsort((lives.ages, ~lives.failed)).astype(np.int64)
    count = min(count, len(order))
    return [np.sort(order[fold::count]) for fold in range(count)]


def checkpoints(history: History, lives: Lifetimes, fractions: Sequence[float] = FRACTIONS) -> Checkpoints:
    """The last row at or before each fraction of each finished life, counted from its first reading."""
    rows: list[int] = []
    devices: list[int] = []
    shares: list[float] = []
    for device in np.flatnonzero(lives.failed):
        span = history.span(int(device))
        ages = history.ages[span]
        if lives.ages[device] > ages[0]:
            moments = ages[0] + np.asarray(fractions) * (lives.ages[device] - ages[0])
            rows += (span.start + np.searchsorted(ages, moments, side="right") - 1).tolist()
            devices += [int(device)] * len(fractions)
            shares += fractions
    at, owners = np.array(rows, dtype=np.int64), np.array(devices, dtype=np.int64)
    return Checkpoints(at, owners, np.array(shares, dtype=np.float64), lives.ages[owners] - history.ages[at])


def score(forecast: Forecast, truths: Floats, horizon: float | None = None) -> Scores:
    """Judge forecasts at `PROBABILITIES`. With a horizon, both they and the truth are cut there."""
    given = ~np.isnan(forecast.percentiles[:, MEDIAN])
    if not given.any():
        return Scores(0, len(truths), *[np.nan] * 7)
    percentiles, means, truths = (
        _cut(values[given], truths, horizon) for values in (forecast.percentiles, forecast.means, truths)
    )
    errors = means - truths
    low, median, high = percentiles[:, [LOW, MEDIAN, HIGH]].T
    return Scores(
        answered=len(truths),
        unanswered=int((~given).sum()),
        rmse=float(np.sqrt(np.mean(errors**2))),
        bias=float(errors.mean()),
        phm08=phm08(errors),
        crps=float(crps(percentiles, truths).mean()),
        coverage=float(np.mean((low <= truths) & (truths <= high))),
        width=float(np.mean(high - low)),
        alpha_lambda=float(np.mean(np.abs(median - truths) <= ALPHA * truths)),
    )


def _cut(lives: Floats, truths: Floats, horizon: float | None) -> Floats:
    if horizon is not None:
        return np.minimum(lives, horizon)
    return np.minimum(lives, float(lives.max(initial=_FAR * truths.max(), where=np.isfinite(lives))))


def crps(percentiles: Floats, truths: Floats) -> Floats:
    """The continuous ranked probability score of each row: twice its pinball loss, over all percentiles."""
    misses = truths[:, None] - percentiles
    return np.asarray(2 * np.maximum(PROBABILITIES * misses, (PROBABILITIES - 1) * misses) @ _WEIGHTS)


def phm08(errors: Floats) -> float:
    """The score of the 2008 PHM challenge: the sum of `e^(late/10) − 1` and `e^(early/13) − 1`."""
    with np.errstate(over="ignore"):
        return float(np.expm1(np.where(errors > 0, errors / 10, -errors / 13)).sum())


def reliability(percentiles: Floats, truths: Floats) -> Floats:
    """The share of truths at or below each percentile. Honest forecasts give back `PROBABILITIES`."""
    given = ~np.isnan(percentiles[:, MEDIAN])
    if not given.any():
        return np.full(len(PROBABILITIES), np.nan)
    return np.asarray((truths[given, None] <= percentiles[given]).mean(axis=0))


def prognostic_horizon(ages: Floats, medians: Floats, life: float, alpha: float = 0.1) -> float:
    """How long before one device's failure its median came within `alpha` of a whole life, to stay."""
    before = ages < life
    ages, medians = ages[before], medians[before]
    wrong = np.flatnonzero(~(np.abs(ages + medians - life) <= alpha * life))
    settled = wrong[-1] + 1 if len(wrong) else 0
    return float(life - ages[settled]) if settled < len(ages) else 0.0
