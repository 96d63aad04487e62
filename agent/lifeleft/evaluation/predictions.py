"""Forecasts for devices that a model has not seen, beside those from age alone."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from lifeleft.config.monitor import AlertRule
from lifeleft.engine.backtest import backtest
from lifeleft.errors import InputError
from lifeleft.evaluation.alerts import AlertScores, score_alerts
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.registry import DEFAULT_KIND, kind_named
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import AgeOnly
from lifeleft_filters.scoring.folds import split_devices
from lifeleft_filters.scoring.scores import PROBABILITIES, Checkpoints, checkpoints
from lifeleft_filters.selection.fitting import history_lives
from lifeleft_filters.selection.search import Progress
from lifeleft_filters.selection.stress_data import without_stresses
from lifeleft_filters.selection.stressed import fit_with_stress

Method = Literal["cross-validation", "model", "true-lives"]

_TRACE_ROWS = 20_000  # forecasts in all for the fan charts and the prognostic horizon; 20 to 100 a device
_ALERT_SHARE_OF_LIFE = 0.2


class Settings(NamedTuple):
    """How forecasts are scored."""

    folds: int = 5
    horizon: float | None = None
    alert_within: float | None = None
    alert_probability: float = 0.1


class Predictions:
    """Those of one forecaster; NaN where it gave none."""

    def __init__(self, points: int, traced: int, rows: int) -> None:
        shape = points, len(PROBABILITIES)
        # At the checkpoints: cut at the horizon, and without one.
        self.scored, self.uncut = (
            Forecast(np.full(shape, np.nan), np.full(points, np.nan)) for _ in range(2)
        )
        self.traced = np.full((traced, len(PROBABILITIES)), np.nan)  # percentiles at the traced rows
        self.firing = np.zeros(rows, np.bool_)  # whether the alert fired, at each row of the history


class Evaluation:
    """Starts with the baseline's predictions. `add_model` then fills in the model's."""

    def __init__(
        self,
        method: Method,
        history: History,
        lives: Lifetimes,
        settings: Settings,
        points: Checkpoints,
        earlier: Lifetimes | None = None,
    ) -> None:
        if not len(points.rows):
            raise InputError(
                "each device that failed had done so by its first reading; check the limit, "
                f"and whether it is {limit_options()}"
            )
        self.method, self.history, self.lives, self.points = method, history, lives, points
        self.horizon, self.folds = settings.horizon, split_devices(lives, settings.folds, earlier)
        spans = (lives.ages - history.ages[history.starts[:-1]])[points.devices]
        within = settings.alert_within or float(f"{_ALERT_SHARE_OF_LIFE * np.median(spans):.2g}") or 1.0
        rule = {"name": "evaluation", "within": within, "probability": settings.alert_probability}
        self.rule = AlertRule.model_validate(rule)
        self.traced = _traced_rows(history, lives, np.unique(points.devices))
        self.observed = np.full(len(self.traced), np.nan)  # the signal or the fused index at those rows
        self.models: list[Model] = []  # one a fold
        sizes = len(points.rows), len(self.traced), len(history.ages)
        self.model, self.age_only = Predictions(*sizes), Predictions(*sizes)
        self.warnings: list[str] = []
        for fold in self.folds:
            if fold.age_only is None:
                self.warnings = ["too few devices failed to forecast every one from age alone"]
            else:
                self._add_baseline(fold.age_only, fold.held_out)

    def add_model(self, model: Model, devices: Ints | None = None) -> "Evaluation":
        """Predict some of the devices, or all."""
        devices = np.arange(len(self.history.devices), dtype=np.int64) if devices is None else devices
        own, part = np.isin(self.history.owners(), devices), self.history.subset(devices)
        position = np.cumsum(own) - 1
        scored, traced = own[self.points.rows], own[self.traced]
        at = position[self.points.rows[scored]]
        every = np.append(at, position[self.traced[traced]])
        uncut = backtest(model, part, PROBABILITIES, None, [self.rule], every)
        cut = backtest(model, part, PROBABILITIES, self.horizon, at=at) if self.horizon else uncut
        for target, source in ((self.model.uncut, uncut), (self.model.scored, cut)):
            target.percentiles[scored] = source.percentiles[: len(at)]
            target.means[scored] = source.means[: len(at)]
        self.model.traced[traced] = uncut.percentiles[len(at) :]
        self.model.firing[own] = uncut.firing[:, 0]
        self.observed[traced] = uncut.observed[len(at) :]
        self.models.append(model)
        return self

    def alerts(self, predictions: Predictions) -> AlertScores:
        return score_alerts(self.history, self.lives, predictions.firing, self.rule.within.amount)

    def _add_baseline(self, baseline: AgeOnly, devices: Ints) -> None:
        ages, own = self.history.ages, np.isin(self.history.owners(), devices)
        scored, traced = own[self.points.rows], own[self.traced]
        for target, horizon in ((self.age_only.uncut, None), (self.age_only.scored, self.horizon)):
            forecast = baseline.forecast(ages[self.points.rows[scored]], PROBABILITIES, horizon)
            target.percentiles[scored], target.means[scored] = forecast
        self.age_only.traced[traced] = baseline.forecast(ages[self.traced[traced]], PROBABILITIES).percentiles
        grid = np.linspace(0.0, ages.max(), 500)
        soonest = baseline.forecast(grid, np.array([self.rule.probability])).percentiles[:, 0]
        self.age_only.firing[own] = np.interp(ages[own], grid, soonest) <= self.rule.within.amount


def cross_validate(
    history: History, options: FitOptions, settings: Settings, progress: Progress
) -> Evaluation:
    """Each fold's devices are forecast by a model fitted, with all its choices, to the others alone."""
    lives = _with_failures(history_lives(without_stresses(history, options), options), options.limit)
    points = checkpoints(history, lives)
    evaluation = Evaluation("cross-validation", history, lives, settings, points, options.lifetimes)
    if (count := len(evaluation.folds)) < 2:
        return evaluation.add_model(_without_history(history, options))
    for number, fold in enumerate(evaluation.folds):

        def report(doing: str, share: float, number: int = number) -> None:
            progress(f"fold {number + 1} of {count}: {doing}", (number + share) / count)

        try:
            model = fit_with_stress(history.subset(fold.training), options, report, check=False).model
        except ModelError as error:
            raise InputError(
                f"cannot fit to {len(fold.training)} of the {len(history.devices)} devices, "
                f"as fold {number + 1} of {count} needs: {error}"
            ) from None
        evaluation.add_model(model, fold.held_out)
    return evaluation


