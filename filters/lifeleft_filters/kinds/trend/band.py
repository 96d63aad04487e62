"""The paths of the level that agree with the percentiles of life, to be drawn."""

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.trend.bank import LAGS
from lifeleft_filters.kinds.trend.layout import Bank

_LOOK_BACK = 0.5  # of the median life, over which the present rate is taken
_FURTHEST = 100.0  # lives ahead


def level_paths(bank: Bank, level: float, limit: float, lives: Floats, ahead: Floats) -> Floats:
    """A row for each of three `lives`. Each path reaches the limit at its life.

    The middle one leaves at the present rate, and the others are the same curve, stretched in age.
    """
    ages, means, gap = -LAGS * bank.elapsed, bank.means, max(limit - level, 0.0)
    older = int(np.clip(np.searchsorted(ages, ages[-1] - _LOOK_BACK * lives[1]) - 1, 0, len(ages) - 3))
    rise, span = means[older + 2] - means[older], ages[older + 2] - ages[older]
    pace = float(np.clip(rise / span * lives[1] / gap, 0.0, 3.0)) if span > 0 and gap > 0 else 1.0
    done = np.minimum(ahead / np.maximum(lives, 1e-300)[:, None], _FURTHEST)
    shares = pace * done + (1 - pace) * done**2 if pace <= 1 else pace * done / (1 + (pace - 1) * done)
    return np.asarray(level + gap * shares)
