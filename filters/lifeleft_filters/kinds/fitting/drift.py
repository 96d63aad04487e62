"""Fits signal = start + rate·(age/age_scale)^exponent + diffusion + noise, which several kinds build on."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.replay import replay
from lifeleft_filters.data.series import FEWEST_AGES, count_with_trend, keep_rows, spikes, steps_of
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.belief import LARGEST_READING
from lifeleft_filters.kinds.fitting.drift_likelihood import Case, DriftEstimate, maximise
from lifeleft_filters.kinds.fitting.widening import student_widening
from lifeleft_filters.kinds.registry import DEFAULT_KIND

_LONE_FAILURE_SPREAD = 0.1  # of the wear up to it, since one failure shows no spread
_STRAIGHT = Case("straight", unit_variation=True, sensor_noise=True, straight=True)
_FEWEST_FOR_CURVATURE = 5
_NOTABLE_CURVATURE = 0.2  # one half of life wears 1.5 times as much as the other


class DriftFit(NamedTuple):
    parameters: dict[str, Any]  # under the keys of a model file
    log_likelihood: float
    measured_rate_sd: float  # from unit to unit, before any allowance for how few they were


def fit_drift(kind: str, history: History, options: FitOptions, case: Case) -> DriftFit:
    """`kind` is the name that errors give."""
    history = usable_history(kind, history, options)
    signal = history.values[:, 0]
    levels = signal if options.offset is None else np.log(signal - options.offset)
    centre = float(np.median(levels))
    unit = float(np.ptp(np.percentile(levels, [5, 95])) or np.ptp(levels))
    ends = history.ages[history.starts[1:] - 1]
    age_scale = float(np.median(ends[ends > 0]))
    scaled = replace(history, ages=history.ages / age_scale, values=(levels[:, None] - centre) / unit)
    scaled = keep_rows(scaled, ~spikes(scaled))
    log_likelihood, estimate = maximise(scaled, case)
    if not math.isfinite(estimate.log_likelihood):
        raise ModelError(f'no power of age fits "{history.columns[0]}"; try another kind')
    parameters = _in_user_units(estimate, len(history.devices), case, centre, unit, age_scale)
    if options.offset is not None:
        parameters["offset"] = options.offset
    parameters |= _limit(history, options, parameters)
    log_likelihood -= len(scaled.ages) * math.log(unit)
    return DriftFit(parameters, log_likelihood, unit * math.sqrt(estimate.covariance[1, 1]))


def fit_straight_drift(kind: str, history: History, options: FitOptions) -> DriftFit:
    """With the exponent held at 1, and rates for each unit of age."""
    parameters, log_likelihood, measured_rate_sd = fit_drift(kind, history, options, _STRAIGHT)
    del parameters["exponent"]
    age_scale = parameters.pop("age_scale")
    parameters |= {key: parameters[key] / age_scale for key in ("rate", "rate_sd")}
    return DriftFit(parameters, log_likelihood, measured_rate_sd / age_scale)


def curvature_notes(history: History, levels: Floats) -> list[str]:
    """A note if `levels` do not climb as fast late in the devices' lives as early."""
    early = late = 0.0
    for rows in map(history.span, range(len(history.devices))):
        read = np.isfinite(levels[rows])
        ages, own = history.ages[rows][read], levels[rows][read]
        if len(np.unique(ages)) >= _FEWEST_FOR_CURVATURE:
            share = (ages - ages[0]) / np.ptp(ages)
            parts = np.column_stack([np.ones(len(ages)), np.minimum(share, 0.5), np.maximum(share, 0.5)])
            _, first, second = np.linalg.lstsq(parts, own)[0]
            early, late = early + first, late + second
    if abs(late - early) <= _NOTABLE_CURVATURE * abs(late + early):
        return []
    change, miss = ("speeds up", "long") if abs(late) > abs(early) else ("slows down", "short")
    return [
        f"wear {change} with age more than this kind allows, so its forecasts will be too {miss}; "
        f"try {option('kind', AUTO)}"
    ]


