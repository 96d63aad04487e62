"""Which columns of a history may serve as signals, and which of those follow wear."""

import re

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.data.history import History
from lifeleft_filters.data.series import age_correlations, despiked, single, steps_of

_TARGET_NAME = re.compile(
    r"(^|[^a-z])(rul|ttf|remaining.?(useful|life|cycles|hours|days|time)|(life|cycles|hours|days|time).?"
    r"(left|remaining|to.?fail\w*))($|[^a-z])"
)
_EXACT = 1e-6  # 1 − |r| of a straight line that has been rounded


def exclusion_reason(series: History) -> str | None:
    """Why a single column is no measurement of wear, as a clause; None if it may be one."""
    steps = steps_of(series)
    if not steps.any():
        return "never changes within a device"
    values, owners = series.values[:, 0], series.owners()
    if _TARGET_NAME.search(series.columns[0].lower()):
        return "gives the remaining life away"
    whole = bool((values == np.round(values)).all())
    if whole and ((np.abs(steps) == 1).all() or _numbers_the_rows(values, steps)):
        return "only counts up or down"
    if _is_straight(series) or (len(series.devices) > 1 and _follows(values, series.ages)):
        return "is the age or the remaining life in another form"
    if len(series.devices) > 2 and _follows(values, series.ages[series.starts[1:] - 1][owners] - series.ages):
        return "gives the remaining life away"
    return None


def _numbers_the_rows(values: Floats, steps: Floats) -> bool:
    return bool((steps > 0).all() and (np.diff(np.sort(values)) == 1).all())


def _is_straight(series: History) -> bool:
    """An exact line in age for every device, leaving aside a cap such as min(life left, 125)."""
    values = series.values[:, 0]
    free = single(series, series.columns[0], np.where(values < values.max(), values, np.nan))
    informative = np.diff(free.starts) > 3
    return bool(informative.any() and (1 - np.abs(age_correlations(free)[informative]) < _EXACT).all())


def _follows(values: Floats, clock: Floats) -> bool:
    """Whether one monotone function of `clock` gives every device's values."""
    order = np.argsort(clock, kind="stable")
    steps, tied = np.diff(values[order]), np.diff(clock[order]) == 0
    return bool(not steps[tied].any() and ((steps >= 0).all() or (steps <= 0).all()))


def explained_by_age(series: History) -> float:
    """The mean r² of a single column with age, less what chance gives. Devices may move either way."""
    counts = np.diff(series.starts)
    if not (counts > 2).any():
        return 0.0
    squares, counts = age_correlations(series)[counts > 2] ** 2, counts[counts > 2]
    from_noise = np.mean(1 / (counts - 1)) + 2 * np.sqrt(np.mean(2 / (counts**2 - 1)) / len(counts))
    return float(squares.mean() - from_noise)


def progress_to_limit(series: History, limit: float, rising: bool) -> float:
    """How much of the way from new to the limit a single column gets; 0 if it starts past it or goes back."""
    sign = 1.0 if rising else -1.0
    values = sign * despiked(series)
    new = np.median(values[series.starts[:-1]])
    if new >= sign * limit or sign * age_correlations(series).mean() <= 0:
        return 0.0
    return float((values.max() - new) / (sign * limit - new))
