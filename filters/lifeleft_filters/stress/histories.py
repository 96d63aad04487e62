"""The effective ages of a history, by the rules that the agent applies to live messages."""

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.data.history import History


def stress_before_rows(history: History, field: str, values: Floats, read: Flags) -> Floats:
    """The stress since the row before: a row's own if it has `read` a signal, and else the last one given."""
    owners, numbers = history.owners(), np.arange(len(values))
    known = ~np.isnan(values)
    firsts = np.minimum.reduceat(np.where(known, numbers, len(values)), history.starts[:-1])
    if len(without := np.flatnonzero(firsts == len(values))):
        names = listed([history.devices[each] for each in without], 4)
        raise ModelError(f"{quoted(field)} has no usable value for {names}; fill it in, or leave those out")
    latest = np.maximum.accumulate(np.where(known, numbers, 0))
    return np.asarray(values[np.maximum(np.where(read, latest, np.append(0, latest[:-1])), firsts[owners])])


def effective_ages(history: History, factors: Floats) -> Floats:
    """`factors` hold since the row before, and a device's first since its age 0."""
    firsts = history.starts[:-1]
    steps = np.diff(history.ages, prepend=0.0)
    steps[firsts] = history.ages[firsts]
    gains = steps * factors
    return np.concatenate([np.cumsum(part) for part in np.split(gains, firsts[1:])])
