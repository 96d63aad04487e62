"""What the regression knows of a device: a bank of fading-memory filters, and the features read from it.

Model files hold coefficients of these features, so their definitions never change.
"""

import math

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.batch import Arrays, Batch, reading_at, write_step
from lifeleft_filters.kalman.belief import LEVEL, limit_level
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER
from lifeleft_filters.kalman.status import DEGRADING, FAILED, LEARNING
from lifeleft_filters.kinds.trend.bank import LAGS
from lifeleft_filters.kinds.trend.layout import WIDTH as BANK_WIDTH
from lifeleft_filters.kinds.trend.layout import belief_of
from lifeleft_filters.kinds.trend.tracker import track

_PAST_LIMIT = BANK_WIDTH  # the column that counts the readings in a row that were
WIDTH = BANK_WIDTH + 1
LOG_AGE, GAP, LOG_GAP, FIRST_SLOPE, FEATURES = 0, 1, 2, 3, 7
RECENT_SLOPE = FEATURES - 2
SMALL_SLOPE = 0.05  # margins in the age so far; a slope enters as asinh(slope / this)
_SMALL_GAP = 0.03  # of the margin
_LOOK_BACK = np.array([2 / 3, 1 / 3, 1 / 9, 1 / 33])  # shares of the age; the last slope ends now
_SMOOTH, _SMOOTHER = 8, 6  # the filters through which the present level is extrapolated
_READINGS_TO_FAIL = 3.0


class Reference:
    """Levels are signed, so that wear raises them."""

    start: float  # of a new device
    margin: float  # from there to the failures of the history; the unit of the features
    overrun: float  # how far past a learnt limit a device has surely failed


def empty_belief() -> Floats:
    belief = np.zeros(WIDTH)
    belief[LEVEL] = math.nan
    return belief


@entry_kernel
def update_summary(scales: Records, references: Records, arrays: Arrays) -> None:
    scale, batch = scales[0], Batch(*arrays)
    for index in range(len(batch.rows)):
        row = batch.beliefs[batch.rows[index]]
        belief = belief_of(row[:BANK_WIDTH])
        header = belief.header
        age, reading, added_variance, limit = reading_at(batch, index, scale)
        limit += references[0]["overrun"]
        outcome, innovation = OUT_OF_DOMAIN, math.nan
        if not math.isnan(reading):
            # The tracker takes a recovery for a repair only while a device is wearing.
            header.age, belief.wearing = max(age, header.age), 1.0
            outcome, innovation = track(belief, reading, added_variance, limit)
            row[_PAST_LIMIT] = (row[_PAST_LIMIT] + 1.0) * (reading >= limit)
        if outcome != OUT_OF_DOMAIN and outcome != OUTLIER:
            level = _present_level(row)
            confirmed = header.status == FAILED or row[_PAST_LIMIT] >= _READINGS_TO_FAIL
            has_slope = belief.bank.elapsed > 0.0 and belief.bank.count >= 3.0
            header.status = FAILED if level >= limit and confirmed else DEGRADING if has_slope else LEARNING
            header.level = scale.sign * level
        write_step(batch, index, outcome, header.status, scale.sign * innovation)


@kernel
def _present_level(row: Floats) -> float:
    """A slow filter averages more noise away, but may not lag the tracker by more than the noise."""
    belief = belief_of(row[:BANK_WIDTH])
    means, tracker = belief.bank.means, belief.tracker
    if not belief.bank.elapsed > 0.0:
        return tracker.level
    slope = (means[_SMOOTH] - means[_SMOOTHER]) / (LAGS[_SMOOTHER] - LAGS[_SMOOTH])
    smooth = means[_SMOOTH] + slope * LAGS[_SMOOTH]
    return float(min(max(smooth, tracker.level - 2.0 * tracker.noise), tracker.level + 2.0 * tracker.noise))


@kernel
def _level_before(row: Floats, share: float, start: float) -> float:
    """The mean level around `share` of the age ago. What was not watched is a straight line from new."""
    bank = belief_of(row[:BANK_WIDTH]).bank
    age = bank.origin + bank.elapsed
    older, level = 1.0, start
    for scale in range(len(LAGS)):
        lag = LAGS[scale] * bank.elapsed / age
        if lag <= share:
            return float(bank.means[scale] + (level - bank.means[scale]) * (share - lag) / (older - lag))
        older, level = lag, bank.means[scale]
    return level


@entry_kernel
def fill_features(
    scales: Records, references: Records, beliefs: Floats, limits: Floats, features: Floats, watched: Floats
) -> None:
    """NaN where there is no slope yet. `watched` is the share of the age that the bank has seen."""
    reference: Reference = references[0]
    for index, row in enumerate(beliefs):
        bank = belief_of(row[:BANK_WIDTH]).bank
        age = bank.origin + bank.elapsed
        if not (bank.elapsed > 0.0 and age > 0.0):
            features[index, :], watched[index] = math.nan, math.nan
            continue
        level, later = _present_level(row), 0.0
        gap = (limit_level(scales[0], limits, index) + reference.overrun - level) / reference.margin
        features[index, LOG_AGE], watched[index] = math.log(age), bank.elapsed / age
        features[index, GAP], features[index, LOG_GAP] = gap, math.log(max(gap, 0.0) + _SMALL_GAP)
        for at in range(len(_LOOK_BACK) - 1, -1, -1):
            before = _level_before(row, _LOOK_BACK[at], reference.start)
            slope = (level - before) / (reference.margin * (_LOOK_BACK[at] - later))
            features[index, FIRST_SLOPE + at] = math.asinh(slope / SMALL_SLOPE)
            level, later = before, _LOOK_BACK[at]
