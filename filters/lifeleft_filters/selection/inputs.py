"""Checks that a history can give a model, and settles which of its columns the model will read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import keep_rows, prefers_logarithm, single, steps_of
from lifeleft_filters.fusion.columns import explained_by_age, follows_wear, heads_for, objection
from lifeleft_filters.fusion.index import Fusion
from lifeleft_filters.fusion.index_fit import (
    Recipe,
    Sensors,
    corrected_signal,
    fit_index,
    standardising,
    study_sensors,
)
from lifeleft_filters.kalman.belief import LARGEST_READING

_MOST_SENSORS = 40  # chosen unasked; the cost of a reading grows with the square of their number
_MOST_NAMED = 8  # in one message


@dataclass(frozen=True)
class Inputs:
    """The usable rows and those that log a failure, with a column for each signal and then each condition."""

    history: History
    signals: tuple[str, ...]
    conditions: tuple[str, ...]
    lives: Lifetimes
    correction: Fusion | None = None  # takes the conditions out of a single signal
    sensors: Sensors | None = None  # where there are several signals
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def fusion(self, training: Ints, recipe: Recipe) -> Fusion | None:
        """Its weights are learnt from the `training` devices alone."""
        if self.sensors is None:
            return self.correction
        failed = training[self.lives.failed[training]]
        if not len(failed):
            raise ModelError("several signals can be fused only if a device failed; mark those with --failed")
        part = fit_index(self.sensors, failed, self.lives.ages[failed], recipe)
        return Fusion(part, len(self.signals), len(self.conditions))

    def signal(self) -> History:
        """The readings of the first signal, corrected for the conditions if it is the only one."""
        values = (
            self.correction.apply(self.history.values).indices if self.correction else self.history.values
        )
        return single(self.history, self.signals[0], values[:, 0])

    def indexed(self, fusion: Fusion | None, devices: Ints) -> History:
        """What a filter is fitted to: the signal, or the health index and then any side indices."""
        history = self.history.subset(devices)
        if fusion is None:
            return history
        name = self.signals[0] if self.sensors is None else "the health index"
        names = (name, *(f"side {at + 1}" for at in range(fusion.side_count)))
        return replace(history, columns=names, values=fusion.apply(history.values).indices)


class _Choice(NamedTuple):
    names: tuple[str, ...]
    notes: list[str]


def prepare(history: History, options: FitOptions) -> Inputs:
    _check(history, options)
    history = replace(
        history, values=np.where(np.abs(history.values) < LARGEST_READING, history.values, np.nan)
    )
    signals, notes = _candidates(history, options)
    warnings = [
        f'"{name}" {why}, so this model may not work on live readings'
        for name in options.signals
        if name in signals and (why := objection(_column(history, name)))
    ]
    if options.limit is not None and len(signals) > 1:
        signals = (_limited_signal(history, signals, options),)
        (warnings if options.signals else notes).append(
            f'the limit {options.limit:g} fits "{signals[0]}" alone, so the other signals are not used'
        )
    elif len(signals) > 1 and not options.signals:
        signals, more = _wearing(history, signals, options.conditions)
        notes += more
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
            "nothing says what failure is: give the limit with --fails-above or --fails-below, or say which "
            "devices failed at their last row with --failed"
        )
    if not np.diff(history.ages)[np.diff(history.owners()) == 0].any():
        raise ModelError("no device has readings at two different ages; check --device and --age")


def _column(history: History, name: str) -> History:
    return single(history, name, history.pick([name])[:, 0])


def _candidates(history: History, options: FitOptions) -> _Choice:
    """A column that was named is dropped only if it is constant."""
    kept: list[str] = []
    refused: dict[str, list[str]] = {}
    for name in dict.fromkeys(options.signals or history.columns):
        if name not in options.conditions:
            series = _column(history, name)
            why = None if options.signals and steps_of(series).any() else objection(series)
            (kept if why is None else refused.setdefault(why, [])).append(name)
    reasons = [
        f"{listed(names)}: {'it' if len(names) == 1 else 'each'} {why}" for why, names in refused.items()
    ]
    if not kept:
        found = "; ".join(reasons) or "there is none beside the device, the age and the conditions"
        raise ModelError(
            f"no column can serve as a signal ({found}); name one that shows wear with --signals"
        )
    return _Choice(tuple(kept), [f"left out {reason}" for reason in reasons])


def _limited_signal(history: History, names: tuple[str, ...], options: FitOptions) -> str:
    assert options.limit is not None
    progress = {
        name: heads_for(_column(history, name), options.limit, bool(options.rising)) for name in names
    }
    fitting = [name for name in names if progress[name] >= 1] or [
        name for name in names if progress[name] > 0.2
    ]
    if len(fitting) != 1:
        which = f"{listed(fitting)} all head for" if fitting else f"none of {listed(names)} heads for"
        raise ModelError(
            f"a limit belongs to one signal, and {which} {options.limit:g}; name it with --signals, or leave "
            "the limit out and pass --failed to fuse them"
        )
    return fitting[0]


def check_limit(inputs: Inputs, options: FitOptions) -> None:
    """That the one signal wears toward the limit, if there is a limit."""
    if options.limit is None:
        return
    if options.offset is not None and options.limit <= options.offset:
        raise ModelError(f"the offset should be below the limit, {options.limit:g}")
    if heads_for(inputs.signal(), options.limit, bool(options.rising)) <= 0:
        raise ModelError(
            f'"{inputs.signals[0]}" does not {"rise" if options.rising else "fall"} toward {options.limit:g} '
            "with age; check the limit, and whether it is --fails-above or --fails-below"
        )


def _standardiser(history: History, signals: tuple[str, ...], conditions: tuple[str, ...]) -> Fusion:
    # Where conditions change, so do the steps between readings, which would pass for a growing noise.
    logged = len(signals) > 1 and not conditions
    logarithmic = tuple(logged and prefers_logarithm(_column(history, name)) for name in signals)
    return Fusion(standardising(history, signals, conditions, logarithmic), len(signals), len(conditions))


def _wearing(history: History, names: tuple[str, ...], conditions: tuple[str, ...]) -> _Choice:
    standardised = _standardiser(history, names, conditions).standardised(history.pick(names + conditions))[0]
    series = {name: single(history, name, column) for name, column in zip(names, standardised.T, strict=True)}
    ranked = sorted(names, key=lambda name: -explained_by_age(series[name]))
    kept = [name for name in ranked[:_MOST_SENSORS] if follows_wear(series[name])]
    if not kept:
        raise ModelError(
            f"none of {listed(names)} changes steadily with age; if load or speed hides the wear, name those "
            "columns with --conditions, or else choose signals with --signals"
        )
    rest = [name for name in names if name not in kept]
    notes = [f"left out {listed(rest)}: too little trend with age"] if rest else []
    return _Choice(tuple(name for name in names if name in kept), notes)


def _assemble(history: History, signals: tuple[str, ...], options: FitOptions) -> Inputs:
    conditions = options.conditions
    history = replace(history, columns=signals + conditions, values=history.pick(signals + conditions))
    correction, sensors = None, None
    if len(history.columns) == 1:
        history = signal = keep_rows(history, _with_failures(history, np.isfinite(history.values[:, 0])))
    else:
        standardiser = _standardiser(history, signals, conditions)
        standardised = standardiser.standardised(history.values)[0]
        kept = _with_failures(history, np.isfinite(standardised).sum(axis=1) > 0)
        history = signal = keep_rows(history, kept)
        if len(signals) > 1:
            sensors = study_sensors(history, standardiser.given, standardised[kept])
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


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(f'"{name}"' for name in names[:_MOST_NAMED])
    return shown if len(names) <= _MOST_NAMED else f"{shown} and {len(names) - _MOST_NAMED} more"
