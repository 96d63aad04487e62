"""A device's outlook in words, for the status page and `lifeleft status`."""

import math

from lifeleft import phrases
from lifeleft.engine.results import Estimate
from lifeleft.engine.spec import MonitorSpec
from lifeleft_filters.core.codes import Status


def life_left(spec: MonitorSpec, estimate: Estimate) -> str:
    """The 90% interval, or why there is none."""
    low, _, high = estimate.percentiles
    if estimate.status == Status.FAILED:
        return "none"
    if math.isnan(low):
        return "too early to say"
    if math.isinf(low):
        return "no failure in sight"
    return phrases.interval(low, high, estimate.age_unit, spec.basis.unit_seconds)


def ago(seconds: float) -> str:
    """So coarse that it seldom changes between two looks."""
    if seconds < 60:
        return "just now"
    for unit, size, limit in (("min", 60, 7200), ("h", 3600, 3 * 86400)):
        if seconds < limit:
            return f"{seconds // size:.0f} {unit} ago"
    return f"{seconds // 86400:,.0f} days ago"
