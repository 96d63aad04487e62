"""Kind `trend`: needs only a limit. It is `steady` until wear wins on evidence; see docs/trend.md."""

from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import Limited, checked, limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.batch import Arrays
from lifeleft_filters.kalman.forecaster import Forecaster
from lifeleft_filters.kinds.registry import quoted_kinds
from lifeleft_filters.kinds.trend.curves import MOMENT_WIDTH, POOLED
from lifeleft_filters.kinds.trend.layout import MOST_PATHS, WIDTH
from lifeleft_filters.kinds.trend.paths import fill_trend_mixtures
from lifeleft_filters.kinds.trend.update import update_trend
from lifeleft_filters.kinds.trend.window import FIT_WIDTH, KINDS_OF_NOISE, MOST_MEANS, WINDOW_WIDTH

_SCRATCH = (MOST_MEANS, WINDOW_WIDTH), (KINDS_OF_NOISE, FIT_WIDTH), (POOLED + 1, MOMENT_WIDTH)


class Trend(Forecaster):
    """A `Filter` that learns the noise, the onset and the shape of wear from the device alone."""

    def __init__(self, limit: float, rising: bool) -> None:
        super().__init__(limit, rising, None, WIDTH, MOST_PATHS)
        self._parameters, self._scratch = limit_key(limit, rising), tuple(map(np.empty, _SCRATCH))

    def _update(self, arrays: Arrays) -> None:
        update_trend(self._scale, arrays, *self._scratch)

    def _fill_mixtures(self, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
        fill_trend_mixtures(self._scale, beliefs, limits, components, ends)


def from_parameters(parameters: dict[str, Any]) -> Trend:
    given = checked(Limited, parameters)
    return Trend(given.limit, given.rising)


def from_limit(limit: float, rising: bool, offset: float | None) -> Trend:
    if offset is not None:
        others = quoted_kinds(lambda kind: kind.limit_takes_offset, "or")
        raise ModelError(f'an offset belongs to kind {others}; kind "trend" takes none')
    return Trend(limit, rising)
