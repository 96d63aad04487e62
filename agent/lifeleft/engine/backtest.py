"""What the agent would have said about a history, from the same engine."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from lifeleft.config.monitor import AlertRule, Monitor
from lifeleft.engine.alert_evaluation import FIRST_RULE
from lifeleft.engine.inputs import Readings
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.results import RejectedInputs, Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model

SKIPPED = -1
"""The outcome of a row that never reached the model: it had no signal, or repeated the one before."""

_AGE = "\0age"  # no column can have this name


class Backtest(NamedTuple):
    # A row for each row asked for:
    statuses: Codes
    levels: Floats
    observed: Floats
    percentiles: Floats
    means: Floats
    # A row for each row of the history:
    outcomes: Codes
    firing: Flags  # a column a rule
    # Why rows were rejected:
    rejections: list[RejectedInputs]


def backtest(
    model: Model,
    history: History,
    probabilities: Floats,
    horizon: float | None = None,
    rules: Sequence[AlertRule] = (),
    at: Ints | None = None,
) -> Backtest:
    """Feed `history` in order, forecasting after each of its rows `at`, or after all of them."""
    monitor = Monitor.model_construct(name="backtest", age=_AGE, alerts=tuple(rules), built_in_alerts=())
    spec = MonitorSpec(monitor, model)
    spec.enabled[:] = False
    size, owners = len(history.ages), history.owners()
    values = np.column_stack([history.pick(spec.inputs), history.ages])
    readings = Readings((), np.full(size, np.nan), np.zeros(size), spec.fields, values, whole=True)
    state, results = MonitorState(spec, len(history.devices)), Results()
    state.table.add(history.devices)

    asked, order = np.unique(np.arange(size) if at is None else at, return_inverse=True)
    statuses = np.full(len(asked), Status.LEARNING.value, np.int8)
    levels, means = np.full((2, len(asked)), np.nan)
    percentiles = np.full((len(asked), len(probabilities)), np.nan)
    observed, outcomes = np.full(size, np.nan), np.full(size, SKIPPED, np.int8)
    transitions = np.zeros((size + 1, len(rules)), np.int64)
    for trace, following in pairwise(chain(state.process(readings, owners, values, results), [None])):
        assert trace is not None
        sources = trace.updates.records["source"]
        observed[sources], outcomes[sources] = trace.steps.observed, trace.steps.outcomes
        transitions[sources + 1] = np.sign(trace.evaluation.transitions[:, FIRST_RULE:])
        # A row that was rejected repeats the forecast of its device's last update.
        end = following.updates.records["source"][0] if following else size
        slots = np.arange(*np.searchsorted(asked, [sources[0], end]))
        last = np.searchsorted(sources, asked[slots], side="right") - 1
        known = (trace.updates.rows[last] == owners[asked[slots]]) & (
            trace.updates.records["readings"][last] > 0
        )
        slots, beliefs = slots[known], trace.steps.beliefs[last[known]]
        statuses[slots], levels[slots] = model.health(beliefs)
        percentiles[slots], means[slots] = model.forecast(beliefs, probabilities, horizon, None)
        results.history.clear()
    sums = transitions.cumsum(axis=0)
    firing = sums[1:] - sums[history.starts[owners]] > 0
    forecasts = statuses[order], levels[order], observed[asked[order]], percentiles[order], means[order]
    return Backtest(*forecasts, outcomes, firing, results.rejections)
