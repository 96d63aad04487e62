"""Cross-validation by device: which devices are held out, and the baseline that they are compared with."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.scoring.age_only import AgeOnly, fit_age_only


class Fold(NamedTuple):
    training: Ints
    held_out: Ints
    age_only: AgeOnly | None  # fitted without the held-out devices; None if no other device failed


def split_devices(lives: Lifetimes, count: int, earlier: Lifetimes | None = None) -> list[Fold]:
    """At most `count` folds, stratified by failure and by life. `earlier` lives inform every baseline."""
    order = np.lexsort((lives.ages, ~lives.failed)).astype(np.int64)
    folds = []
    for first in range(min(count, len(order))):
        held_out = np.sort(order[first::count])
        training = np.setdiff1d(order, held_out)
        known = lives.subset(training) if earlier is None else lives.subset(training).joined(earlier)
        has_failure = (known.failed & (known.ages > 0)).any()
        folds.append(Fold(training, held_out, fit_age_only(known) if has_failure else None))
    return folds
