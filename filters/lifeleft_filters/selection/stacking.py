"""Stacking: the weights under which an average of candidates would have done best on held-out devices."""

import itertools
from collections.abc import Sequence

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.kalman.log_logistic import KNOTS
from lifeleft_filters.kinds.registry import COMBINED_KIND, kind_named
from lifeleft_filters.selection.cross_validation import CrossValidation, FoldScores

_STEPS = 20  # weights are tried in multiples of one in so many
_EVIDENCE = 4.0  # independent forecasts that a failure is worth
_LEAST_WEIGHT = 0.06
_GROUPS = 5
_SHORTEST = 0.002  # of the age; a life left is no more exact


class Stacking:
    """Weights have a column for each member, and a last one for age alone.

    They are the posterior mean under a flat prior, so a few failures leave them near equal, and many move
    them to the best. The likelihood is that of an asymmetric Laplace error: a power of the pinball loss.
    """

    def __init__(self, members: Sequence[FoldScores], validation: CrossValidation, with_age: bool) -> None:
        self._validation, self._rows = validation, validation.age_only
        self._members = np.stack([each.log_lives for each in members], axis=1)
        counts = np.array(list(itertools.product(range(_STEPS + 1), repeat=len(members))))
        rest = _STEPS - counts.sum(axis=1)
        self._grid = (
            np.column_stack([counts, rest])[(rest >= 0) & (rest < (_STEPS if with_age else 1))] / _STEPS
        )
        devices, self._owners = np.unique(self._rows.devices, return_inverse=True)
        self._failed = validation.lives.failed[devices]
        self._losses = np.array([self._device_losses(weights) for weights in self._grid])

    def weights(self, devices: Flags | None = None) -> Floats:
        """Learnt from some of the scored devices, or all. A member of little weight gets none."""
        devices = np.ones(len(self._failed), np.bool_) if devices is None else devices
        # Errors count both in the age unit and as shares of the life left, which is small when people act.
        log_losses = np.log(self._losses[:, :, devices].sum(axis=2) + 1e-300).mean(axis=1)
        log_odds = -_EVIDENCE * self._failed[devices].sum() * log_losses
        while True:
            posterior = np.exp(log_odds - log_odds.max())
            weights = posterior @ self._grid / posterior.sum()
            least = int(np.argmin(np.where(weights > 0, weights, np.inf)))
            if weights[least] >= _LEAST_WEIGHT or (weights[:-1] > 0).sum() == 1 == (least < len(weights) - 1):
                return np.asarray(weights.round(3))
            log_odds[self._grid[:, least] > 0] = -np.inf

    def scores(self) -> FoldScores:
        """With the weights that `weights` gives, for calibration."""
        return self._validation.scored(self._average(self.weights()))

    def held_out_scores(self) -> FoldScores:
        """Each device under weights that were learnt from the others."""
        groups, log_lives = np.arange(len(self._failed)) % _GROUPS, np.empty((len(self._owners), len(KNOTS)))
        for group in np.unique(groups):
            own = groups[self._owners] == group
            log_lives[own] = self._average(self.weights(groups != group))[own]
        return self._validation.scored(log_lives)

    def _average(self, weights: Floats) -> Floats:
        rows = self._rows
        found: Floats = kind_named(COMBINED_KIND).fit.average(
            weights, self._members, rows.log_lives, rows.ages
        )
        return found

    def _device_losses(self, weights: Floats) -> Floats:
        """The pinball loss of the life left, and in a second row that of its logarithm."""
        rows, log_lives = self._rows, self._average(weights)
        lives = np.minimum(
            np.exp(np.where(np.isnan(log_lives), rows.log_lives, log_lives)), rows.cuts[:, None]
        )
        truths, least = rows.truths[:, None], _SHORTEST * (rows.ages + rows.truths)[:, None] + 1e-300
        misses = np.array([truths - lives, np.log((truths + least) / (lives + least))])
        losses = np.maximum(KNOTS * misses, (KNOTS - 1) * misses).sum(axis=2)
        return np.array([np.bincount(self._owners, each) for each in losses])