def evaluate_along_lives(model: Model, history: History, settings: Settings, limit_given: bool) -> Evaluation:
    """A model that is already fitted, along the lives that end within the history."""
    lives = _own_lives(model, history, limit_given)
    return Evaluation("model", history, lives, settings, checkpoints(history, lives)).add_model(model)


def evaluate_at_last_rows(model: Model, history: History, settings: Settings, ends: Floats) -> Evaluation:
    """A model that is already fitted, against the true ages at failure."""
    last = history.starts[1:] - 1
    left = ends - history.ages[last]
    points = Checkpoints(last, np.arange(len(last), dtype=np.int64), np.full(len(last), np.nan), left)
    lives = Lifetimes(ends, np.ones(len(last), np.bool_))
    return Evaluation("true-lives", history, lives, settings, points).add_model(model)


def _without_history(history: History, options: FitOptions) -> Model:
    if (options.kind == AUTO or kind_named(options.kind).needs_history) and not options.lifetimes:
        raise InputError(
            f"one device cannot be both learnt from and tested on; give more devices, or {option('model')}, "
            f"or {option('kind', DEFAULT_KIND)}, which needs no history"
        )
    return fit_with_stress(None, replace(options, signals=options.signals or history.columns)).model


def _own_lives(model: Model, history: History, limit_given: bool) -> Lifetimes:
    """A model's limit may be only the mean level at failure, so the history's own flags come first."""
    flagged = history.failed is not None and history.failed.any()
    if model.limit is None or len(model.signals) > 1 or (flagged and not limit_given):
        return _with_failures(true_lives(history), None)
    if not model.conditions:
        return _with_failures(true_lives(history, model.signals[0], model.limit, model.rising), model.limit)
    options = FitOptions(model.kind, model.signals, model.conditions, model.limit, model.rising)
    return _with_failures(history_lives(history, options), model.limit)


def _with_failures(lives: Lifetimes, limit: float | None) -> Lifetimes:
    if not lives.failed.any():
        reason = "no failure is known" if limit is None else f"no device stays past the limit {limit:g}"
        raise InputError(
            f"{reason}, so there is no true life to score against; say which devices failed with "
            f"{option('failed')}, or score a {option('model')} against {option('truth')}"
        )
    return lives


def _traced_rows(history: History, lives: Lifetimes, devices: Ints) -> Ints:
    """Rows spread over each finished life."""
    each = int(np.clip(_TRACE_ROWS // len(devices), 20, 100))
    firsts = history.ages[history.starts[:-1]]
    lasts = np.minimum(lives.ages, history.ages[history.starts[1:] - 1])
    return np.unique([history.rows_at(at, np.linspace(firsts[at], lasts[at], each)) for at in devices])
