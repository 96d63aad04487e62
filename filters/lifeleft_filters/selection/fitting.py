"""From a history, or from failure ages, to a model of any kind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.index_fit import METHODS
from lifeleft_filters.kinds.fleet.fit import FEWEST_AGES
from lifeleft_filters.kinds.registry import kind_named
from lifeleft_filters.model import Model, limit_model
from lifeleft_filters.selection import report as account
from lifeleft_filters.selection.calibrate import calibrate
from lifeleft_filters.selection.candidates import FITS, Builder
from lifeleft_filters.selection.cross_validation import Trial
from lifeleft_filters.selection.inputs import Inputs, check_limit, prepare
from lifeleft_filters.selection.search import Progress, Search, first_candidate

_FEWEST_TO_TEST = 2, 3  # failures, and devices
_LONGEST_LIVES_IN_HORIZON = 10  # for a kind that has no horizon of its own
_SEARCH_SHARE = 0.9


class Fitted(NamedTuple):
    model: Model
    notes: list[str]  # what was chosen and how well it did, a line each
    warnings: list[str]


def fit_model(history: History | None, options: FitOptions, progress: Progress | None = None) -> Fitted:
    """The same input always gives the same model. `progress` is told the step and the share that is done."""
    report = progress or (lambda step, share: None)
    if options.kind != "auto":
        kind_named(options.kind)
    if options.fusion not in (None, *METHODS):
        raise ModelError(f'there is no fusion "{options.fusion}"; there are {" and ".join(METHODS)}')
    if history is None or (options.kind == "trend" and _needs_nothing_learnt(options)):
        return _without_history(options)
    report("choosing the signals", 0.0)
    inputs = prepare(history, options)
    if options.kind == "auto" and options.lifetimes is not None and _followed(inputs) < _FEWEST_TO_TEST[1]:
        options = replace(options, kind="wiener")
    builder = Builder(inputs, options)
    fitted = _chosen(builder, report) if options.kind in ("auto", "fleet") else _as_asked(builder, report)
    report("done", 1.0)
    notes = inputs.notes + account.of_fusion(fitted.model, inputs) + fitted.notes
    return Fitted(
        fitted.model, notes, inputs.warnings + fitted.warnings + account.unused(fitted.model, options)
    )


def history_lives(history: History, options: FitOptions) -> Lifetimes:
    """Each device's life as `fit_model` takes it. One that has no usable row counts as still running."""
    inputs = prepare(history, options)
    lives = Lifetimes(history.ages[history.starts[1:] - 1], np.zeros(len(history.devices), np.bool_))
    kept = np.isin(history.devices, inputs.history.devices)
    lives.ages[kept], lives.failed[kept] = inputs.lives
    return lives


def _needs_nothing_learnt(options: FitOptions) -> bool:
    return options.limit is not None and len(options.signals) == 1 and not options.conditions


def _without_history(options: FitOptions) -> Fitted:
    if len(options.signals) != 1 or options.conditions:
        raise ModelError("without a history, name exactly one signal with --signals, and no --conditions")
    if options.limit is None:
        raise ModelError("without a history, give the limit with --fails-above or --fails-below")
    kind = options.kind
    if kind == "auto":
        kind = "trend" if options.lifetimes is None else "wiener"
    if kind in FITS:
        filter_, notes = FITS[kind](None, replace(options, kind=kind))
        model = Model(kind, filter_, options.signals)
    elif kind == "trend":
        model = limit_model(kind, options.signals[0], options.limit, bool(options.rising), options.offset)
        notes = ["each device is learnt from its own readings"]
    else:
        raise ModelError(f'kind "{kind}" is learnt from readings: give a history file')
    return Fitted(model, [f'kind "{kind}"', *notes], account.unused(model, options))


def _followed(inputs: Inputs) -> int:
    """How many devices have enough readings to show a trend."""
    history = inputs.history
    return sum(
        len(np.unique(history.ages[history.span(at)])) >= FEWEST_AGES for at in range(len(history.devices))
    )


def _as_asked(builder: Builder, report: Progress) -> Fitted:
    report(f"fitting kind {builder.options.kind}", 0.1)
    return Fitted(*builder.build(first_candidate(builder), builder.everyone, explain=True), [])


def _chosen(builder: Builder, report: Progress) -> Fitted:
    inputs, lives = builder.inputs, builder.inputs.lives
    if (followed := _followed(inputs)) < 2:
        raise ModelError(
            f"a model is learnt from at least 2 devices with readings at {FEWEST_AGES} or more ages each, "
            f"and the history has {followed}; with a limit alone, --kind trend needs no history"
        )
    check_limit(inputs, builder.options)
    failures = int((lives.failed & (lives.ages > inputs.history.ages[inputs.history.starts[:-1]])).sum())
    if failures < _FEWEST_TO_TEST[0] or followed < _FEWEST_TO_TEST[1]:
        report("fitting", 0.1)
        model, _ = builder.build(first_candidate(builder), builder.everyone)
        return Fitted(
            model, [f'kind "{model.kind}"', *account.of_filter(model)], [account.untested(failures, followed)]
        )
    trial = Trial(builder)
    result = Search(builder, trial).run(lambda step, share: report(step, _SEARCH_SHARE * share))
    report("fitting the chosen model to every device", _SEARCH_SHARE)
    model, notes = builder.build(result.candidate, builder.everyone, explain=True)
    horizon = getattr(model.filter, "horizon", _LONGEST_LIVES_IN_HORIZON * float(lives.ages.max()))
    model = replace(model, calibration=calibrate(result.marks, lives, horizon))
    verdict, warnings = account.of_trial(result, trial, model)
    return Fitted(model, [verdict[0], *notes, *account.of_filter(model), *verdict[1:]], warnings)
