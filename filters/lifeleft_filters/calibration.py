"""Corrects a filter's forecasts by what held-out devices showed."""

import math
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import Part
from lifeleft_filters.core.filter import Filter, Forecast, Forecasts, Settings
from lifeleft_filters.kalman.belief import AGE
from lifeleft_filters.stages import ANCHORS, LifeMap, Stage, life_map

_NORMAL = NormalDist()
_PANEL_EDGES = np.array([0.001, 0.1, 0.5, 0.9, 0.99, 0.9999])
_MEDIAN = 2  # among those
_MEDIANS_IN_MEAN = 2.0  # so that a device far slower than any in the history keeps a mean near its median
_BEYOND_HORIZON = 100.0  # a correction may bring a life from beyond the horizon to within it
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)


class Given(NamedTuple):
    """The devices to forecast."""

    beliefs: Floats
    settings: Settings
    errors: Floats | None = None  # of extrapolation on each side, in the logarithm of life

    def only(self, rows: Ints) -> "Given":
        settings = None if self.settings is None else self.settings[rows]
        return Given(self.beliefs[rows], settings, None if self.errors is None else self.errors[rows])


class Calibration(Part):
    """Two corrections, either of which may be absent.

    What is published as Φ(z) is what the filter calls Φ(shift + stretch·z). The `stages` then move the
    lives. Percentiles, probabilities and the mean all follow from these maps, so they cannot disagree.
    """

    shift: float = Field(0.0, ge=-3, le=3)
    stretch: float = Field(1.0, ge=0.2, le=5)
    horizon: float = Field(gt=0)  # how far forecasts look unless they are told
    stages: tuple[Stage, ...] | None = Field(None, min_length=1)
    longest_life: float | None = Field(None, gt=0)  # in the history, which says nothing of lives beyond it

    @model_validator(mode="after")
    def _need_rising_stages(self) -> Self:
        if (np.diff([stage.at for stage in self.stages or ()]) <= 0).any():
            raise ValueError('each of the stages needs a greater "at" than the one before')
        return self

    def failure_probability(self, filter_: Filter, given: Given, within: Floats) -> Floats:
        raw = filter_.prepared(given.beliefs, given.settings)
        return self._probability(raw, given, within, self._life_map(raw, given))

    def forecast(
        self,
        filter_: Filter,
        given: Given,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool,
    ) -> Forecast:
        horizon = self.horizon if horizon is None else horizon
        raw = filter_.prepared(given.beliefs, given.settings)
        percentiles, _ = self._percentiles(raw, given, probabilities, horizon, warm)
        if mean and len(percentiles):
            return Forecast(percentiles, self._means(raw, given, horizon))
        return Forecast(percentiles, np.full(len(percentiles), np.nan))

    def uncorrected(self, filter_: Filter, given: Given, lives: Floats) -> Floats:
        """The filter's own lives that are published as these."""
        moves = self._life_map(filter_, given)
        return lives if moves is None else np.ascontiguousarray(moves.uncorrected(lives))

    def _life_map(self, filter_: Forecasts, given: Given) -> LifeMap | None:
        beliefs, settings, errors = given
        if not self.stages and errors is None:
            return None
        anchors = filter_.forecast(beliefs, self._raw(ANCHORS), self.horizon, None, False, settings)
        return life_map(self.stages or (), beliefs[:, AGE], anchors.percentiles, errors)

    def _percentiles(
        self, filter_: Forecasts, given: Given, probabilities: Floats, horizon: float, warm: Floats | None
    ) -> tuple[Floats, LifeMap | None]:
        beliefs, settings, errors = given
        if not self.stages and errors is None:
            found = filter_.forecast(beliefs, self._raw(probabilities), horizon, warm, False, settings)
            return found.percentiles, None
        # Guesses are of corrected lives, so they are of no use to the filter.
        levels, far = np.union1d(probabilities, ANCHORS), _BEYOND_HORIZON * max(horizon, self.horizon)
        raw = filter_.forecast(beliefs, self._raw(levels), far, None, False, settings).percentiles
        anchors = raw[:, np.searchsorted(levels, ANCHORS)]
        anchors = np.where(anchors > self.horizon, np.inf, anchors)
        lives = life_map(self.stages or (), beliefs[:, AGE], anchors, errors)
        percentiles = lives.corrected(raw[:, np.searchsorted(levels, probabilities)])
        return np.ascontiguousarray(np.where(percentiles > horizon, np.inf, percentiles)), lives

    def _probability(self, filter_: Forecasts, given: Given, within: Floats, lives: LifeMap | None) -> Floats:
        within = within if lives is None else np.ascontiguousarray(lives.uncorrected(within))
        raw = filter_.failure_probability(given.beliefs, within, given.settings)
        return _rescaled(raw, -self.shift / self.stretch, 1 / self.stretch)

    def _means(self, filter_: Forecasts, given: Given, horizon: float) -> Floats:
        """∫(1 − F), by Gauss's rule between percentiles, so that the nodes follow the distribution."""
        edges, lives = self._percentiles(filter_, given, _PANEL_EDGES, horizon, None)
        if self.longest_life is not None:
            # With few lives, a thin tail out to the horizon would be most of the mean.
            edges = np.minimum(edges, np.maximum(self.longest_life, _MEDIANS_IN_MEAN * edges[:, [_MEDIAN]]))
        edges = np.minimum(edges, horizon)
        half_widths = np.diff(edges)[:, :, None] / 2
        nodes = (edges[:, :-1, None] + half_widths * (1 + _NODES)).reshape(len(edges), -1)
        weights = (half_widths * _NODE_WEIGHTS).reshape(nodes.shape)
        survival = 1 - self._probability(filter_, given, nodes, lives)
        return np.asarray(edges[:, 0] + (weights * survival).sum(axis=1))

    def _raw(self, probabilities: Floats) -> Floats:
        """The filter's own probabilities that stand for these."""
        return np.clip(_rescaled(probabilities, self.shift, self.stretch), 1e-12, 1 - 1e-12)


def _rescaled(probabilities: Floats, shift: float, stretch: float) -> Floats:
    """Φ(shift + stretch·Φ⁻¹(p)), with 0, 1 and NaN left as they are."""
    if shift == 0 and stretch == 1:
        return probabilities
    moved = [
        math.erfc(-(shift + stretch * _NORMAL.inv_cdf(p)) / math.sqrt(2)) / 2 if 0 < p < 1 else p
        for p in probabilities.ravel().tolist()
    ]
    return np.array(moved, dtype=np.float64).reshape(probabilities.shape)
