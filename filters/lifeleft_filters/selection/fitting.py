"""From a history, or from failure ages, to a model of any kind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.calibration import Calibration
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import FEWEST_AGES, count_with_trend
from lifeleft_filters.fusion.index_fit import METHODS
from lifeleft_filters.fusion.inputs import Inputs
from lifeleft_filters.kinds.fitting.fitter import FEW_FAILURES, Fitter
from lifeleft_filters.kinds.registry import (
    AUTO_KINDS,
    COMBINED_KIND,
    DEFAULT_KIND,
    LIFETIMES_KIND,
    kind_named,
)
from lifeleft_filters.model import Model
from lifeleft_filters.selection import combination, report
from lifeleft_filters.selection.calibrate import calibrate
from lifeleft_filters.selection.candidates import Builder
from lifeleft_filters.selection.cross_validation import CrossValidation
from lifeleft_filters.selection.inputs import check_limit, prepare
from lifeleft_filters.selection.ranges import history_range
from lifeleft_filters.selection.search import Progress, Search
from lifeleft_filters.stages import Stage

_FEWEST_TO_TEST = 3  # devices
_LONGEST_LIVES_IN_HORIZON = 10  # for a kind that has no horizon of its own
_SEARCH_SHARE, _STACKING_SHARE = 0.75, 0.9


class Fitted(NamedTuple):
    model: Model
    notes: list[str]  # what was chosen and how well it did, a line each
    warnings: list[str]


def fit_model(history: History | None, options: FitOptions, progress: Progress | None = None) -> Fitted:
    """The same input always gives the same model. `progress` is told the step and the share that is done."""
    progress = progress or (lambda step, share: None)
    uses_history = options.kind == AUTO or kind_named(options.kind).uses_history
    if options.fusion not in (None, *METHODS):
        raise ModelError(f'there is no fusion "{options.fusion}"; there are {" and ".join(METHODS)}')
    fully_stated = options.limit is not None and len(options.signals) == 1 and not options.conditions
    if history is None or (fully_stated and not uses_history):
        return _without_history(options)
    progress("choosing the signals", 0.0)
    inputs = prepare(history, options)
    if options.kind == AUTO and options.lifetimes and count_with_trend(inputs.history) < _FEWEST_TO_TEST:
        options = replace(options, kind=LIFETIMES_KIND)
    builder = Builder(inputs, options)
    first = builder.fitter(AUTO_KINDS[0] if options.kind in (AUTO, COMBINED_KIND) else options.kind)
    if first.tuned:
        fitted = _chosen(builder, first, progress)
    else:
        progress(f"fitting kind {options.kind}", 0.1)
        fitted = Fitted(*builder.build(first.first_candidate(), builder.everyone, describe=True), [])
        known = inputs.lives.joined(options.lifetimes) if options.lifetimes else inputs.lives
        fitted = fitted._replace(model=_with_short_mean(fitted.model, known))
    model = _with_range(fitted.model, inputs, options)
    progress("done", 1.0)
    notes = inputs.notes + report.describe_fusion(model, inputs) + fitted.notes
    warnings = inputs.warnings + fitted.warnings + report.unused_options(model, options)
    return Fitted(model, notes, warnings)


def history_lives(history: History, options: FitOptions) -> Lifetimes:
    """Each device's life as `fit_model` takes it. One that has no usable row counts as still running."""
    inputs = prepare(history, options)
    lives = Lifetimes(history.ages[history.starts[1:] - 1], np.zeros(len(history.devices), np.bool_))
    kept = np.isin(history.devices, inputs.history.devices)
    lives.ages[kept], lives.failed[kept] = inputs.lives.ages, inputs.lives.failed
    return lives


