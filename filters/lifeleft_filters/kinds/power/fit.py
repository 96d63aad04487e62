"""Learning kind `power` from a history of one signal."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.replay import replay
from lifeleft_filters.data.spikes import find_spikes
from lifeleft_filters.kalman.bank import Bank
from lifeleft_filters.kalman.belief import LARGEST_READING
from lifeleft_filters.kinds.power import model as power
from lifeleft_filters.kinds.power.likelihood import (
    BOTH,
    SENSOR_NOISE,
    UNIT_VARIATION,
    Case,
    Estimate,
    count_parameters,
    maximise,
)

_FEWEST_AGES = 3
_LONE_FAILURE_SPREAD = 0.1  # of the wear up to it, since one failure shows no spread
_MOST_ROWS_SCORED = 5000
_SLICES = (np.arange(20) + 0.5) / 20


class CaseFit(NamedTuple):
    """One of the three cases in Zheng's paper."""

    case: Case
    filter: Bank
    log_likelihood: float
    measured_rate_sd: float  # from unit to unit, before any allowance for how few they were

    @property
    def aic(self) -> float:
        return 2 * (count_parameters(self.case) - self.log_likelihood)


def fit(history: History | None, options: FitOptions) -> tuple[Bank, list[str]]:
    """The model with both unit variation and sensor noise, and how it compares with either alone."""
    history = usable_history(history, options)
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


def fit_case(history: History | None, options: FitOptions, case: Case = BOTH) -> CaseFit:
    """One case alone, which is all that cross-validation needs."""
    history = usable_history(history, options)
    signal = history.values[:, 0]
    levels = signal if options.offset is None else np.log(signal - options.offset)
    centre = float(np.median(levels))
    unit = float(np.ptp(np.percentile(levels, [5, 95])) or np.ptp(levels))
    ends = history.ages[history.starts[1:] - 1]
    age_scale = float(np.median(ends[ends > 0]))
    scaled = dataclasses.replace(
        history, ages=history.ages / age_scale, values=(levels[:, None] - centre) / unit
    )
    scaled = _keep(scaled, ~find_spikes(history, levels))
    log_likelihood, estimate = maximise(scaled, case)
    if not math.isfinite(estimate.log_likelihood):
        raise ModelError(f'no power of age fits "{history.columns[0]}"; try another kind')
    parameters = _in_user_units(estimate, len(history.devices), case, centre, unit, age_scale)
    if options.offset is not None:
        parameters["offset"] = options.offset
    parameters |= _limit(history, options, parameters)
    log_likelihood -= len(scaled.ages) * math.log(unit)
    measured_rate_sd = unit * math.sqrt(estimate.covariance[1, 1])
    return CaseFit(case, power.from_parameters(parameters), log_likelihood, measured_rate_sd)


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
    forecast = model.forecast(_beliefs(model, history, sample), _SLICES, None, None, mean=False)
    errors = np.minimum(forecast.percentiles, model.horizon) - left[sample, None]
    errors = errors[np.isfinite(errors[:, 0])]
    return float(np.mean(errors**2) * len(rows)) if len(errors) else None


def _beliefs(model: Bank, history: History, at: Ints) -> Floats:
    return replay(model.prior(), functools.partial(update_signal, model), history, at).beliefs


def usable_history(history: History | None, options: FitOptions) -> History:
    """The usable readings, if they are enough."""
    kind = "power" if options.kind == "auto" else options.kind
    if history is None:
        raise ModelError(f'kind "{kind}" is learnt from readings: give a history file')
    name, signal = history.columns[0], history.values[:, 0]
    if options.limit is None and (history.failed is None or not history.failed.any()):
        raise ModelError(
            f'nothing says when "{name}" means failure: pass --fails-above or --fails-below, or --failed'
        )
    if (history.ages < 0).any():
        raise ModelError(f"ages count from 0, but one is {history.ages.min():g}")
    if options.offset is not None and (signal <= options.offset).any():
        raise ModelError(
            f'"{name}" falls to {np.nanmin(signal):g}, so the offset should be below that, '
            f"not {options.offset:g}"
        )
    history = _keep(history, np.abs(signal) < LARGEST_READING)
    spans = map(history.span, range(len(history.devices)))
    followed = sum(len(np.unique(history.ages[rows])) >= _FEWEST_AGES for rows in spans)
    if followed < 2:
        raise ModelError(
            f'kind "{kind}" needs at least 2 devices with readings of "{name}" at {_FEWEST_AGES} or more '
            f'ages each, and the history has {followed}; kind "trend" needs only a limit'
        )
    changes = np.diff(history.values[:, 0])[np.diff(history.owners()) == 0]
    if not changes.any():
        raise ModelError(f'"{name}" is constant in every device, so it shows no wear; choose another signal')
    return history


