"""A device's life so far. No past estimate is stored, so the model is run again over the kept readings."""

import functools
from typing import NamedTuple

import numpy as np

from lifeleft.engine.points import AGE, FIRST_INPUT
from lifeleft.engine.spec import PROBABILITIES
from lifeleft.outputs.http.view import Detail
from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome
from lifeleft_filters.data.history import History
from lifeleft_filters.data.replay import replay

_MOST_FORECASTS = 100


class Trajectory(NamedTuple):
    """`ages` has one for each reading, and `estimate_ages` one for each row of `lives`."""

    ages: Floats
    observed: Floats  # on the scale of the limit
    outliers: Flags
    estimate_ages: Floats
    levels: Floats
    lives: Floats  # the 5th, 50th and 95th percentiles


def trajectory_of(detail: Detail) -> Trajectory:
    """Each estimate uses only the readings before it, and the last is the live one as of its last update."""
    spec, live = detail.entry.spec, detail.entry.estimate
    ages, values = np.array(detail.points[:, AGE]), np.array(detail.points[:, FIRST_INPUT:], order="C")
    history = History((live.device,), np.array([0, len(ages)]), ages, spec.basis.inputs, values)
    earlier = len(ages) - 1
    chosen = np.linspace(0, earlier - 1, min(earlier, _MOST_FORECASTS)).round().astype(np.int64)
    update = functools.partial(spec.model.update, settings=detail.settings)
    settings = None if detail.settings is None else detail.settings.repeat(len(chosen))
    beliefs, observed, outcomes = replay(spec.model.prior(), update, history, chosen)
    lives, _ = spec.model.forecast(beliefs, PROBABILITIES, spec.horizon, mean=False, settings=settings)
    last = np.array(live.percentiles)
    return Trajectory(
        ages,
        observed,
        (outcomes == Outcome.OUTLIER.value) | (outcomes >= FIRST_REJECTED),
        np.append(ages[chosen], live.age - detail.elapsed),
        np.append(spec.model.health(beliefs, settings).levels, live.level),
        np.vstack([lives, np.where(last > 0, last + detail.elapsed, last)]),
    )
