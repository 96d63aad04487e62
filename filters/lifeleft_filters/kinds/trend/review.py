"""Decides, from time to time, whether a device is wearing, and if so refits its paths."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import AGE
from lifeleft_filters.kinds.trend import curves
from lifeleft_filters.kinds.trend.layout import CALM_LEVEL, DUE, REVIEW_AGE, SCATTER, WEARING, WINDOW
from lifeleft_filters.kinds.trend.memory import sharpest_rise, summarise
from lifeleft_filters.kinds.trend.paths import keep_paths
from lifeleft_filters.kinds.trend.window import gather

_FEWEST_MEANS = 5

# In multiples of the readings that stand out most.
_RISE_LENGTH = 2.5
_WINDOW_LENGTH = 6.0
_SHORTEST_WINDOW = 16.0  # readings
_REVIEWS_PER_WINDOW = 48.0

# Shares of the way to the limit that a rise must cover, by what the past says of harmless swings.
_SHARE_WITHOUT_PAST = 0.22
_SHARE_AFTER_CALM = 0.1
_SHARE_AFTER_SWINGS = 0.4
_SHARE_TO_STAY = 0.04
_SWING = 4.0  # standard deviations of the past


@kernel
def review(belief: Floats, limit: float, window: Floats, fits: Floats, moments: Floats) -> None:
    """Find the sharpest rise in the past, and if it is large enough, weigh the curves over a window on it."""
    readings, mean, _ = summarise(belief, 0.0, math.inf)
    risen = sharpest_rise(belief, readings, mean)
    length = min(max(_WINDOW_LENGTH * risen, _SHORTEST_WINDOW), readings)
    rise_length = min(_RISE_LENGTH * risen, 0.85 * readings)
    past, baseline, scatter = summarise(belief, rise_length, math.inf)
    level = summarise(belief, 0.0, 0.3 * risen)[1]
    _, belief[CALM_LEVEL], recent_scatter = summarise(belief, 0.0, max(readings / 8.0, 5.0))
    belief[SCATTER] = min(scatter, recent_scatter)
    belief[DUE] = length / _REVIEWS_PER_WINDOW
    was_wearing, belief[WEARING] = belief[WEARING], 0.0

    chances = math.log(readings / length)  # noise has had many tries at a short window
    way = max(limit, level) - baseline
    needed = _SHARE_TO_STAY if was_wearing else _share_needed(past / rise_length, scatter / way, chances)
    if not (way > 0 and level - baseline > 0.7 * needed * way):
        # Getting this far is cheap, and abrupt wear should not wait for a long window's turn.
        belief[DUE] = min(belief[DUE], 1.0 + readings / 1000.0)
        return
    rows, span = gather(belief, length, level, way, window)
    if rows < _FEWEST_MEANS:
        return
    odds = curves.weigh(window, rows, fits, moments)
    total = moments[curves.POOLED, curves.WEIGHT]
    if not total > 0:
        return
    rise = way * moments[curves.POOLED, curves.RISE] / total
    now = level + way * moments[curves.POOLED, curves.LEVEL] / total
    left = max(limit - now, 0.0)
    # One share is of the fitted curve alone, which may start in a trough. The other is from the past's mean.
    share, gone = rise / (rise + left), (now - baseline) / (now - baseline + left)
    if was_wearing:
        wearing = odds > -5.0
    else:
        # The larger the rise, the less likely it is to be harmless, and the less its shape must prove.
        enough = max(8.0 - 16.0 * min(gone, 1.5 * share), -3.0) + chances
        wearing = gone > needed and share > 0.5 * needed and odds > enough
    if wearing:
        belief[WEARING], belief[REVIEW_AGE], belief[WINDOW] = 1.0, belief[AGE], span
        keep_paths(belief, moments, level, way, limit)
        # Near the limit, a little new wear is a large part of what is left.
        belief[DUE] *= min(max(4.0 * (1.0 - share), 0.3), 1.0)


@kernel
def _share_needed(past: float, scatter: float, chances: float) -> float:
    """`past` is the time before the rise, in rises, and `scatter` its spread, as a share of the way.

    The first morning of a daily cycle looks just like wear. Only its size tells them apart, until a past
    several times as long has shown how far this signal swings.
    """
    trust = min(max((past - 1.0) / 3.0, 0.0), 1.0)
    unproven = _SHARE_WITHOUT_PAST + trust * (_SHARE_AFTER_CALM - _SHARE_WITHOUT_PAST)
    return max(unproven, min((_SWING + 0.3 * chances) * scatter, _SHARE_AFTER_SWINGS + 0.15 * chances))