def _keep(history: History, rows: Flags) -> History:
    """Only those rows, and only the devices that have one."""
    counts = np.bincount(history.owners()[rows], minlength=len(history.devices))
    starts = np.concatenate([[0], np.cumsum(counts)])
    kept = dataclasses.replace(history, starts=starts, ages=history.ages[rows], values=history.values[rows])
    return kept.subset(np.flatnonzero(counts))


def widening(units: int) -> float:
    """What a normal's spread must grow by to hold 90%, when that spread was measured on a few units."""
    return float(special.stdtrit(units - 1, 0.95) / special.ndtri(0.95))


def _in_user_units(
    estimate: Estimate, units: int, case: Case, centre: float, unit: float, age_scale: float
) -> dict[str, Any]:
    """The prior is for the next unit, so it holds the doubt about the fleet's mean and spread as well."""
    covariance = estimate.covariance
    if case.unit_variation:
        covariance = (covariance + estimate.mean_covariance) * widening(units + 1) ** 2
    start_sd, rate_sd = np.sqrt(np.diag(covariance))
    correlation = np.clip(covariance[0, 1] / (start_sd * rate_sd), -1, 1) if rate_sd else 0.0
    return {
        "start": centre + unit * estimate.mean[0],
        "start_sd": unit * start_sd,
        "rate": unit * estimate.mean[1],
        "rate_sd": unit * rate_sd,
        "start_rate_correlation": correlation,
        "exponent": estimate.exponent,
        "age_scale": age_scale,
        "diffusion_sd": unit * estimate.diffusion_sd / math.sqrt(age_scale),
        "noise_sd": unit * estimate.noise_sd,
    }


def _limit(history: History, options: FitOptions, parameters: dict[str, Any]) -> dict[str, Any]:
    """The limit that was given, if the signal is headed for it, or else the level at which units failed."""
    name, rises = history.columns[0], bool(parameters["rate"] > 0)
    new = parameters["start"]
    if options.offset is not None:
        new = options.offset + math.exp(new)
    if options.limit is None:
        limit, spread = _level_at_failure(history, options, parameters)
        learnt = {"limit_sd": spread}
    else:
        limit, learnt = options.limit, {}
        if rises != options.rising:
            raise ModelError(
                f'"{name}" {"rises" if rises else "falls"} with age, so it never gets '
                f"{'below' if rises else 'above'} {limit:g}; "
                f"did you mean {'--fails-above' if rises else '--fails-below'}?"
            )
    if (limit <= new) if rises else (limit >= new):
        raise ModelError(
            f'"{name}" starts near {new:.4g} and {"rises" if rises else "falls"}, so a new unit is already '
            f"past the limit of {limit:.4g}; check the limit and its unit"
        )
    return limit_key(limit, rises) | learnt


def _level_at_failure(
    history: History, options: FitOptions, parameters: dict[str, Any]
) -> tuple[float, float]:
    """The mean and spread of the filtered level, so that the sensor's noise is not counted as spread."""
    if history.failed is None or not history.failed.any():
        raise ModelError(f'no device that failed has a reading of "{history.columns[0]}"')
    wear = parameters["start"] + parameters["rate"]
    any_limit = wear if options.offset is None else options.offset + math.exp(wear)
    model = power.from_parameters(parameters | limit_key(any_limit, parameters["rate"] > 0))
    last = (history.starts[1:] - 1)[history.failed]
    levels = model.health(_beliefs(model, history, last)).levels
    levels = np.where(np.isnan(levels), history.values[last, 0], levels)
    if options.offset is not None:
        levels = np.log(levels - options.offset)
    count, mean = len(levels), float(levels.mean())
    spread = _LONE_FAILURE_SPREAD * abs(mean - parameters["start"])
    if count > 1:
        spread = float(levels.std(ddof=1)) * math.sqrt(1 + 1 / count) * widening(count)
    return (mean if options.offset is None else options.offset + math.exp(mean)), spread
