"""Kind `ensemble` is put together by model selection, from members that their own kinds have fitted."""

from collections.abc import Sequence

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.filter import Filter
from lifeleft_filters.data.history_range import HistoryRange
from lifeleft_filters.kalman.log_logistic import KNOTS
from lifeleft_filters.kinds.ensemble.averaging import (
    RESERVE,
    fill_average,
    fill_shares,
    fill_statuses,
    votes_of,
)
from lifeleft_filters.kinds.ensemble.model import from_parameters
from lifeleft_filters.scoring.age_only import AgeOnly

_AGES_IN_TABLE = 50
_IN_RESERVE = RESERVE / 10


def with_range(ensemble: Filter, known: HistoryRange) -> Filter:
    """An ensemble holds the range itself, since its weights depend on it."""
    return from_parameters(ensemble.parameters() | {"history_range": known.plain()})


def average(weights: Floats, members: Floats, by_age: Floats, ages: Floats) -> Floats:
    """What an ensemble would make of the members' `log_knots`. The last weight is that of age alone."""
    medians, own = members[:, :, 1], np.maximum(weights[:-1], _IN_RESERVE)
    kinds = [np.isfinite(medians), medians > 0, medians < 0]
    statuses = np.select(kinds, [Status.DEGRADING, Status.STEADY, Status.FAILED]).astype(np.int8)
    shares, found, status = np.empty(medians.shape), np.empty(by_age.shape), np.empty(len(ages), np.int8)
    fill_statuses(votes_of(own, [True] * len(own)), statuses, status)
    fill_shares(own, statuses, shares)
    fill_average(shares, members, np.full(len(ages), weights[-1]), by_age, ages, found)
    found[status == Status.STEADY], found[status == Status.FAILED] = np.inf, -np.inf
    return found


def combine(
    members: Sequence[tuple[str, Filter]], weights: Floats, by_age: AgeOnly | None, horizon: float
) -> Filter:
    """From each member's kind and filter. A member without weight is kept in reserve."""
    order = np.argsort(-weights[:-1], kind="stable")
    first, limit = members[order[0]][1], {}
    if first.limit is not None and all(filter_.limit is not None for _, filter_ in members):
        limit = limit_key(first.limit, first.rising)
    parts = []
    for at in order:
        kind, filter_ = members[at]
        own = {key: value for key, value in filter_.parameters().items() if key not in limit}
        part = {"kind": kind, "weight": max(float(weights[at]), _IN_RESERVE), "parameters": own}
        if limit and filter_.limit is not None and first.limit not in (None, filter_.limit):
            part["limit_shift"] = filter_.limit - next(iter(limit.values()))
        parts.append(part)
    parameters = {**limit, "horizon": horizon, "members": parts}
    if by_age is not None and weights[-1] > 0:
        oldest = min(by_age.forecast(np.zeros(1), np.array([0.9999])).percentiles[0, 0], horizon)
        ages = oldest * np.linspace(0, 1, _AGES_IN_TABLE) ** 1.5
        lives = np.clip(by_age.forecast(ages, KNOTS).percentiles, 1e-12 * horizon, horizon)
        parameters["age_alone"] = {"weight": weights[-1], "ages": ages.tolist(), "lives": lives.tolist()}
    return from_parameters(parameters)