def beliefs_at(model: Bank, history: History, at: Ints) -> Floats:
    return replay(model.prior(), functools.partial(update_signal, model), history, at).beliefs


def usable_history(kind: str, history: History, options: FitOptions) -> History:
    """The usable readings, if they are enough."""
    name, signal = history.columns[0], history.values[:, 0]
    if options.limit is None and (history.failed is None or not history.failed.any()):
        raise ModelError(
            f'nothing says when "{name}" means failure: pass {limit_options()}, or {option("failed")}'
        )
    if options.offset is not None and (signal <= options.offset).any():
        raise ModelError(
            f'"{name}" falls to {np.nanmin(signal):g}, so the offset should be below that, '
            f"not {options.offset:g}"
        )
    history = keep_rows(history, np.abs(signal) < LARGEST_READING)
    if (count := count_with_trend(history)) < 2:
        raise ModelError(
            f'kind "{kind}" needs at least 2 devices with readings of "{name}" at {FEWEST_AGES} or more '
            f'ages each, and the history has {count}; kind "{DEFAULT_KIND}" needs only a limit'
        )
    if not steps_of(history).any():
        raise ModelError(f'"{name}" is constant in every device, so it shows no wear; choose another signal')
    return history


def _in_user_units(
    estimate: DriftEstimate, units: int, case: Case, centre: float, unit: float, age_scale: float
) -> dict[str, Any]:
    """The prior is for the next unit, so it includes the uncertainty of the fleet's mean and spread."""
    covariance = estimate.covariance
    if case.unit_variation:
        covariance = (covariance + estimate.mean_covariance) * student_widening(units) ** 2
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
    limit, spread = options.limit, 0.0
    if limit is None:
        limit, spread = _level_at_failure(history, options, parameters)
    elif rises != options.rising:
        raise ModelError(
            f'"{name}" {"rises" if rises else "falls"} with age, so it never gets '
            f"{'below' if rises else 'above'} {limit:g}; "
            f"did you mean {option('fails_above' if rises else 'fails_below')}?"
        )
    if (limit <= new) if rises else (limit >= new):
        raise ModelError(
            f'"{name}" starts near {new:.4g} and {"rises" if rises else "falls"}, so a new unit is already '
            f"past the limit of {limit:.4g}; check the limit and its unit"
        )
    return limit_key(limit, rises) | {"limit_sd": spread}


def _level_at_failure(
    history: History, options: FitOptions, parameters: dict[str, Any]
) -> tuple[float, float]:
    """The mean and spread of the filtered level, so that the sensor's noise is not counted as spread."""
    if history.failed is None or not history.failed.any():
        raise ModelError(f'no device that failed has a reading of "{history.columns[0]}"')
    last = (history.starts[1:] - 1)[history.failed]
    model = _filter(parameters)
    levels = model.health(beliefs_at(model, history, last)).levels
    levels = np.where(np.isnan(levels), history.values[last, 0], levels)
    if options.offset is not None:
        levels = np.log(levels - options.offset)
    count, mean = len(levels), float(levels.mean())
    spread = _LONE_FAILURE_SPREAD * abs(mean - parameters["start"])
    if count > 1:
        spread = float(levels.std(ddof=1)) * math.sqrt(1 + 1 / count) * student_widening(count - 1)
    return (mean if options.offset is None else options.offset + math.exp(mean)), spread


def _filter(parameters: dict[str, Any]) -> Bank:
    """A filter that tracks the level. The limit is not known yet, and has no effect on the level."""
    shared = {key: parameters[key] for key in ("start_sd", "rate_sd", "diffusion_sd", "noise_sd")}
    start, rate, offset = parameters["start"], parameters["rate"], parameters.get("offset")
    correlation, age_scale = parameters["start_rate_correlation"], parameters["age_scale"]
    return Bank(
        [Member(start, rate, power=parameters["exponent"], correlation=correlation, **shared)],
        limit=start + rate if offset is None else offset + math.exp(start + rate),
        rising=bool(rate > 0),
        horizon=10 * age_scale,
        age_scale=age_scale,
        offset=offset,
    )
