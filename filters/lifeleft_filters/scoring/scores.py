"""How good forecasts were: where to score them, and the measures of the prognostics literature."""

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
_FURTHEST = 3.0
_DRAWS = 2000


class Checkpoints(NamedTuple):
    """The moments at which forecasts are scored, in the order of the history's rows."""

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


def checkpoints(history: History, lives: Lifetimes, fractions: Sequence[float] = FRACTIONS) -> Checkpoints:
    """The last row at or before each fraction of each finished life, counted from its first reading."""
    entries, shares = history.ages[history.starts[:-1]], np.array(fractions, dtype=np.float64)
    scored = np.flatnonzero(lives.failed & (lives.ages > entries))
    moments = entries[:, None] + shares * (lives.ages - entries)[:, None]
    rows = np.array([history.rows_at(at, moments[at]) for at in scored.tolist()], np.int64).ravel()
    devices = np.repeat(scored, len(shares))
    return Checkpoints(rows, devices, np.tile(shares, len(scored)), lives.ages[devices] - history.ages[rows])


def score(forecast: Forecast, truths: Floats, horizon: float | None = None) -> Scores:
    """Score forecasts at `PROBABILITIES`. With a horizon, both they and the truth are cut there."""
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


def resampled(forecast: Forecast, truths: Floats, devices: Ints, horizon: float | None) -> dict[str, Floats]:
    """Bootstrap draws of the errors. Whole devices are drawn, and the same ones in every call."""
    given = ~np.isnan(forecast.percentiles[:, MEDIAN])
    names, owners = np.unique(devices[given], return_inverse=True)
    if len(names) < 2:
        return {key: np.full(_DRAWS, np.nan) for key in ("rmse", "crps", "phm08")}
    percentiles, means, truths = (
        _cut(values[given], truths, horizon) for values in (forecast.percentiles, forecast.means, truths)
    )
    errors, random = means - truths, np.random.default_rng(0)
    terms = (
        np.ones(len(errors)),
        errors**2,
        crps(percentiles, truths),
        np.minimum(_phm08_terms(errors), 1e300),
    )
    sums = np.array([np.bincount(owners, each) for each in terms])
    counts, squares, losses, penalties = np.transpose(
        [
            sums @ np.bincount(random.integers(len(names), size=len(names)), minlength=len(names))
            for _ in range(_DRAWS)
        ]
    )
    return {"rmse": np.sqrt(squares / counts), "crps": losses / counts, "phm08": penalties}


def _cut(lives: Floats, truths: Floats, horizon: float | None) -> Floats:
    if horizon is not None:
        return np.minimum(lives, horizon)
    return np.minimum(lives, float(lives.max(initial=_FURTHEST * truths.max(), where=np.isfinite(lives))))


def crps(percentiles: Floats, truths: Floats) -> Floats:
    """The continuous ranked probability score of each row: twice its pinball loss, over all percentiles."""
    misses = truths[:, None] - percentiles
    return np.asarray(2 * np.maximum(PROBABILITIES * misses, (PROBABILITIES - 1) * misses) @ _WEIGHTS)


def phm08(errors: Floats) -> float:
    """The score of the 2008 PHM challenge: the sum of `e^(late/10) − 1` and `e^(early/13) − 1`."""
    with np.errstate(over="ignore"):
        return float(_phm08_terms(errors).sum())


def _phm08_terms(errors: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.expm1(np.where(errors > 0, errors / 10, -errors / 13)))


def reliability(percentiles: Floats, truths: Floats) -> Floats:
    """The share of truths at or below each percentile. Calibrated forecasts give back `PROBABILITIES`."""
    given = ~np.isnan(percentiles[:, MEDIAN])
    if not given.any():
        return np.full(len(PROBABILITIES), np.nan)
    return np.asarray((truths[given, None] <= percentiles[given]).mean(axis=0))


def prognostic_horizon(ages: Floats, medians: Floats, life: float, alpha: float = 0.1) -> float:
    """How long before one device's failure its median came within `alpha` of a whole life, to stay."""
    before = ages < life
    ages, medians = ages[before], medians[before]
    wrong = np.flatnonzero(~(np.abs(ages + medians - life) <= alpha * life))
    stays = wrong[-1] + 1 if len(wrong) else 0
    return float(life - ages[stays]) if stays < len(ages) else 0.0
