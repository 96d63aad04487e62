"""Learning kind `power` from a history of one signal."""

import math
from typing import NamedTuple

import numpy as np

from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kalman.bank import Bank
from lifeleft_filters.kinds.fitting.drift import beliefs_at, fit_drift, usable_history
from lifeleft_filters.kinds.fitting.drift_likelihood import Case, count_parameters
from lifeleft_filters.kinds.fitting.fitter import Best, Candidate, Fit, Fitter
from lifeleft_filters.kinds.power import model as power

# The three cases whose likelihoods Zheng's paper compares.
UNIT_VARIATION = Case("unit variation only", unit_variation=True, sensor_noise=False)
SENSOR_NOISE = Case("sensor noise only", unit_variation=False, sensor_noise=True)
BOTH = Case("both", unit_variation=True, sensor_noise=True)

_MOST_ROWS_SCORED = 5000
_SLICES = (np.arange(20) + 0.5) / 20


class KindFitter(Fitter):
    takes_offset = True

    def fit(self, history: History, options: FitOptions, candidate: Candidate, describe: bool) -> Fit:
        return fit(history, options) if describe else (fit_case(history, options).filter, [])

    def challenges(self, best: Best) -> bool:
        return not best.candidate.fusion.auxiliaries or best.weak


class CaseFit(NamedTuple):
    case: Case
    filter: Bank
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * (count_parameters(self.case) - self.log_likelihood)


def fit(history: History, options: FitOptions) -> tuple[Bank, list[str]]:
    """The model with both unit variation and sensor noise, and how it compares with either alone."""
    history = usable_history("power", history, options)
    fits = [fit_case(history, options, case) for case in (UNIT_VARIATION, SENSOR_NOISE, BOTH)]
    notes = [f"wear grows as age^{fits[-1].filter.members[0].power:.3g}"]
    for each in fits:
        error = total_squared_error(each.filter, history)
        notes.append(
            f"{each.case.name}: log-likelihood {each.log_likelihood:.6g}, AIC {each.aic:.6g}"
            + ("" if error is None else f", total squared error {error:.4g}")
            + (" (the model written)" if each.case == BOTH else "")
        )
    return fits[-1].filter, notes


def fit_case(history: History, options: FitOptions, case: Case = BOTH) -> CaseFit:
    """One case alone, which is all that cross-validation needs."""
    found = fit_drift("power", history, options, case)
    return CaseFit(case, power.from_parameters(found.parameters), found.log_likelihood)


def total_squared_error(model: Bank, history: History) -> float | None:
    """Zheng's measure: the life's squared error, averaged over its forecast and summed over the readings.

    Only devices that failed can be scored; None if there are none.
    """
    lives = true_lives(history, history.columns[0], model.limit, model.rising)
    owners = history.owners()
    left = lives.ages[owners] - history.ages
    rows = np.flatnonzero(lives.failed[owners] & (left > 0))
    if not len(rows):
        return None
    sample = rows[:: math.ceil(len(rows) / _MOST_ROWS_SCORED)]
    forecast = model.forecast(beliefs_at(model, history, sample), _SLICES, None, None, mean=False)
    errors = np.minimum(forecast.percentiles, model.horizon) - left[sample, None]
    errors = errors[np.isfinite(errors[:, 0])]
    return float(np.mean(errors**2) * len(rows)) if len(errors) else None
