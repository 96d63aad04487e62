"""The level at which devices fail, learnt from those that did."""

from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.fitting.widening import student_widening
from lifeleft_filters.kinds.fleet.records import Records, Scales
from lifeleft_filters.kinds.fleet.regression import Noise, Regressions, end_levels

_USUAL_SPREAD = 0.1  # of a life's wear; it counts for less with every failure seen
_EARLY_SHARE = 0.1  # of a life, in which a device shows its own starting level
_FEWEST_FOR_BASELINE = 8
_SIGNIFICANT = 3.0  # standard errors


class Baseline(NamedTuple):
    """As `model.Baseline`, on the scale of the records."""

    age: float
    usual: float
    slope: float
    spread: float

    def in_units(self, scales: Scales) -> dict[str, Any]:
        age, usual = self.age * scales.age, scales.unscaled(self.usual)
        return {"age": age, "usual": usual, "slope": self.slope, "limit_sd": self.spread * scales.size}


class Limit(NamedTuple):
    level: float
    spread: float
    baseline: Baseline | None


def learn_limit(records: Records, fits: Regressions, noise: Noise) -> Limit:
    """From fitted levels, so that the sensor's noise is not counted as a spread of the limit."""
    trends, sums, _ = fits
    starts, changes, _, determinants = sums.line()
    best = fits.likeliest()
    curves = (starts[best] + changes[best] * trends.shares[:, best[0], best[1]]).T
    levels, variances = end_levels(records, curves, noise)
    ahead = (
        trends.family.log_trend(trends.shapes[best[1]], np.log(records.ends + 1e-12))
        - trends.log_reaches[best]
    )
    levels += changes[best] * np.expm1(np.clip(ahead, 0.0, 1.0))
    curve_variances = ((sums.xx - 2 * sums.x + sums.ones) / determinants)[best]
    variances = np.minimum(curve_variances, variances) if noise.by_age or noise.by_wear else curve_variances
    levels, fit_variance = levels[records.failed], float(np.median(variances[records.failed]))
    baseline = _baseline(records.subset(np.flatnonzero(records.failed)), levels, fit_variance)
    return Limit(float(levels.mean()), _spread(levels - levels.mean(), fit_variance), baseline)


def _spread(departures: Floats, fit_variance: float) -> float:
    count = len(departures)
    variance = departures @ departures / max(count - 1, 1)
    variance = max(variance - fit_variance, variance * min(np.sqrt(2 / count), 1.0))
    variance += (_USUAL_SPREAD / count) ** 2
    return float(np.sqrt(variance * (1 + 1 / count)) * student_widening(count + 1))


def _baseline(records: Records, levels: Floats, fit_variance: float) -> Baseline | None:
    """Where sensors have offsets of their own, a device that starts high also fails high."""
    age = _EARLY_SHARE * float(np.median(records.ages[:, -1]))
    counts = records.counts * (records.ages <= age)
    seen = counts.any(axis=1)
    if seen.sum() < _FEWEST_FOR_BASELINE:
        return None
    starts = (counts * records.levels)[seen].sum(axis=1) / counts[seen].sum(axis=1)
    across, up = starts - starts.mean(), levels[seen] - levels[seen].mean()
    if not across.any():
        return None
    slope = across @ up / (across @ across)
    left = up - slope * across
    if slope * np.linalg.norm(across) <= _SIGNIFICANT * np.linalg.norm(left) / np.sqrt(len(left) - 2):
        return None
    usual = starts.mean() + (levels.mean() - levels[seen].mean()) / slope
    return Baseline(age, float(usual), float(slope), _spread(left, fit_variance))
