"""Corrects a filter's probabilities by what held-out devices showed."""

import math
from statistics import NormalDist

import numpy as np
from pydantic import Field

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.document import Part
from lifeleft_filters.core.filter import Filter, Settings

_NORMAL = NormalDist()
_PANEL_EDGES = np.array([0.001, 0.1, 0.5, 0.9, 0.99, 0.9999])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)


class Calibration(Part):
    """What is published as Φ(z) is what the filter calls Φ(shift + stretch·z).

    Percentiles, probabilities and the mean all follow from that one map, so they cannot disagree. A stretch
    above one widens the intervals, and a negative shift shortens the lives.
    """

    shift: float = Field(0.0, ge=-3, le=3)
    stretch: float = Field(1.0, ge=0.2, le=5)
    horizon: float = Field(gt=0)  # how far forecasts look unless they are told

    def raw(self, probabilities: Floats) -> Floats:
        """The filter's own probabilities that stand for these."""
        return np.clip(_rescaled(probabilities, self.shift, self.stretch), 1e-12, 1 - 1e-12)

    def failure_probability(
        self, filter_: Filter, beliefs: Floats, within: Floats, settings: Settings
    ) -> Floats:
        raw = filter_.failure_probability(beliefs, within, settings)
        return _rescaled(raw, -self.shift / self.stretch, 1 / self.stretch)

    def means(self, filter_: Filter, beliefs: Floats, horizon: float, settings: Settings) -> Floats:
        """∫(1 − F), by Gauss's rule between percentiles, so that the nodes follow the distribution."""
        edges = filter_.forecast(beliefs, self.raw(_PANEL_EDGES), horizon, None, False, settings).percentiles
        edges = np.minimum(edges, horizon)
        half_widths = np.diff(edges)[:, :, None] / 2
        lives = (edges[:, :-1, None] + half_widths * (1 + _NODES)).reshape(len(beliefs), -1)
        weights = (half_widths * _NODE_WEIGHTS).reshape(lives.shape)
        survival = 1 - self.failure_probability(filter_, beliefs, lives, settings)
        return np.asarray(edges[:, 0] + (weights * survival).sum(axis=1))


def _rescaled(probabilities: Floats, shift: float, stretch: float) -> Floats:
    """Φ(shift + stretch·Φ⁻¹(p)), with 0, 1 and NaN left as they are."""
    moved = [
        math.erfc(-(shift + stretch * _NORMAL.inv_cdf(p)) / math.sqrt(2)) / 2 if 0 < p < 1 else p
        for p in probabilities.ravel().tolist()
    ]
    return np.array(moved, dtype=np.float64).reshape(probabilities.shape)
