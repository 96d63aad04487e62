"""Forecasts for devices that a model has not seen, beside those from age alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from lifeleft.config.monitor import AlertRule
from lifeleft.engine.backtest import backtest
from lifeleft.errors import InputError
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_filters.scoring.scores import PROBABILITIES, Checkpoints, checkpoints, device_folds
from lifeleft_filters.selection.fitting import fit_model, history_lives

Method = Literal["cross-validation", "model", "true-lives"]
Progress = Callable[[str, float], None]

_TRACE_ROWS = 20_000  # forecasts in all for the fans and the prognostic horizon; 20 to 100 a device
_ALERT_SHARE_OF_LIFE = 0.2


class Terms(NamedTuple):
    """How forecasts are judged."""

    folds: int = 5
    horizon: float | None = None
    alert_within: float | None = None
    alert_probability: float = 0.1


class Answers(NamedTuple):
    """What one forecaster said."""

    scored: Forecast  # at the checkpoints, cut at the horizon
    uncut: Forecast  # the same without a horizon
    traced: Floats  # percentiles at the trial's `traced` rows
    firing: Flags  # whether the alert stood, at each row of the history


@dataclass(frozen=True)
class Trial:
    method: Method
    history: History
    lives: Lifetimes
    terms: Terms
    rule: AlertRule
    points: Checkpoints
    traced: Ints  # rows spread over each finished life
    models: list[Model]  # one a fold
    model: Answers
    age_only: Answers
    observed: Floats  # the signal or the fused index at the `traced` rows
    warnings: list[str]


def cross_validate(history: History, options: FitOptions, terms: Terms, progress: Progress) -> Trial:
    """Each fold's devices are forecast by a model fitted, with all its choices, to the others alone."""
    lives = _with_failures(history_lives(history, options), options.limit)
    folds = device_folds(lives, terms.folds)
    trial = _blank_trial("cross-validation", history, lives, terms._replace(folds=len(folds)), None)
    if len(folds) < 2:
        return _tried(_without_history(history, options), trial, options.lifetimes)
    for number, held_out in enumerate(folds):

        def report(doing: str, share: float, number: int = number) -> None:
            progress(f"fold {number + 1} of {len(folds)}: {doing}", (number + share) / len(folds))

        training = np.setdiff1d(np.arange(len(history.devices)), held_out)
        try:
            model = fit_model(history.subset(training), options, report).model
        except ModelError as error:
            raise InputError(
                f"cannot fit to {len(training)} of the {len(history.devices)} devices, "
                f"as fold {number + 1} of {len(folds)} needs: {error}"
            ) from None
        _ask_model(trial, model, held_out)
    _ask_age_only(trial, options.lifetimes)
    return trial


def try_on_own_lives(model: Model, history: History, terms: Terms, limit_given: bool) -> Trial:
    """A model that is already fitted, along the lives that end within the history."""
    return _tried(model, _blank_trial("model", history, _own_lives(model, history, limit_given), terms, None))


def try_on_true_lives(model: Model, history: History, terms: Terms, ages_at_failure: Floats) -> Trial:
    """A model that is already fitted, at each device's last row."""
    last = history.starts[1:] - 1
    left = ages_at_failure - history.ages[last]
    points = Checkpoints(last, np.arange(len(last), dtype=np.int64), np.full(len(last), np.nan), left)
    lives = Lifetimes(ages_at_failure, np.ones(len(last), np.bool_))
    return _tried(model, _blank_trial("true-lives", history, lives, terms, points))


def _without_history(history: History, options: FitOptions) -> Model:
    if options.kind not in ("trend", "exponential") and not options.lifetimes:
        raise InputError(
            "one device cannot be both learnt from and tested on; give more devices, or --model, "
            "or --kind trend, which needs no history"
        )
    return fit_model(None, replace(options, signals=options.signals or history.columns)).model


def _tried(model: Model, trial: Trial, earlier: Lifetimes | None = None) -> Trial:
    _ask_model(trial, model, np.arange(len(trial.history.devices), dtype=np.int64))
    _ask_age_only(trial, earlier)
    return trial


def _own_lives(model: Model, history: History, limit_given: bool) -> Lifetimes:
    """A model's limit may be only the mean level at failure, so the history's own flags come first."""
    flagged = history.failed is not None and history.failed.any()
    if model.limit is None or len(model.signals) > 1 or (flagged and not limit_given):
        return _with_failures(true_lives(history), None)
    if not model.conditions:
        return _with_failures(true_lives(history, model.signals[0], model.limit, model.rising), model.limit)
    options = FitOptions(
        signals=model.signals, conditions=model.conditions, limit=model.limit, rising=model.rising
    )
    return _with_failures(history_lives(history, options), model.limit)


