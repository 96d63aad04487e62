"""Checks that a history can give a model, and chooses which of its columns the model will read."""

from dataclasses import replace

import numpy as np

from lifeleft_filters.core.arrays import Flags
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.phrases import listed
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import keep_rows, prefers_logarithm, single, steps_of
from lifeleft_filters.fusion.columns import exclusion_reason, explained_by_age, progress_to_limit
from lifeleft_filters.fusion.index import Fusion
from lifeleft_filters.fusion.index_fit import analyse_sensors, corrected_signal, standardising
from lifeleft_filters.fusion.inputs import Inputs
from lifeleft_filters.fusion.stress import adds_jumps, is_fixed_for_a_device
from lifeleft_filters.kalman.belief import LARGEST_READING
from lifeleft_filters.kinds.registry import kind_named

_MOST_SENSORS = 40  # chosen unasked; the cost of a reading grows with the square of their number
_LEAST_EXPLAINED = 0.04  # of a sensor's variance, by age, beyond what chance explains

_Choice = tuple[tuple[str, ...], list[str]]  # the signals, and notes on the columns left out


def prepare(history: History, options: FitOptions) -> Inputs:
    _check(history, options)
    history = replace(
        history, values=np.where(np.abs(history.values) < LARGEST_READING, history.values, np.nan)
    )
    signals, notes = _candidates(history, options)
    warnings = [
        f'"{name}" {why}, so this model may not work on live readings'
        for name in options.signals
        if name in signals and (why := exclusion_reason(_column(history, name)))
    ]
    if options.limit is not None and len(signals) > 1:
        signals = (_limited_signal(history, signals, options),)
        (warnings if options.signals else notes).append(
            f'the limit {options.limit:g} fits "{signals[0]}" alone, so the other signals are not used'
        )
    elif len(signals) > 1 and not options.signals:
        signals, more = _wearing(history, signals, options.conditions)
        notes += more
    if stresses := _stresses(history, signals, options):
        options = replace(
            options, conditions=tuple(each for each in options.conditions if each not in stresses)
        )
        warnings.append(
            f"did not correct for {listed(stresses)}: the history does not show that it shifts a "
            "reading. It may be a stress that speeds up wear, "
            f"and a correction would move the limit {options.limit:g}; see {option('stress')}"
        )
    inputs = _assemble(history, signals, options)
    if lost := len(history.ages) - len(inputs.history.ages):
        why = "no signal, or a missing or rare operating condition" if options.conditions else "no signal"
        notes.append(f"left out rows with {why}: {lost:,} of {len(history.ages):,}")
    return replace(inputs, notes=notes, warnings=warnings)


def _check(history: History, options: FitOptions) -> None:
    for name in (*options.signals, *options.conditions):
        if name not in history.columns:
            raise ModelError(f'there is no numeric column "{name}"; there are {listed(history.columns)}')
    if both := [name for name in options.signals if name in options.conditions]:
        raise ModelError(f"{listed(both)} cannot be both a signal and a condition")
    if not len(history.ages):
        raise ModelError("the history has no rows")
    if not (history.ages >= 0).all():
        raise ModelError(f"ages count from 0, but one is {history.ages.min():g}")
    if options.limit is None and (history.failed is None or not history.failed.any()):
        raise ModelError(
            f"nothing says what failure is: give the limit with {limit_options()}, or say which "
            f"devices failed at their last row with {option('failed')}"
        )
    if not np.diff(history.ages)[np.diff(history.owners()) == 0].any():
        raise ModelError(
            f"no device has readings at two different ages; check {option('device')} and {option('age')}"
        )


def _column(history: History, name: str) -> History:
    return single(history, name, history.pick([name])[:, 0])


def _candidates(history: History, options: FitOptions) -> _Choice:
    """A column that was named is dropped only if it is constant."""
    kept: list[str] = []
    excluded: dict[str, list[str]] = {}
    for name in dict.fromkeys(options.signals or history.columns):
        if name not in options.conditions:
            series = _column(history, name)
            why = None if options.signals and steps_of(series).any() else exclusion_reason(series)
            (kept if why is None else excluded.setdefault(why, [])).append(name)
    reasons = [
        f"{listed(names)}: {'it' if len(names) == 1 else 'each'} {why}" for why, names in excluded.items()
    ]
    if not kept:
        found = "; ".join(reasons) or "there is none beside the device, the age and the conditions"
        raise ModelError(
            f"no column can serve as a signal ({found}); name one that shows wear with {option('signals')}"
        )
    return tuple(kept), [f"left out {reason}" for reason in reasons]


