"""Kind `trend`: needs only a limit. It is `steady` until wear wins on evidence; see docs/trend.md."""

import math
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import Limited, checked, limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Measurements, Settings, Steps, blank_steps, device_limits
from lifeleft_filters.kalman.belief import LEVEL
from lifeleft_filters.kalman.forecaster import Forecaster
from lifeleft_filters.kinds.trend.curves import MOMENT_WIDTH, POOLED
from lifeleft_filters.kinds.trend.layout import MOST_PATHS, WIDTH
from lifeleft_filters.kinds.trend.paths import lay_out_trend
from lifeleft_filters.kinds.trend.update import update_trend
from lifeleft_filters.kinds.trend.window import FIT_WIDTH, KINDS_OF_NOISE, MOST_MEANS, WINDOW_WIDTH

_ROOM = (MOST_MEANS, WINDOW_WIDTH), (KINDS_OF_NOISE, FIT_WIDTH), (POOLED + 1, MOMENT_WIDTH)


class Trend(Forecaster):
    """A `Filter` that learns the noise, the onset and the shape of wear from the device alone."""

    width = WIDTH

    def __init__(self, limit: float, rising: bool) -> None:
        super().__init__(limit, rising, None, MOST_PATHS)

    def prior(self) -> Floats:
        belief = np.zeros(WIDTH)
        belief[LEVEL] = math.nan
        return belief

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        steps, limits = blank_steps(measurements, WIDTH), device_limits(settings, measurements.rows)
        window, fits, moments = map(np.empty, _ROOM)
        update_trend(
            self._sign, self._limit_level, beliefs, measurements, limits, window, fits, moments, steps
        )
        return steps

    def parameters(self) -> dict[str, Any]:
        return limit_key(self.limit, self.rising)

    def _lay_out(self, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints) -> None:
        lay_out_trend(self._sign, self._limit_level, beliefs, limits, paths, ends)


def from_parameters(parameters: dict[str, Any]) -> Trend:
    given = checked(Limited, parameters)
    return Trend(given.limit, given.rising)


def from_limit(limit: float, rising: bool, offset: float | None) -> Trend:
    if offset is not None:
        raise ModelError('an offset belongs to kind "exponential"; kind "trend" takes none')
    return Trend(limit, rising)
