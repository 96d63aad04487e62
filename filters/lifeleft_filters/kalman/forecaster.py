"""Forecasts, for every kind whose belief is a mixture of Wiener processes with drift."""

import math
import threading
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Forecast, Health, Setting, Settings, device_limits
from lifeleft_filters.core.records import Records, one_record
from lifeleft_filters.kalman import quantiles
from lifeleft_filters.kalman.batch import CompiledFilter
from lifeleft_filters.kalman.belief import LARGEST_READING, LEVEL, STATUS, Scale
from lifeleft_filters.kalman.first_passage import COMPONENT
from lifeleft_filters.kalman.prediction_band import BAND_PROBABILITIES, fill_band

Mixtures = tuple[Floats, Records, Ints]  # beliefs, their components, and where those of each end
_COMPONENTS_AT_ONCE = 4096  # bounds the memory of a forecast, however many beliefs it is for


class _Scratch(threading.local):
    """Kept between forecasts, since allocating records takes longer than a small forecast does."""

    def __init__(self) -> None:
        self.mixtures = np.empty(_COMPONENTS_AT_ONCE, COMPONENT), np.zeros(_COMPONENTS_AT_ONCE + 1, np.int64)


_SCRATCH = _Scratch()


class Forecaster(CompiledFilter):
    """A subclass keeps the header of `kalman.belief` up to date, and turns each belief into a mixture."""

    limit: float

    def __init__(self, limit: float, rising: bool, offset: float | None, width: int, components: int) -> None:
        """With an `offset`, the filter works on ln(signal − offset). A mixture has at most `components`."""
        if not abs(limit) < LARGEST_READING:
            raise ModelError(f"the limit should be a number of ordinary size, not {limit:g}")
        if offset is not None and not limit > offset:
            raise ModelError(f"the limit {limit:g} should be above the offset {offset:g}")
        self.limit, self.rising, self.offset, self.width = float(limit), rising, offset, width
        if offset is not None:
            self.domain = f"it is at or below the offset {offset:g}"
        self._sign = 1.0 if rising else -1.0
        level = self._sign * (self.limit if offset is None else math.log(limit - offset))
        self._scale = one_record(Scale, self._sign, math.nan if offset is None else offset, level)
        self._prior = np.zeros(width)
        self._prior[LEVEL] = math.nan
        assert components <= _COMPONENTS_AT_ONCE
        self._rows_at_once = _COMPONENTS_AT_ONCE // components

    @abstractmethod
    def _fill_mixtures(self, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
        """Write belief `i` to `components[ends[i]:ends[i + 1]]`. `ends[0]` is already 0."""

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return Health(beliefs[:, STATUS].astype(np.int8), self._to_signal(beliefs[:, LEVEL].copy(), beliefs))

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        probabilities = np.empty(within.shape)
        for rows, mixtures in self._chunks(beliefs, settings):
            quantiles.fill_cdf(*mixtures, within[rows], probabilities[rows])
        return probabilities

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
        means, furthest = np.empty(len(beliefs)), math.nan if horizon is None else float(horizon)
        means.fill(math.nan)
        for rows, mixtures in self._chunks(beliefs, settings):
            quantiles.fill_percentiles(*mixtures, probabilities, furthest, lives[rows])
            if mean:
                scratch = np.empty(quantiles.DEEPEST_SPLIT, quantiles.PANEL)
                quantiles.fill_means(*mixtures, furthest, scratch, means[rows])
        return Forecast(lives, means)

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        _, (_, components, ends) = next(self._chunks(belief[None], None))  # the limit plays no part
        band = np.empty((len(BAND_PROBABILITIES), len(ahead)))
        fill_band(components[: ends[1]], ahead, np.empty(ends[1]), np.empty(ends[1]), band)
        # Only now, so that a call with any belief has the kernel compiled.
        if belief[STATUS] == Status.LEARNING or ends[1] == 0:
            return None
        levels = self._sign * band
        if self.offset is not None:
            levels = self.offset + np.exp(np.minimum(levels, 700.0))
        return self._to_signal(levels if self.rising else levels[::-1].copy(), belief[None])

    def _to_signal(self, levels: Floats, beliefs: Floats) -> Floats:
        """For a subclass that rescales the signal before its kernels see it."""
        return levels

    def _chunks(self, beliefs: Floats, settings: Settings) -> Iterator[tuple[slice, Mixtures]]:
        """Slices of `beliefs`, each with its mixtures, which the next slice overwrites."""
        components, ends = _SCRATCH.mixtures
        for start in range(0, len(beliefs), self._rows_at_once):
            rows = slice(start, start + self._rows_at_once)
            some = beliefs[rows]
            self._fill_mixtures(some, device_limits(settings, rows), components, ends)
            yield rows, (some, components, ends)
