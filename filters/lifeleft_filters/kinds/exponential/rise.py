"""Whether a signal has risen further than correlated noise or a daily cycle would take it.

A test of the slope cannot tell. Over a span shorter than the noise's correlation time or the cycle's period,
a harmless rise fits a line as well as wear does. But noise and cycles fall as far as they rise, and wear does
not fall. So the largest fall measures them, whatever their spectrum, and wear does not inflate it.

Values are on the signal's own scale, with wear upward: the logarithm would magnify noise near the offset.
"""

from lifeleft_filters.core.jit import kernel

WINDOW = 5  # readings: a change that lasts fewer may be a run of spikes
_LEAST_SHARE = 1 / 3  # of the margin: allows for slow noise or a cycle that has not yet had time to fall
_MOST_SHARE = 0.6  # so that one long drop-out cannot hide all later wear


class Rise:
    count: float
    level: float  # moves only when a whole window of readings lies on one side of it
    mean: float  # of the level
    peak: float
    largest_fall: float  # the maximum drawdown


@kernel
def start_rise(rise: Rise, level: float, count: float) -> None:
    rise.level = rise.mean = rise.peak = level
    rise.count, rise.largest_fall = count, 0.0


@kernel
def update_rise(rise: Rise, lowest: float, highest: float) -> None:
    """Take in the range of the latest `WINDOW` readings."""
    rise.level = min(max(rise.level, lowest), highest)
    rise.count += 1.0
    rise.mean += (rise.level - rise.mean) / rise.count
    rise.peak = max(rise.peak, rise.level)
    rise.largest_fall = max(rise.largest_fall, rise.peak - rise.level)


@kernel
def may_be_wear(rise: Rise, level: float) -> bool:
    """Whether level − mean ≥ fall: the noise seen so far does not explain it, though a slower cycle might."""
    return level - rise.mean >= rise.largest_fall


@kernel
def is_wear(rise: Rise, level: float, limit: float) -> bool:
    """Whether level − mean ≥ min(fall/2 + margin/3, 0.6·margin), where margin = limit − mean."""
    margin = limit - rise.mean
    needed = min(0.5 * rise.largest_fall + _LEAST_SHARE * margin, _MOST_SHARE * margin)
    return level >= limit or level - rise.mean >= needed
