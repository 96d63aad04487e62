"""Quantile averaging: the weighted mean of the members' percentiles, in the logarithm of life."""

import math

from lifeleft_filters.core.arrays import Codes, Floats
from lifeleft_filters.core.jit import entry_kernel
from lifeleft_filters.kalman.status import DEGRADING, FAILED

RESERVE = 0.01
"""A member with less weight than this counts only where no other member has a forecast."""


@entry_kernel
def fill_statuses(votes: Floats, members: Codes, statuses: Codes) -> None:
    """The worst of the members' statuses, except that `failed` must win a vote against `degrading`.

    A member whose shape of wear is wrong can overshoot the limit long before the signal does.
    """
    for row, own in enumerate(members):
        worst, balance = 0, 0.0
        for member, status in enumerate(own):
            worst = max(worst, status)
            balance += votes[member] * (1.0 * (status == FAILED) - 1.0 * (status == DEGRADING))
        statuses[row] = DEGRADING if worst == FAILED and balance < 0.0 else worst


def votes_of(weights: Floats, have_limits: list[bool]) -> Floats:
    """One for each member that can fail at a level. The weights only break a tie."""
    return (1 + weights / (2 * len(weights))) * have_limits


@entry_kernel
def fill_shares(weights: Floats, members: Codes, shares: Floats) -> None:
    """Only a member that is `degrading` has a share, so "no wear" never outvotes a warning."""
    for row, statuses in enumerate(members):
        heaviest = total = 0.0
        for member, status in enumerate(statuses):
            heaviest = max(heaviest, (status == DEGRADING) * weights[member])
        for member, status in enumerate(statuses):
            counts = status == DEGRADING and (weights[member] >= RESERVE or heaviest < RESERVE)
            shares[row, member] = weights[member] * counts
            total += shares[row, member]
        for member in range(len(statuses)):
            shares[row, member] /= total or 1.0


@entry_kernel
def fill_average(
    shares: Floats, members: Floats, age_weights: Floats, by_age: Floats, ages: Floats, average: Floats
) -> None:
    """`members[row, member]` and `by_age[row]` hold three percentiles. NaN where no member has a share.

    Age alone knows nothing of a failure that is near, so its weight falls to zero over the second half of
    life, by its own forecast or by the members', whichever is shorter. The variance between the members'
    medians adds to the squared half width.
    """
    for row in range(len(shares)):
        total = low = median = high = spread = 0.0
        for member, share in enumerate(shares[row]):
            if share > 0.0:
                total += share
                low += share * members[row, member, 0]
                median += share * members[row, member, 1]
                high += share * members[row, member, 2]
        if total == 0.0:
            average[row, :] = math.nan
            continue
        for member, share in enumerate(shares[row]):
            if share > 0.0:
                spread += share * (members[row, member, 1] - median) ** 2
        age_weight = age_weights[row]
        if age_weight > 0.0:
            left = math.exp(min(median, by_age[row, 1]))
            weight = age_weight * min(2.0 * left / (left + ages[row] + 1e-300), 1.0)
            weight /= weight + (1.0 - age_weight) + 1e-300
            low += weight * (by_age[row, 0] - low)
            median += weight * (by_age[row, 1] - median)
            high += weight * (by_age[row, 2] - high)
        average[row, 0] = median - math.sqrt((median - low) ** 2 + spread)
        average[row, 1] = median
        average[row, 2] = median + math.sqrt((high - median) ** 2 + spread)
