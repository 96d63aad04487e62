"""A model under stress: first the coefficients, and then any kind, fitted to the effective ages."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.registry import PATH_KIND, kind_named
from lifeleft_filters.model import Model
from lifeleft_filters.selection import stress_checks as checks
from lifeleft_filters.selection.fitting import Fitted, fit_model
from lifeleft_filters.selection.search import Progress
from lifeleft_filters.selection.stress_data import StressData, stress_data
from lifeleft_filters.stress.estimation import Estimate, estimate, z_spreads
from lifeleft_filters.stress.likelihood import PathFit
from lifeleft_filters.stressed_model import stresses_of, with_stresses

_SHARE_OF_WORK = 0.2
_CLEAR_GAIN = 2.0  # in log-likelihood


def fit_with_stress(
    history: History | None, options: FitOptions, progress: Progress | None = None, check: bool = True
) -> Fitted:
    """`fit_model`, for options that may name stresses. Without `check`, the laws are not tested."""
    if not options.stresses:
        return fit_model(history, options, progress)
    if history is None or options.lifetimes:
        raise ModelError(
            f"{option('stress')} needs a history, and cannot use {option('lifetimes')}, which gives none"
        )
    tell = progress or (lambda step, share: None)
    tell("learning the stresses", 0.0)
    data, given = stress_data(history, options), _given(options)
    found, logarithmic = _best_scale(data, given)
    paths, errors = data.paths(logarithmic), found.errors
    notes: list[str] = []
    warnings: list[str] = []
    if np.isnan(given).any() and not data.read_once:
        smooth = estimate(paths, given, process_noise=False, near=found.fit)
        warnings += checks.without_process_noise(data, z_spreads(paths), found, smooth)
        errors = np.maximum(errors, np.abs(smooth.fit.coefficients - found.fit.coefficients) * bool(warnings))
    stresses = tuple(
        stress.model_copy(update={"coefficient": coefficient, "error": error})
        for stress, coefficient, error in zip(
            data.stresses, found.fit.coefficients.tolist(), errors.tolist(), strict=True
        )
    )
    warnings += [*checks.weak_effects(stresses), *checks.travelling_together(data, paths)]
    if check:
        tell("checking the laws", _SHARE_OF_WORK / 2)
        notes, doubts = checks.held_out_levels(data, given, found, logarithmic)
        warnings += doubts
    if data.read_once:
        fitted = _from_single_readings(data, options, found.fit, logarithmic)
    else:
        effective = replace(data.history, ages=data.effective_ages(found.fit.coefficients))
        plain = replace(options, stresses=())
        fitted = fit_model(
            effective, plain, lambda step, share: tell(step, _SHARE_OF_WORK + (1 - _SHARE_OF_WORK) * share)
        )
    references = " and ".join(f"{stress.field} = {stress.reference:g}" for stress in stresses)
    notes = [
        *data.notes,
        *(checks.describe(stress, 1.0 if logarithmic else found.fit.exponent) for stress in stresses),
        *notes,
    ]
    notes += [f"ages and errors below are those of a device that always runs at {references}", *fitted.notes]
    return Fitted(with_stresses(fitted.model, stresses), notes, warnings + fitted.warnings)


def _given(options: FitOptions) -> Floats:
    return np.array([math.nan if each.coefficient is None else each.coefficient for each in options.stresses])


def _best_scale(data: StressData, given: Floats) -> tuple[Estimate, bool]:
    """The fit of the signal or of its logarithm, and whether it is the second."""
    plain = estimate(data.paths(False), given)
    if data.series.values.min() > 0:
        logged = estimate(data.paths(True), given)
        if logged.fit.log_likelihood > plain.fit.log_likelihood + _CLEAR_GAIN:
            return logged, True
    return plain, False


def _from_single_readings(data: StressData, options: FitOptions, fit: PathFit, logarithmic: bool) -> Fitted:
    """No unit shows a path of its own, so the model is the mean path, with the scatter around it."""
    if options.kind not in (AUTO, PATH_KIND) or options.conditions:
        raise ModelError(
            f'units that were read only once can give only kind "{PATH_KIND}", without conditions'
        )
    assert options.limit is not None
    if (fit.mean[1] > 0) != options.rising:
        raise ModelError(
            f'"{data.series.columns[0]}" moves away from {options.limit:g}; is it {limit_options()}?'
        )
    half = fit.noise_sd / math.sqrt(2)
    parameters: dict[str, Any] = limit_key(options.limit, bool(options.rising)) | {
        "start": float(fit.mean[0]),
        "start_sd": half,
        "rate": float(fit.mean[1]),
        "rate_sd": max(math.sqrt(fit.mean_covariance[1, 1]), half),
        "exponent": fit.exponent,
        "age_scale": fit.age_scale,
        "noise_sd": half,
    }
    filter_ = kind_named(PATH_KIND).from_parameters(parameters | ({"offset": 0.0} if logarithmic else {}))
    note = (
        f'kind "{PATH_KIND}": {"the logarithm of " * logarithmic}the signal changes as age^{fit.exponent:.2f}'
    )
    warning = (
        "each unit was read only once, so differences between units cannot be told from noise; the "
        "scatter was shared between them, and the intervals could not be tested"
    )
    return Fitted(Model(PATH_KIND, filter_, data.series.columns), [note], [warning])


class LivesByStress(NamedTuple):
    """What a plot of life against each stress needs."""

    stresses: Floats  # for each device, the constant stresses that would have done its wear
    lives: Floats  # or its last age, if it did not fail
    failed: Flags
    typical: float  # the median life at the references; NaN if unknown


def lives_by_stress(history: History, model: Model) -> LivesByStress:
    stresses, limit = stresses_of(model), model.limit if len(model.signals) == 1 else None
    requests = tuple(StressRequest(each.field, each.law, each.coefficient) for each in stresses)
    rising = None if limit is None else model.rising
    options = FitOptions(
        signals=model.signals, conditions=model.conditions, limit=limit, rising=rising, stresses=requests
    )
    data, coefficients = replace(stress_data(history, options), stresses=stresses), _given(options)
    series = data.series
    flagged = series.failed is not None and series.failed.any()
    lives = true_lives(series, series.columns[0], None if flagged else limit, rising)
    paths = data.paths(False, np.arange(len(series.devices)))
    z = paths.mean_z(coefficients)
    with np.errstate(invalid="ignore"):
        factors = paths.effective_ages(coefficients)[:, -1] / paths.last_ages
    typical = math.nan
    if lives.failed.mean() > 0.5 and not data.read_once:
        typical = float(np.nanmedian(np.where(lives.failed, lives.ages * factors, np.inf)))
    elif limit is not None:
        found, logarithmic = _best_scale(data, coefficients)
        share = (
            (math.log(max(limit, 1e-300)) if logarithmic else limit) - found.fit.mean[0]
        ) / found.fit.mean[1]
        typical = found.fit.age_scale * share ** (1 / found.fit.exponent) if share > 0 else math.nan
    if len(stresses) == 1 and coefficients[0]:
        z = np.log(np.where(factors > 0, factors, np.nan))[:, None] / coefficients[0]
    values = np.column_stack([stress.value_at(column) for stress, column in zip(stresses, z.T, strict=True)])
    return LivesByStress(values, lives.ages, lives.failed, typical)
