"""What the agent would have said about a history, from the same engine."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from lifeleft.config.monitor import AlertRule, Monitor
from lifeleft.engine.estimates import lives_left, planned_lives
from lifeleft.engine.history import History as KeptReadings
from lifeleft.engine.inputs import Readings
from lifeleft.engine.intake import Admission
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.processing import merge_all, process
from lifeleft.engine.records import FIRST_RULE, NO_OVERRIDE
from lifeleft.engine.results import Results
from lifeleft.engine.screening import UNCONFIRMED
from lifeleft.engine.spec import MonitorSpec
from lifeleft.engine.updating import snapshot_at
from lifeleft.rejections import Rejection
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Status
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model
from lifeleft_filters.stress.plans import Plan

SKIPPED = -1
"""The outcome of a row that never reached the model: it had no signal, or repeated the one before."""
HELD = -2
"""The outcome of a row that was kept from the model: at rest, far too low, or between two peaks."""

_AGE = "\0age"  # no column can have this name
_HARMLESS = Admission.ACCEPTED, Admission.DUPLICATE, Admission.STOPPED


class Backtest(NamedTuple):
    # A row for each row asked for:
    statuses: Codes
    levels: Floats
    observed: Floats
    percentiles: Floats
    means: Floats
    flags: Ints  # a bit for each of `flags.FLAGS`
    ignored: Ints  # a bit for each sensor that fusion ignores
    unconfirmed: Flags  # it jumped past the limit, and is the last row of its device
    ages: Floats  # of the estimate
    planned: Floats  # the percentiles under each plan
    # A row for each row of the history:
    outcomes: Codes
    rejected: Flags  # by the engine or the model, so that no forecast belongs to this row's age
    firing: Flags  # a column a rule
    # Why rows were rejected:
    rejections: list[Rejection]


def backtest(
    model: Model,
    history: History,
    probabilities: Floats,
    horizon: float | None = None,
    rules: Sequence[AlertRule] = (),
    at: Ints | None = None,
    plans: Sequence[Plan] = (),
) -> Backtest:
    """Feed `history` in order, forecasting after each of its rows `at`, or after all of them."""
    spec = plain_spec(model, rules)
    readings = plain_readings(spec, history.devices, history.ages, history.pick(model.columns))
    return backtest_monitor(spec, readings, history.starts, probabilities, horizon, at, plans=plans)


def plain_spec(model: Model, rules: Sequence[AlertRule] = ()) -> MonitorSpec:
    """A monitor whose readings bring their age, and which announces no alert."""
    monitor = Monitor.model_construct(name="backtest", age=_AGE, alerts=tuple(rules), built_in_alerts=())
    spec = MonitorSpec(monitor, model)
    spec.enabled[:] = False
    return spec


def plain_readings(spec: MonitorSpec, devices: Sequence[str], ages: Floats, values: Floats) -> Readings:
    no_times, arrivals = np.full(len(ages), np.nan), np.zeros(len(ages))
    return Readings(devices, no_times, arrivals, spec.fields, np.column_stack([values, ages]), whole=True)


def withheld(statuses: Codes, unconfirmed: Flags) -> Flags:
    """A device whose last reading is past its limit is not called steady."""
    return np.asarray(unconfirmed & (statuses == Status.STEADY))


def backtest_monitor(
    spec: MonitorSpec,
    readings: Readings,
    starts: Ints,
    probabilities: Floats,
    horizon: float | None = None,
    at: Ints | None = None,
    first_ages: Floats | float = 0.0,
    plans: Sequence[Plan] = (),
) -> Backtest:
    """The same for any monitor. `readings` names each device once, and its rows begin at `starts`.

    Where age runs by the clock, it begins at `first_ages`.
    """
    model, size, rules = spec.model, len(readings.values), len(spec.config.alerts)
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    state, results = MonitorState(spec, len(starts), KeptReadings()), Results()
    rows = state.table.add(readings.devices)
    state.table["track"]["service_age"][rows] = first_ages
    state.give_limits(rows)

    asked, order = np.unique(np.arange(size) if at is None else at, return_inverse=True)
    statuses, ages = np.full(len(asked), Status.LEARNING.value, np.int8), np.full(len(asked), np.nan)
    levels, means = np.full((2, len(asked)), np.nan)
    flags, ignored, habits = np.zeros((3, len(asked)), np.int64)
    percentiles = np.full((len(asked), len(probabilities)), np.nan)
    planned = np.full((len(asked), len(plans), len(probabilities)), np.nan)
    observed, outcomes = np.full(size, np.nan), np.full(size, SKIPPED, np.int8)
    transitions, admissions = np.zeros((size + 1, rules), np.int64), np.zeros(size, np.int8)

    traces = process(state, readings, owners, readings.values.copy(), results, admissions)
    for trace, following in pairwise(chain(traces, [None])):
        assert trace is not None
        records = trace.updates.records
        sources, held = records["source"], records["held"] > 0
        observed[sources] = np.where(held, records["observed"], trace.steps.observed)
        outcomes[sources] = np.where(held, HELD, trace.steps.outcomes)
        np.add.at(transitions, sources + 1, np.sign(trace.evaluation.transitions[:, FIRST_RULE:]))
        # A row without an update repeats the forecast of its device's last one.
        end = following.updates.records["source"][0] if following else size
        slots = np.arange(*np.searchsorted(asked, [sources[0], end]))
        last = np.searchsorted(sources, asked[slots], side="right") - 1
        known = (trace.updates.rows[last] == owners[asked[slots]]) & (records["readings"][last] > 0)
        slots, then = slots[known], snapshot_at(state, trace, last[known])
        health, forecast = (
            model.health(then.beliefs, then.settings),
            model.forecast(then.beliefs, probabilities, horizon, None, True, then.settings),
        )
        statuses[slots] = np.where(then.overrides == NO_OVERRIDE, health.statuses, then.overrides)
        percentiles[slots], means[slots] = (lives_left(lives, then) for lives in forecast)
        for number, each in enumerate(planned_lives(spec, plans, then, probabilities, horizon)):
            planned[slots, number] = each.lives
        levels[slots], ages[slots], flags[slots] = health.levels, then.ages, then.all_flags(model)
        ignored[slots], habits[slots] = then.ignored, records["habits"][last[known]]

    rejected = (outcomes >= FIRST_REJECTED) | ~np.isin(admissions, _HARMLESS)
    is_last = np.isin(asked, last_rows(starts, ~rejected))
    # Live, this would raise `signal-implausible` once the next reading was overdue.
    unconfirmed = (habits & UNCONFIRMED > 0) & is_last & (statuses != Status.FAILED)
    in_doubt = withheld(statuses, unconfirmed)
    statuses[in_doubt], percentiles[in_doubt], means[in_doubt] = Status.LEARNING, np.nan, np.nan
    planned[in_doubt] = np.nan
    sums = transitions.cumsum(axis=0)
    firing = sums[1:] - sums[starts[owners]] > 0
    merge_all(state, results)
    columns = (
        statuses,
        levels,
        observed[asked],
        percentiles,
        means,
        flags,
        ignored,
        unconfirmed,
        ages,
        planned,
    )
    asked_for: list[Any] = [column[order] for column in columns]
    return Backtest._make([*asked_for, outcomes, rejected, firing, results.rejections])


def last_rows(starts: Ints, marked: Flags) -> Ints:
    """The last marked row of each device that has one."""
    lasts = np.maximum.reduceat(np.where(marked, np.arange(len(marked)), -1), starts[:-1])
    return np.asarray(lasts[lasts >= 0])
