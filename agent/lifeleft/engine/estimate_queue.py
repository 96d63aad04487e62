"""Which devices have an estimate that is not yet published. Only the newest of each device waits."""

import math
from typing import NamedTuple

import numpy as np

from lifeleft.engine.engine import Engine
from lifeleft.engine.monitor_state import MonitorState
from lifeleft_filters.core.arrays import Ints


class Due(NamedTuple):
    rows: Ints
    first: Ints  # those of them that were not published since `requeue_all`
    next_time: float  # when another will be due; infinite if none is left


def take_due(state: MonitorState, now: float, interval: float, most: int) -> Due:
    """Those that were last published at least `interval` ago, the longest waiting first."""
    table = state.table
    waiting = table["unpublished"].nonzero()[0]
    if not len(waiting):
        return Due(waiting, waiting, math.inf)
    published = table["published"][waiting]
    due = (published <= now - interval).nonzero()[0]
    if len(due) > most:
        due = due[published[due].argsort(kind="stable")[:most]]
    next_time = np.delete(published, due).min() + interval if len(due) < len(waiting) else math.inf
    rows = waiting[due]
    table["unpublished"][rows], table["published"][rows] = False, now
    return Due(rows, rows[published[due] == -np.inf], next_time)


def requeue_all(engine: Engine) -> None:
    for state in engine.monitors.values():
        rows = state.visible()
        state.table["unpublished"][rows], state.table["published"][rows] = True, -np.inf
