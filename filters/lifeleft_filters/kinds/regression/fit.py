"""Learning kind `regression`: its smoothness, the lives of devices still running, and the width."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import counted
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.fitting.fitter import Fit, Fitter
from lifeleft_filters.kinds.fitting.widening import student_widening
from lifeleft_filters.kinds.regression.examples import FEWEST_FAILURES, Examples, examples_of
from lifeleft_filters.kinds.regression.model import from_parameters
from lifeleft_filters.kinds.regression.ridge import Basis, leave_devices_out, solve, squared_distances
from lifeleft_filters.kinds.regression.summary import LOG_AGE

_LENGTH_SCALE = 3.0  # of the Gaussians, in standard deviations of each feature
_PENALTIES = (0.001, 0.01, 0.1, 1.0, 10.0)
_WIDTH_PENALTY = 3.0
_EVIDENCE = 10.0  # times the root of the failures: how sharply a lower error favours a penalty
_IMPUTATIONS = 30
_LONGEST = 20.0  # times its age, for the imputed life of a running device
_LEAST_ERROR = 1e-3
_LONGEST_LIVES_IN_HORIZON = 10


class KindFitter(Fitter):
    tuned = True
    fewest_failures = FEWEST_FAILURES
    most_rows = 200_000


class _Median(NamedTuple):
    coefficients: Floats
    residuals: Floats  # of the rows of failed devices, each held out


def fit(history: History, options: FitOptions) -> Fit:
    if options.offset is not None:
        raise ModelError('kind "regression" takes no offset, since it learns the scale of the signal itself')
    levels, examples = examples_of(history, options)
    features, failed = examples.features, examples.failed
    means, scales = features.mean(axis=0), _LENGTH_SCALE * np.maximum(features.std(axis=0), 1e-3)
    points = (features - means) / scales
    basis = Basis(points)
    design, weights = basis.design(points), np.ones(len(points))
    # The second pass weighs each row by the error that the first found there, and outliers less.
    for _ in range(2):
        median = _fit_median(examples, design, weights, basis.penalties)
        errors = np.abs(median.residuals) + _LEAST_ERROR
        log_errors = np.log(errors + 0.3 * errors.mean())
        width = solve(design[failed], log_errors, np.ones(len(errors)), _WIDTH_PENALTY * basis.penalties)
        usual = np.exp(design @ width)
        weights = usual**-2.0
        weights[failed] /= np.maximum(errors / (1.5 * usual[failed]), 1.0)
        weights /= weights.mean()
    failures = len(np.unique(examples.devices[failed]))
    width[0] += np.log(np.quantile(errors / usual[failed], 0.9) * student_widening(failures + 1))
    ranges = zip(features.min(axis=0), features.max(axis=0), means, scales, strict=True)
    parameters = {
        **levels,
        "horizon": _LONGEST_LIVES_IN_HORIZON * float(examples.ends.max()),
        "features": [dict(zip(("low", "high", "mean", "scale"), each, strict=True)) for each in ranges],
        "centres": basis.centres.round(8).tolist(),
        "log_median": basis.unwhitened(median.coefficients).round(8).tolist(),
        "log_width": basis.unwhitened(width).round(8).tolist(),
        "radius": _radius(examples, points, basis),
        "watched": float(np.quantile(examples.watched, 0.1)),
    }
    running = len(np.unique(examples.devices[~failed]))
    notes = [
        f"the regression learnt from the age, the level and four slopes of {counted(failures, 'failure')}"
        + f" and of {running:,} still running" * bool(running)
    ]
    return from_parameters(parameters), notes


def _fit_median(examples: Examples, design: Floats, weights: Floats, penalties: Floats) -> _Median:
    """The average over several penalties, each weighed by its held-out error."""
    failed = examples.failed
    targets = _targets(examples, design, weights, _PENALTIES[len(_PENALTIES) // 2] * penalties)
    fits = [
        leave_devices_out(design, targets, weights, each * penalties, examples.devices) for each in _PENALTIES
    ]
    residuals, left = np.array([each.residuals[failed] for each in fits]), (examples.ends - examples.ages)
    # Errors count both as shares of the life left and in the age unit.
    losses = np.abs(residuals) @ (1 + left[failed] / left[failed].mean()) + 1e-300
    evidence = _EVIDENCE * np.sqrt(len(np.unique(examples.devices[failed])))
    shares = np.exp(-evidence * (losses / losses.min() - 1))
    shares /= shares.sum()
    return _Median(shares @ np.array([each.coefficients for each in fits]), shares @ residuals)


def _targets(examples: Examples, design: Floats, weights: Floats, penalties: Floats) -> Floats:
    """ln(life left / age). A running device gets the life that the regression gives at its last example.

    That is repeated until the two agree, as in the Buckley-James estimator. Without those devices, the
    regression would learn only from the short lives.
    """
    devices, _, _, ages, ends, failed = examples
    targets = np.log((ends - ages) / ages)
    if failed.all():
        return targets
    lasts = np.searchsorted(devices, devices[~failed], side="right") - 1
    coefficients = solve(design[failed], targets[failed], weights[failed], penalties)
    weighted = design.T * weights
    gains = np.linalg.solve(weighted @ design + np.diag(penalties), weighted).astype(np.float64)
    for _ in range(_IMPUTATIONS):
        left = ages[lasts] * np.exp(np.minimum((design @ coefficients)[lasts], np.log(_LONGEST)))
        targets[~failed] = np.log((np.maximum(ages[lasts] + left, ends[~failed]) / ages[~failed]) - 1)
        coefficients = gains @ targets
    return targets


def _radius(examples: Examples, points: Floats, basis: Basis) -> float:
    """How far an example may lie from the nearest centre of another device, whatever their ages."""
    squared = squared_distances(*(np.delete(each, LOG_AGE, axis=1) for each in (points, basis.centres)))
    squared[examples.devices[:, None] == examples.devices[basis.chosen]] = np.inf
    nearest = squared.min(axis=1)
    return float(np.sqrt(np.quantile(nearest[np.isfinite(nearest)], 0.995)))
