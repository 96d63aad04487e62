"""When each device of a history really failed."""

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.data.history import History, Lifetimes

# A stay past the limit is permanent once it outnumbers the returns by this many readings, or this share.
_LASTING_READINGS = 5
_LASTING_SHARE = 0.05


def true_lives(
    history: History, signal: str | None = None, limit: float | None = None, rising: bool | None = None
) -> Lifetimes:
    """Each device's age at failure, or at its last row if it was still running.

    A device fails when `signal` crosses `limit` to stay, or else at its last row if the history says so.
    """
    ages = history.ages[history.starts[1:] - 1].copy()
    failed = np.zeros(len(ages), dtype=np.bool_) if history.failed is None else history.failed.copy()
    if signal is not None and limit is not None:
        excess = (history.pick([signal])[:, 0] - limit) * (-1.0 if rising is False else 1.0)
        for device in range(len(ages)):
            rows = history.span(device)
            crossing = lasting_crossing(history.ages[rows], excess[rows])
            if crossing is not None:
                ages[device], failed[device] = crossing, True
    return Lifetimes(ages, failed)


def lasting_crossing(ages: Floats, excess: Floats) -> float | None:
    """The age at which `excess` reaches zero to stay, or None.

    It is the split that leaves the fewest readings on the wrong side, so that a lone dip is no failure and a
    lone return is no recovery. What follows a long stay, such as a repair, is not looked at.
    """
    read = np.isfinite(excess)
    ages, excess = ages[read], excess[read]
    balance = np.concatenate([[0], np.cumsum(np.where(excess >= 0, 1, -1))])
    stays = balance - np.minimum.accumulate(balance) >= max(_LASTING_READINGS, _LASTING_SHARE * len(ages))
    first = int(np.argmin(balance[: np.argmax(stays)] if stays.any() else balance))
    if first == len(ages):
        return None
    if first == 0:
        return float(ages[0])
    return float(np.interp(0.0, excess[first - 1 : first + 1], ages[first - 1 : first + 1]))
