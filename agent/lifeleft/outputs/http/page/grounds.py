"""What a device's forecast rests on, in a sentence."""

import math

import numpy as np

from lifeleft import phrases
from lifeleft.outputs.http.page.trajectory import Trajectory
from lifeleft.outputs.http.view import Entry
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.phrases import counted
from lifeleft_filters.kinds.registry import kind_named

_START_OF_RISE = 0.1  # of the rise


def forecast_grounds(entry: Entry, trajectory: Trajectory, signal: str) -> str | None:
    spec, estimate = entry.spec, entry.estimate
    if estimate.status not in (Status.STEADY, Status.DEGRADING) or math.isnan(estimate.percentiles[0]):
        return None
    unit, ages = (estimate.age_unit, spec.basis.unit_seconds), trajectory.estimate_ages
    seen = (
        f"{counted(estimate.readings, 'reading')} over {phrases.amount(ages[-1] - trajectory.ages[0], *unit)}"
    )
    levels = spec.sign * trajectory.levels
    if estimate.status == Status.STEADY:
        return f"This rests on {seen}, in which {signal} shows no clear wear so far."
    if estimate.limit is not None and np.isfinite(levels[-1]):
        healthy, limit = float(np.nanquantile(levels, 0.05)), spec.sign * estimate.limit
        if healthy < levels[-1] < limit:
            began = ages[np.flatnonzero(levels <= healthy + _START_OF_RISE * (levels[-1] - healthy))[-1]]
            share = (levels[-1] - healthy) / (limit - healthy)
            seen += (
                f", in which {signal} went from {phrases.number(spec.sign * healthy)} to "
                f"{phrases.number(estimate.level)}, {share:.0%} of the way "
                f"to its limit, mostly in the last {phrases.amount(ages[-1] - began, *unit)}"
            )
    return f"The forecast rests on {seen}. It also rests on {kind_named(spec.model.kind).rests_on}."