def _with_failures(lives: Lifetimes, limit: float | None) -> Lifetimes:
    if not lives.failed.any():
        reason = "no failure is known" if limit is None else f"no device stays past the limit {limit:g}"
        raise InputError(
            f"{reason}, so there is no true life to score against; "
            "say which devices failed with --failed, or score a --model against --truth"
        )
    return lives


def _blank_trial(
    method: Method, history: History, lives: Lifetimes, terms: Terms, points: Checkpoints | None
) -> Trial:
    points = checkpoints(history, lives) if points is None else points
    if not len(points.rows):
        raise InputError(
            "each device that failed had done so by its first reading; check the limit, "
            "and whether it is --fails-above or --fails-below"
        )
    spans = (lives.ages - history.ages[history.starts[:-1]])[points.devices]
    within = terms.alert_within or float(f"{_ALERT_SHARE_OF_LIFE * np.median(spans):.2g}") or 1.0
    rule = AlertRule.model_validate(
        {"name": "trial", "within": within, "probability": terms.alert_probability}
    )
    traced = _traced_rows(history, lives, np.unique(points.devices))

    def blank() -> Answers:
        scored, uncut = (
            Forecast(
                np.full((len(points.rows), len(PROBABILITIES)), np.nan), np.full(len(points.rows), np.nan)
            )
            for _ in range(2)
        )
        along = np.full((len(traced), len(PROBABILITIES)), np.nan)
        return Answers(scored, uncut, along, np.zeros(len(history.ages), np.bool_))

    return Trial(
        method,
        history,
        lives,
        terms,
        rule,
        points,
        traced,
        [],
        blank(),
        blank(),
        np.full(len(traced), np.nan),
        [],
    )


def _traced_rows(history: History, lives: Lifetimes, devices: Ints) -> Ints:
    each = int(np.clip(_TRACE_ROWS // len(devices), 20, 100))
    rows = []
    for device in devices:
        span = history.span(device)
        ages = history.ages[span]
        moments = np.linspace(ages[0], min(lives.ages[device], ages[-1]), each)
        rows.append(span.start + np.searchsorted(ages, moments, side="right") - 1)
    return np.unique(np.concatenate(rows)).astype(np.int64)


def _ask_model(trial: Trial, model: Model, devices: Ints) -> None:
    """Fill in the model's answers for some of the devices."""
    own = np.isin(trial.history.owners(), devices)
    position = np.cumsum(own) - 1
    scored, traced = own[trial.points.rows], own[trial.traced]
    at = position[trial.points.rows[scored]]
    part = trial.history.subset(devices)
    said = backtest(
        model, part, PROBABILITIES, None, [trial.rule], np.append(at, position[trial.traced[traced]])
    )
    cut = backtest(model, part, PROBABILITIES, trial.terms.horizon, at=at) if trial.terms.horizon else said
    for target, source in ((trial.model.uncut, said), (trial.model.scored, cut)):
        target.percentiles[scored], target.means[scored] = (
            source.percentiles[: len(at)],
            source.means[: len(at)],
        )
    trial.model.traced[traced] = said.percentiles[len(at) :]
    trial.model.firing[own] = said.firing[:, 0]
    trial.observed[traced] = said.observed[len(at) :]
    trial.models.append(model)


def _ask_age_only(trial: Trial, earlier: Lifetimes | None) -> None:
    """Held out like the model: a device's own life never informs its forecast."""
    ages, owners, answers = trial.history.ages, trial.history.owners(), trial.age_only
    for held_out in device_folds(trial.lives, trial.terms.folds):
        known = [Lifetimes(np.delete(trial.lives.ages, held_out), np.delete(trial.lives.failed, held_out))]
        try:
            table = fit_age_only(_joined(known + ([earlier] if earlier else [])))
        except ModelError:
            trial.warnings[:] = ["too few devices failed to forecast every one from age alone"]
            continue
        own = np.isin(owners, held_out)
        scored, traced = own[trial.points.rows], own[trial.traced]
        for target, horizon in ((answers.uncut, None), (answers.scored, trial.terms.horizon)):
            said = table.forecast(ages[trial.points.rows[scored]], PROBABILITIES, horizon)
            target.percentiles[scored], target.means[scored] = said
        answers.traced[traced] = table.forecast(ages[trial.traced[traced]], PROBABILITIES).percentiles
        grid = np.linspace(0.0, ages.max(), 500)
        soonest = table.forecast(grid, np.array([trial.rule.probability])).percentiles[:, 0]
        answers.firing[own] = np.interp(ages[own], grid, soonest) <= trial.rule.within.amount


def _joined(parts: Sequence[Lifetimes]) -> Lifetimes:
    return Lifetimes(
        np.concatenate([part.ages for part in parts]), np.concatenate([part.failed for part in parts])
    )