def _without_history(options: FitOptions) -> Fitted:
    if len(options.signals) != 1 or options.conditions:
        raise ModelError(
            f"without a history, name exactly one signal with {option('signals')}, "
            f"and no {option('conditions')}"
        )
    if options.limit is None:
        raise ModelError(f"without a history, give the limit with {limit_options()}")
    default = LIFETIMES_KIND if options.lifetimes else DEFAULT_KIND
    kind = kind_named(default if options.kind == AUTO else options.kind)
    if kind.needs_history and not kind.uses_lifetimes:
        raise ModelError(f'kind "{kind.name}" is learnt from readings: give a history file')
    filter_, notes = kind.fit.fit(None, options)
    model = Model(kind.name, filter_, options.signals)
    if options.lifetimes and kind.uses_lifetimes:
        model = _with_short_mean(model, options.lifetimes)
    return Fitted(model, [f'kind "{kind.name}"', *notes], report.unused_options(model, options))


def _chosen(builder: Builder, first: Fitter, progress: Progress) -> Fitted:
    inputs, lives = builder.inputs, builder.inputs.lives
    if (with_trend := count_with_trend(inputs.history)) < 2:
        raise ModelError(
            f"a model is learnt from at least 2 devices with readings at {FEWEST_AGES} or more ages each, "
            f"and the history has {with_trend}; with a limit alone, "
            f"{option('kind', DEFAULT_KIND)} needs no history"
        )
    check_limit(inputs, builder.options)
    failures = int((lives.failed & (lives.ages > inputs.history.ages[inputs.history.starts[:-1]])).sum())
    named = builder.options.kind == COMBINED_KIND
    combines = named or builder.options.kind == AUTO
    if failures <= first.fewest_failures or with_trend < _FEWEST_TO_TEST:
        progress("fitting", 0.1)
        likeliest = first.first_candidate()
        parts = combination.untested(builder, likeliest) if combines else combination.alone(likeliest)
        model, notes = combination.build(builder, parts, always=named)
        notes = [*report.describe_untested(parts, model), *notes]
        model = _calibrated(model, lives) if kind_named(model.kind).uses_history else model
        return Fitted(
            model, notes, [report.untested_warning(failures, with_trend, first.fewest_failures + 1)]
        )
    validation = CrossValidation(builder)
    result = Search(builder, validation, first).run(lambda step, share: progress(step, _SEARCH_SHARE * share))
    if combines:
        progress("cross-validating a combination", _SEARCH_SHARE)
        parts = combination.stacked(builder, validation, result)
    else:
        parts = combination.alone(result.candidate, result.scores)
    progress("fitting the chosen model to every device", _STACKING_SHARE)
    model, notes = combination.build(builder, parts, always=named)
    assert parts.scores is not None
    model = _calibrated(model, lives, calibrate(parts.scores, lives, not parts.is_single))
    choice = report.describe_choice(parts, result.tried, validation, model)
    scores, warnings = report.describe_scores(parts, validation)
    return Fitted(model, [*choice, *notes, *scores], warnings)


def _with_range(model: Model, inputs: Inputs, options: FitOptions) -> Model:
    """Where failure ages went into the model too, its readings are not all that it knows."""
    kind = kind_named(model.kind)
    if kind.name == options.kind and not kind.uses_history:
        return model
    if (kind.uses_lifetimes and options.lifetimes) or not (known := history_range(model, inputs)):
        return model
    if kind.name == COMBINED_KIND:
        return replace(model, filter=kind.fit.with_range(model.filter, known))
    return replace(model, history_range=known)


def _with_short_mean(model: Model, lives: Lifetimes) -> Model:
    """For a model that was not cross-validated. Only few lives give it the long tail that spoils a mean."""
    few = lives.failed.sum() < FEW_FAILURES and kind_named(model.kind).needs_history
    return _calibrated(model, lives) if few and hasattr(model.filter, "horizon") else model


def _calibrated(model: Model, lives: Lifetimes, stages: tuple[Stage, ...] | None = None) -> Model:
    longest = float(lives.ages.max())
    horizon = getattr(model.filter, "horizon", _LONGEST_LIVES_IN_HORIZON * longest)
    # While most are still running, lives may be far longer than any so far.
    known = longest if lives.failed.mean() >= 0.5 else None
    if stages is None and known is None:
        return model
    return replace(model, calibration=Calibration(horizon=horizon, stages=stages, longest_life=known))
