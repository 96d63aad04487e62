"""From a history to the regression's training examples: each device's features, at shares of its life."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.replay import replay
from lifeleft_filters.data.series import age_correlations, despiked, single
from lifeleft_filters.kalman.belief import LARGEST_READING
from lifeleft_filters.kinds.fitting.widening import student_widening
from lifeleft_filters.kinds.regression.model import SURELY_FAILED, Regression, from_parameters
from lifeleft_filters.kinds.regression.summary import FEATURES
from lifeleft_filters.scoring.scores import checkpoints

_FRACTIONS = (0.01, *np.arange(0.04, 0.9, 0.04), 0.91, 0.935, 0.955, 0.97, 0.983, 0.993)
FEWEST_FAILURES = 2
_MOST_DEVICES = 300  # of those that failed, and of the others
_FIRST_READINGS = 5
_USUAL_SPREAD = 0.1  # of the level at failure, in margins; it counts for less with every failure seen


Levels = dict[str, float]
"""The parameters that the features depend on."""


class Examples(NamedTuple):
    """A row a moment, in order of device and age."""

    devices: Ints
    features: Floats
    watched: Floats
    ages: Floats
    ends: Floats  # the age at failure, or at the last reading
    failed: Flags


def examples_of(history: History, options: FitOptions) -> tuple[Levels, Examples]:
    values = np.where(np.abs(history.values[:, 0]) < LARGEST_READING, history.values[:, 0], np.nan)
    lives = true_lives(history, history.columns[0], options.limit, options.rising)
    series = single(history, history.columns[0], values)
    lives = lives.subset(np.isin(history.devices, series.devices))
    kept = np.sort(np.concatenate([_evenly(lives, lives.failed), _evenly(lives, ~lives.failed)]))
    series, lives = series.subset(kept), lives.subset(kept)
    _check_failures(int(lives.failed.sum()))
    levels = _levels(series, lives, options)
    as_if_failed = Lifetimes(lives.ages, np.ones(len(kept), np.bool_))
    rows, summary = np.unique(checkpoints(series, as_if_failed, _FRACTIONS).rows), _unfitted(levels)
    beliefs = replay(summary.prior(), functools.partial(update_signal, summary), series, rows).beliefs
    features, watched = summary.features(beliefs)
    devices, ages = series.owners()[rows], series.ages[rows]
    usable = (summary.health(beliefs).statuses == Status.DEGRADING) & (ages < lives.ages[devices])
    found = Examples(devices, features, watched, ages, lives.ages[devices], lives.failed[devices])
    found = Examples(*(np.asarray(column)[usable & np.isfinite(watched)] for column in tuple(found)))
    _check_failures(len(np.unique(found.devices[found.failed])))
    return levels, found


def _check_failures(count: int) -> None:
    if count < FEWEST_FAILURES:
        raise ModelError(
            f'kind "regression" learns from at least {FEWEST_FAILURES} failures with more than '
            f"{_FIRST_READINGS} readings each, and the history has {count}; mark failures with "
            f"{option('failed')}, or give a limit with {limit_options()}"
        )


def _evenly(lives: Lifetimes, chosen: Flags) -> Ints:
    devices = np.flatnonzero(chosen)
    devices = devices[np.argsort(lives.ages[devices], kind="stable")]
    count = min(len(devices), _MOST_DEVICES)
    return np.asarray(devices[np.linspace(0, len(devices) - 1, count).round().astype(np.int64)])


def _levels(series: History, lives: Lifetimes, options: FitOptions) -> Levels:
    clean = despiked(series)
    rising = options.rising
    if rising is None:
        rising = bool(age_correlations(replace(series, values=clean[:, None]))[lives.failed].mean() > 0)
    sign = 1.0 if rising else -1.0
    # Devices that were first read when old are worn, so the start is taken from the younger half.
    firsts = series.starts[:-1]
    start = float(np.median(clean[firsts][series.ages[firsts] <= np.median(series.ages[firsts])]))
    limit, limit_sd = options.limit, 0.0
    if limit is None:
        ends = clean[series.starts[1:] - 1][lives.failed]
        limit, count = float(ends.mean()), len(ends)
        variance = ends.var(ddof=1) + (_USUAL_SPREAD * (limit - start) / count) ** 2
        limit_sd = float(np.sqrt(variance * (1 + 1 / count))) * student_widening(count + 1)
    margin = sign * (limit - start) + SURELY_FAILED * limit_sd
    if not margin > 1e-60:
        raise ModelError(
            f'"{series.columns[0]}" starts at {start:.4g}, so it does not {"rise" if rising else "fall"} '
            f"to its level at failure, {limit:.4g}"
        )
    return {**limit_key(limit, rising), "limit_sd": limit_sd, "start": start, "margin": margin}


def _unfitted(levels: Levels) -> Regression:
    """A model without coefficients, which can already give features."""
    features, zeros = [{"low": 0, "high": 0, "mean": 0, "scale": 1}] * FEATURES, [0] * (1 + FEATURES)
    return from_parameters(
        {**levels, "horizon": 1, "features": features, "log_median": zeros, "log_width": zeros}
    )
