"""Kind `trend`: needs only a limit. A network reads its life from a bank of filters; see docs/trend.md."""

import math
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.document import Limited, checked, limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import DEVICE_SETTINGS, Forecast, Health, Setting, Settings, device_limits
from lifeleft_filters.core.records import one_record
from lifeleft_filters.kalman.batch import Arrays, CompiledFilter
from lifeleft_filters.kalman.belief import LARGEST_READING, LEVEL, STATUS, Scale
from lifeleft_filters.kinds.registry import quoted_kinds
from lifeleft_filters.kinds.trend import format_1
from lifeleft_filters.kinds.trend.band import level_paths
from lifeleft_filters.kinds.trend.features import scatter
from lifeleft_filters.kinds.trend.layout import BELIEF, WIDTH
from lifeleft_filters.kinds.trend.life import fill_cdf, fill_lives
from lifeleft_filters.kinds.trend.network import AT_ONCE, Singles, network_of, shipped_weights
from lifeleft_filters.kinds.trend.update import update_trend

_ALL = slice(None)
_BAND, _BAND_IN_SDS = np.array([0.05, 0.5, 0.95]), np.array([-1.645, 0.0, 1.645])


class Trend(CompiledFilter):
    """A `Filter` that learns the noise, the onset and the shape of wear from the device alone."""

    limit: float

    def __init__(self, limit: float, rising: bool, weights: Singles | None = None) -> None:
        if not abs(limit) < LARGEST_READING:
            raise ModelError(f"the limit should be a number of ordinary size, not {limit:g}")
        self.limit, self.rising, self.width = float(limit), rising, WIDTH
        self._sign = 1.0 if rising else -1.0
        self._scale = one_record(Scale, self._sign, math.nan, self._sign * self.limit)
        self._parameters, self._prior = limit_key(limit, rising), np.zeros(WIDTH)
        self._prior[LEVEL] = math.nan
        self._network = network_of(shipped_weights() if weights is None else weights)
        self._waiting = np.zeros(AT_ONCE, np.int64)

    def _update(self, arrays: Arrays) -> None:
        update_trend(self._scale, arrays, self._network, self._waiting)

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return Health(beliefs[:, STATUS].astype(np.int8), beliefs[:, LEVEL].copy())

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        chances, limits = np.empty(within.shape), device_limits(settings, _ALL)
        fill_cdf(self._scale, np.ascontiguousarray(beliefs), limits, self._network, within, chances)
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
        lives, means = np.empty((len(beliefs), len(probabilities))), np.full(len(beliefs), math.nan)
        given = self._scale, np.ascontiguousarray(beliefs), device_limits(settings, _ALL), self._network
        furthest = math.nan if horizon is None else float(horizon)
        fill_lives(*given, probabilities, furthest, lives, means if mean else means[:0])
        return Forecast(lives, means)

    def converted(self, former: Floats) -> Floats | None:
        if len(former) != format_1.FORMER_WIDTH:
            return None
        return format_1.converted(former, self._sign * self.limit, self._network)

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        record = np.ascontiguousarray(belief).view(BELIEF)[0]
        if belief[STATUS] == Status.STEADY:
            return np.repeat(belief[LEVEL] + scatter(record) * _BAND_IN_SDS[:, None], len(ahead), axis=1)
        if belief[STATUS] != Status.DEGRADING:
            return None
        own = None if settings is None else np.array([settings], DEVICE_SETTINGS.dtype)
        limit = self.limit if own is None or math.isnan(own["limit"][0]) else float(own["limit"][0])
        lives = self.forecast(belief[None], _BAND, math.inf, None, False, own).percentiles[0]
        paths = self._sign * level_paths(
            record.bank, self._sign * belief[LEVEL], self._sign * limit, lives, ahead
        )
        return paths[::-1].copy() if self.rising else paths


def from_parameters(parameters: dict[str, Any]) -> Trend:
    given = checked(Limited, parameters)
    return Trend(given.limit, given.rising)


def from_limit(limit: float, rising: bool, offset: float | None) -> Trend:
    if offset is not None:
        others = quoted_kinds(lambda kind: kind.limit_takes_offset, "or")
        raise ModelError(f'an offset belongs to kind {others}; kind "trend" takes none')
    return Trend(limit, rising)
