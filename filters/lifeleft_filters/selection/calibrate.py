"""Finds the calibration under which held-out devices would have fallen where they were expected to."""

import numpy as np
from scipy import special

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.selection.cross_validation import FoldScores
from lifeleft_filters.stages import ANCHORS, Stage, life_map

_STAGES = np.array([0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.88, 0.95])
_BANDWIDTH = (
    1.25  # in the log odds of the stage, for one device; it shrinks as the fifth root of their number
)
_HALF_WEIGHT = 30  # devices at which half of a shift or a narrowing is applied
_HALF_WIDENING = 5  # the same for widening a combination
_INDEPENDENT_CHECKPOINTS = 2  # a device's checkpoints near one stage are worth about this many
_LARGEST_MOVE = 1.5  # in the logarithm of life
_MOST_RUNNING = 0.2
_GROUPS = 5


def calibrate(scores: FoldScores, lives: Lifetimes, combined: bool = False) -> tuple[Stage, ...] | None:
    """Conformal quantiles at each stage. Widens on little evidence, but narrows or shifts only on much.

    None if no forecast of a finished life had a median. A `combined` forecast already allows for few lives,
    and a fold has fewer still, so there a few devices widen it only in part.
    """
    medians = scores.anchors[:, 1]
    scores = scores.only(lives.failed[scores.devices] & (medians > 0) & (medians < np.inf))
    if not (count := len(np.unique(scores.devices))):
        return None
    low, median, high = np.log(np.maximum(scores.anchors, 1e-300)).T
    truths = np.log(np.maximum(scores.truths, 1e-300))
    reached = scores.ages / (scores.ages + scores.anchors[:, 1])
    distances = (special.logit(reached) - special.logit(_STAGES)[:, None]) / (_BANDWIDTH * count**-0.2)
    # Every checkpoint counts a little, so that a stage with few of its own borrows from the others.
    nearness = np.exp(-0.5 * distances**2) + 1 / count
    # Where many are still running, those that failed are the short-lived, and would mislead.
    trust = count / (count + _HALF_WEIGHT) if (~lives.failed).mean() <= _MOST_RUNNING else 0.0
    # Checkpoints at shares of life visit a short life as often as a long one, though it is in service less.
    shifts = trust * _quantiles(truths - median, 0.5, nearness * lives.ages[scores.devices])
    truths -= np.interp(reached, _STAGES, shifts)
    level = min(ANCHORS[-1] * (1 + 1 / (_INDEPENDENT_CHECKPOINTS * count)), 1.0)
    widenings = np.array([_quantiles(misses, level, nearness) for misses in (low - truths, truths - high)])
    widenings *= np.where(widenings > 0, count / (count + combined * _HALF_WIDENING), trust)
    table = np.vstack([_STAGES, shifts, widenings]).round(4) + 0.0
    return tuple(
        Stage(at=at, shift=shift, widen_below=below, widen_above=above)
        for at, shift, below, above in table.T.tolist()
    )


def held_when_calibrated(scores: FoldScores, lives: Lifetimes, combined: bool = False) -> Flags:
    """Whether each 90% interval holds its truth, under a calibration that was learnt from other devices."""
    bands, groups = scores.anchors.copy(), np.unique(scores.devices, return_inverse=True)[1] % _GROUPS
    for own in (groups == group for group in np.unique(groups)):
        if stages := calibrate(scores.only(~own), lives, combined):
            bands[own] = life_map(stages, scores.ages[own], bands[own]).corrected(bands[own])
    return (bands[:, 0] <= scores.truths) & (scores.truths <= bands[:, -1])


def _quantiles(values: Floats, level: float, weights: Floats) -> Floats:
    """One for each row of `weights`."""
    values = np.clip(values, -_LARGEST_MOVE, _LARGEST_MOVE)
    return np.array([np.quantile(values, level, weights=row, method="inverted_cdf") for row in weights])
