"""Finds the calibration under which held-out devices would have fallen where they were expected to."""

import numpy as np
from scipy import special

from lifeleft_filters.calibration import Calibration
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.selection.cross_validation import FoldScores

_COVERAGE = 0.9
_STRETCHES = 0.6, 2.2  # beyond this the percentiles would come from tails that no filter gets right
_HALF_WEIGHT = 30  # devices at which half of a shift or a narrowing is applied
_INDEPENDENT_CHECKPOINTS = 3  # its checkpoints are worth about this many independent ones
_NEGLIGIBLE = 0.03
_MOST_RUNNING = 0.2


def calibrate(scores: FoldScores, lives: Lifetimes, horizon: float) -> Calibration | None:
    """Widens on little evidence, but narrows or shifts only on much. None if nothing needs correcting."""
    known = np.isfinite(scores.pit)
    if not known.any():
        return None
    z_scores, devices = special.ndtri(np.clip(scores.pit[known], 1e-6, 1 - 1e-6)), scores.devices[known]
    count = len(np.unique(devices))
    # Where many are still running, those that failed are the short-lived, and would mislead.
    weight = count / (count + _HALF_WEIGHT) if (~lives.failed).mean() <= _MOST_RUNNING else 0.0
    # Checkpoints at shares of life visit a short life as often as a long one, though it is in service less.
    middle = np.quantile(z_scores, 0.5, weights=lives.ages[devices], method="inverted_cdf")
    shift = float(np.clip(weight * middle, -1.0, 1.0))
    level = min(_COVERAGE * (1 + 1 / (_INDEPENDENT_CHECKPOINTS * count)), 1.0)
    stretch = float(np.quantile(np.abs(z_scores - shift), level) / special.ndtri((1 + _COVERAGE) / 2))
    stretch = float(np.clip(stretch, *_STRETCHES) ** (1.0 if stretch > 1 else weight))
    if max(abs(shift), abs(stretch - 1)) < _NEGLIGIBLE:
        return None
    return Calibration(shift=round(shift, 3), stretch=round(stretch, 3), horizon=horizon)
