"""Running a model over past readings, without the engine's checks and alerts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.filter import Steps
from lifeleft_filters.data.history import History

Update = Callable[[Floats, Ints, Floats, Floats], Steps]
"""`Model.update`, or `update_signal` with a filter."""

_ROWS_AT_ONCE = 512  # every update copies out its belief


class Replay(NamedTuple):
    beliefs: Floats  # just after each of the rows asked for
    observed: Floats  # these two have an entry for every row of the history
    outcomes: Codes


def replay(prior: Floats, update: Update, history: History, at: Ints) -> Replay:
    """`history` has the columns that `update` takes, and the rows `at` rise."""
    beliefs, owners = np.tile(prior, (len(history.devices), 1)), history.owners()
    found = Replay(np.empty((len(at), len(prior))), np.empty(len(owners)), np.empty(len(owners), np.int8))
    for first in range(0, len(owners), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        steps = update(beliefs, owners[some], history.ages[some], history.values[some])
        wanted = slice(*np.searchsorted(at, [some.start, some.stop]))
        found.beliefs[wanted] = steps.beliefs[at[wanted] - first]
        found.observed[some], found.outcomes[some] = steps.observed, steps.outcomes
    return found
