"""The half of a filter that looks ahead, for every kind whose belief is a mixture of drifting paths."""

import math
from abc import abstractmethod

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Filter, Forecast, Health, Settings, device_limits
from lifeleft_filters.kalman.belief import LARGEST_READING, LEVEL, STATUS
from lifeleft_filters.kalman.first_passage import PATH_WIDTH
from lifeleft_filters.kalman.prediction_band import CONE_PROBABILITIES, fill_cone
from lifeleft_filters.kalman.quantiles import DEEPEST_SPLIT, fill_chances, fill_means, fill_percentiles

_PATHS_AT_ONCE = 16384  # bounds the memory of a forecast, however many beliefs it is for


class Forecaster(Filter):
    """A subclass keeps the header of `kalman.belief` up to date, and lays each belief out as paths."""

    limit: float

    def __init__(self, limit: float, rising: bool, offset: float | None, most_paths: int) -> None:
        """With an `offset`, the filter works on ln(signal − offset)."""
        if not abs(limit) < LARGEST_READING:
            raise ModelError(f"the limit should be a number of ordinary size, not {limit:g}")
        if offset is not None and not limit > offset:
            raise ModelError(f"the limit {limit:g} should be above the offset {offset:g}")
        self.limit = float(limit)
        self.rising = rising
        self.offset = offset
        if offset is not None:
            self.domain = f"it is at or below the offset {offset:g}"
        self._sign = 1.0 if rising else -1.0
        self._offset = math.nan if offset is None else float(offset)
        self._limit_level = self._sign * (self.limit if offset is None else math.log(limit - offset))
        self._most_paths = most_paths
        self._rows_at_once = max(_PATHS_AT_ONCE // most_paths, 1)

    @abstractmethod
    def _lay_out(self, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints) -> None:
        """Write belief `i` to `paths[ends[i]:ends[i + 1]]`. `ends[0]` is already 0."""

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return Health(beliefs[:, STATUS].astype(np.int8), beliefs[:, LEVEL].copy())

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        chances = np.empty(within.shape)
        for start in range(0, len(beliefs), self._rows_at_once):
            rows = slice(start, start + self._rows_at_once)
            some = beliefs[rows]
            fill_chances(some, *self._paths(some, device_limits(settings, rows)), within[rows], chances[rows])
        return chances

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        lives = np.zeros((len(beliefs), len(probabilities))) if warm is None else warm.copy()
        means = np.empty(len(beliefs))
        furthest = math.nan if horizon is None else float(horizon)
        for start in range(0, len(beliefs), self._rows_at_once):
            rows = slice(start, start + self._rows_at_once)
            some = beliefs[rows]
            paths, ends = self._paths(some, device_limits(settings, rows))
            fill_percentiles(some, paths, ends, probabilities, furthest, lives[rows])
            if mean:
                fill_means(some, paths, ends, furthest, np.empty((DEEPEST_SPLIT, 3)), means[rows])
        if not mean:
            means.fill(math.nan)
        return Forecast(lives, means)

    def prediction_band(
        self, belief: Floats, ahead: Floats, settings: np.void | None = None
    ) -> Floats | None:
        # The level does not depend on the limit.
        paths, ends = self._paths(belief.reshape(1, -1), np.empty(0))
        cone = np.empty((len(CONE_PROBABILITIES), len(ahead)))
        fill_cone(paths[: ends[1]], ahead, np.empty((ends[1], 2)), cone)
        # Only now, so that a call with any belief has the kernel compiled.
        if belief[STATUS] == Status.LEARNING or ends[1] == 0:
            return None
        levels = self._sign * cone
        if self.offset is not None:
            levels = self.offset + np.exp(np.minimum(levels, 700.0))
        return levels if self.rising else levels[::-1].copy()

    def _paths(self, beliefs: Floats, limits: Floats) -> tuple[Floats, Ints]:
        paths = np.empty((len(beliefs) * self._most_paths, PATH_WIDTH))
        ends = np.zeros(len(beliefs) + 1, np.int64)
        self._lay_out(beliefs, limits, paths, ends)
        return paths, ends
