"""Tells a spike from a lasting change, for every drift-based kind.

A reading far from its prediction is held back. If the next ones return, it was a spike and has moved
nothing. The third in a row on one side confirms a change, which the belief then follows. It takes a few
more if they disagree among themselves, or if this sensor spikes so often that three might be chance.
"""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import FIRST_ERROR, HELD, LAST_ERROR, ROUGHNESS, SPIKE_RATE, USED
from lifeleft_filters.kalman.step import State

TAKE = int(Outcome.USED)
HOLD = int(Outcome.OUTLIER)
STEP = int(Outcome.STEP)
RECOVERY = int(Outcome.RECOVERY)

_SUSPECT = 4.5  # standard deviations
_STILL_SUSPECT = 2.5  # the same, after a suspect reading on that side
_CONFIRMING_RUN = 3
_LONGEST_RUN = 8
_LOG_CHANCE_RUN = -18.0  # how unlikely it must be that a run is only spikes
_SPIKE_MEMORY = 300.0  # readings
_ROUGHNESS_STEP = 1.06
_RECOVERED_SHARE = 1 / 3  # of the way from the level of a new unit to the limit


@kernel
def judge(belief: Floats, error: float, spread: float, life_span: float) -> tuple[int, float]:
    """The outcome of a reading, and on a step, how much further the level strays at each reading.

    `error` is the reading less its prediction, which should be of size `spread`. `life_span` is the
    distance from a new unit's level to the limit. Only the gate's own columns of `belief` change.
    """
    roughness = 1.0 + belief[ROUGHNESS]
    spread *= roughness
    # Settles where a third of the errors exceed the spread, so that a sensor noisier than the model
    # is not shut out, while a few wild readings widen nothing.
    change = _ROUGHNESS_STEP**2 if abs(error) > spread else 1.0 / _ROUGHNESS_STEP
    belief[ROUGHNESS] = max(roughness * change - 1.0, 0.0)

    run = abs(belief[HELD]) if belief[HELD] * error > 0 else 0.0
    belief[SPIKE_RATE] += (abs(belief[HELD]) - run - belief[SPIKE_RATE]) / _SPIKE_MEMORY
    if abs(error) <= spread * (_STILL_SUSPECT if run else _SUSPECT):
        belief[SPIKE_RATE] += run / _SPIKE_MEMORY
        belief[HELD] = 0.0
        return TAKE, 0.0
    first, last = (belief[FIRST_ERROR], belief[LAST_ERROR]) if run else (error, error)
    belief[FIRST_ERROR], belief[LAST_ERROR] = first, error
    run += 1.0
    straying = _straying((last - first) / max(run - 2.0, 1.0), error - last, error, spread)
    level = max(abs(last - first), abs(error - last)) < 4.0 * spread + 0.1 * abs(error)
    if run < _confirming_run(belief) + (0 if level or straying else 2):
        belief[HELD] = math.copysign(run, error)
        return HOLD, 0.0
    belief[HELD] = 0.0
    recovered = belief[USED] >= _CONFIRMING_RUN and -error > _RECOVERED_SHARE * life_span
    return (RECOVERY if recovered else STEP), straying


@kernel
def _confirming_run(belief: Floats) -> float:
    if not belief[USED]:
        return 2.0  # a device that has only ever disagreed with the prior has no past to outvote it
    by_chance = _LOG_CHANCE_RUN / math.log(min(belief[SPIKE_RATE], 0.5))
    return min(max(by_chance - 0.5, _CONFIRMING_RUN), _LONGEST_RUN)


@kernel
def _straying(early: float, late: float, error: float, spread: float) -> float:
    """From the error's earlier and latest changes. If it keeps growing, the rate is wrong, not the level."""
    growing = early * error > 0 and late * error > 0 and abs(early + late) > 3.0 * spread
    steadily = 5.0 * min(abs(early), abs(late)) > max(abs(early), abs(late))
    # A ramp that began within the last few readings cannot have gone much further than this.
    from_nothing = 4.0 * _LONGEST_RUN * abs(late) > abs(error)
    return 0.5 * (early + late) if growing and steadily and from_nothing else 0.0


@kernel
def follow(state: State, reading: float, noise: float, rate_change: float) -> State:
    """The belief after a confirmed step: the level starts anew, and the jump tells the rate nothing."""
    return State(reading, state.rate + rate_change, noise, 0.0, state.rate_variance + rate_change**2)