def _limited_signal(history: History, names: tuple[str, ...], options: FitOptions) -> str:
    assert options.limit is not None
    progress = {
        name: progress_to_limit(_column(history, name), options.limit, bool(options.rising)) for name in names
    }
    fitting = [name for name in names if progress[name] >= 1] or [
        name for name in names if progress[name] > 0.2
    ]
    if len(fitting) != 1:
        which = f"{listed(fitting)} all head for" if fitting else f"none of {listed(names)} heads for"
        raise ModelError(
            f"a limit belongs to one signal, and {which} {options.limit:g}; name it with "
            f"{option('signals')}, or leave the limit out and pass {option('failed')} to fuse them"
        )
    return fitting[0]


def check_limit(inputs: Inputs, options: FitOptions) -> None:
    """That the one signal wears toward the limit, if there is a limit."""
    if options.limit is None:
        return
    if options.offset is not None and options.limit <= options.offset:
        raise ModelError(f"the offset should be below the limit, {options.limit:g}")
    if progress_to_limit(inputs.signal(), options.limit, bool(options.rising)) <= 0:
        raise ModelError(
            f'"{inputs.signals[0]}" does not {"rise" if options.rising else "fall"} toward {options.limit:g} '
            f"with age; check the limit, and whether it is {limit_options()}"
        )


def _standardiser(history: History, signals: tuple[str, ...], conditions: tuple[str, ...]) -> Fusion:
    # Where conditions change, so do the steps between readings, which would pass for a growing noise.
    logged = len(signals) > 1 and not conditions
    logarithmic = tuple(logged and prefers_logarithm(_column(history, name)) for name in signals)
    return Fusion(standardising(history, signals, conditions, logarithmic), len(signals), len(conditions))


def _wearing(history: History, names: tuple[str, ...], conditions: tuple[str, ...]) -> _Choice:
    standardised = _standardiser(history, names, conditions).standardised(history.pick(names + conditions))[0]
    series = {name: single(history, name, column) for name, column in zip(names, standardised.T, strict=True)}
    explained = {name: explained_by_age(series[name]) for name in names}
    ranked = sorted(names, key=lambda name: -explained[name])
    kept = [name for name in ranked[:_MOST_SENSORS] if explained[name] > _LEAST_EXPLAINED]
    if not kept:
        raise ModelError(
            f"none of {listed(names)} changes steadily with age; if load or speed hides the wear, name those "
            f"columns with {option('conditions')}, or else choose signals with {option('signals')}"
        )
    rest = [name for name in names if name not in kept]
    notes = [f"left out {listed(rest)}: too little trend with age"] if rest else []
    return tuple(name for name in names if name in kept), notes


def _takes_inputs(options: FitOptions) -> bool:
    return options.kind != AUTO and kind_named(options.kind).takes_inputs


def _stresses(history: History, signals: tuple[str, ...], options: FitOptions) -> tuple[str, ...]:
    """The conditions whose correction would subtract wear, and so move the user's limit."""
    if options.limit is None or _takes_inputs(options):
        return ()
    owners = history.owners()
    fixed = tuple(
        name for name in options.conditions if is_fixed_for_a_device(history.pick([name])[:, 0], owners)
    )
    if rest := tuple(name for name in options.conditions if name not in fixed):
        values = history.pick(signals + rest)
        correction = Fusion(corrected_signal(_standardiser(history, signals, rest).given), 1, len(rest))
        if adds_jumps(values[:, 0], correction.apply(values).indices[:, 0], owners):
            return options.conditions
    return fixed


def _assemble(history: History, signals: tuple[str, ...], options: FitOptions) -> Inputs:
    conditions = options.conditions
    history = replace(history, columns=signals + conditions, values=history.pick(signals + conditions))
    correction, sensors = None, None
    if len(signals) == 1 and (_takes_inputs(options) or not conditions):
        history = signal = keep_rows(history, _with_failures(history, np.isfinite(history.values[:, 0])))
    else:
        standardiser = _standardiser(history, signals, conditions)
        standardised = standardiser.standardised(history.values)[0]
        kept = _with_failures(history, np.isfinite(standardised).sum(axis=1) > 0)
        history = signal = keep_rows(history, kept)
        if len(signals) > 1:
            sensors = analyse_sensors(history, standardiser.given, standardised[kept])
        else:
            correction = Fusion(corrected_signal(standardiser.given), 1, len(conditions))
            signal = replace(history, columns=signals, values=correction.apply(history.values).indices)
    lives = true_lives(signal, signals[0], options.limit, options.rising)
    return Inputs(history, signals, conditions, lives, correction, sensors)


def _with_failures(history: History, usable: Flags) -> Flags:
    """A failure is often logged in a last row that has no readings."""
    kept = usable.copy()
    if history.failed is not None:
        kept[history.starts[1:] - 1] |= history.failed & np.logical_or.reduceat(usable, history.starts[:-1])
    return kept
