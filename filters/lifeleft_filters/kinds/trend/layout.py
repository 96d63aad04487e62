"""The fields of a `trend` belief. Levels are signed, so that wear always raises them."""

from typing import Annotated

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import record_dtype
from lifeleft_filters.kalman.belief import Header

SCALES = 15
QUANTILES = (0.005, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995)
"""The probabilities at which the network gives the life."""


class Tracker:
    """Predicts the very next reading, for the innovation gate."""

    age: float
    level: float
    rate: float
    noise: float  # the mean size of its innovations
    interval: float  # the usual age between readings


class Bank:
    """Fading-memory filters, from the longest memory to the shortest."""

    origin: float  # the age at which they started
    elapsed: float  # from then to the last reading
    count: float  # of the readings
    last: float  # reading
    means: Annotated[Floats, SCALES]
    falls: Annotated[Floats, SCALES - 1]  # the mean square of the steps down from one mean to the next
    bends: Annotated[Floats, SCALES - 2]  # the mean square departure of three means from a line


class Posterior:
    """What the network last said, and of which moment."""

    age: float
    tracked: float
    limit: float
    wear_score: float  # healthy devices seldom reach 0 in their whole record
    log_odds: float  # that the device fails within the horizon
    level: float
    log_lives: Annotated[Floats, len(QUANTILES)]  # given that it does


class Belief:
    header: Header
    tracker: Tracker
    bank: Bank
    saved: Bank  # as it was before its last restart, in case the signal comes back
    posterior: Posterior
    due: float  # readings until the network must run again
    unconfirmed: float  # readings until a step may change the status
    past_limit: float  # the readings in a row that were
    wearing: float
    saved_wearing: float


BELIEF = record_dtype(Belief)
WIDTH = BELIEF.itemsize // 8


@kernel
def belief_of(row: Floats) -> Belief:
    belief: Belief = row.view(BELIEF)[0]
    return belief
