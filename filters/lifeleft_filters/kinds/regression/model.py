"""Kind `regression`: Gaussian-process regression of ln(life left / age) on a recursive summary."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.document import Limited, Part, checked
from lifeleft_filters.core.filter import DEVICE_SETTINGS, Health, Setting, Settings, device_limits
from lifeleft_filters.core.records import one_record
from lifeleft_filters.kalman.batch import Arrays, CompiledFilter
from lifeleft_filters.kalman.belief import LEVEL, STATUS, Scale
from lifeleft_filters.kalman.log_logistic import LogLogisticFilter, widen
from lifeleft_filters.kinds.regression import summary
from lifeleft_filters.kinds.regression.summary import FEATURES, GAP, LOG_AGE, RECENT_SLOPE, SMALL_SLOPE
from lifeleft_filters.kinds.regression.surface import fill_log_lives

Number = Annotated[float, Field(gt=-1e60, lt=1e60)]
Size = Annotated[float, Field(gt=1e-60, lt=1e60)]
Point = Annotated[tuple[Number, ...], Field(min_length=FEATURES, max_length=FEATURES)]

SURELY_FAILED = 2.0  # standard deviations past a learnt limit
_WATCHED_ENOUGH = 1 / 3  # of the age; the slopes that matter most reach back so far
_ERROR_PER_DISTANCE = 3.0
_FURTHEST = 100.0  # lives ahead, in a band


class Feature(Part):
    """It is held between `low` and `high`, and enters as (feature − mean) / scale."""

    low: Number
    high: Number
    mean: Number
    scale: Size


class Parameters(Limited):
    limit_sd: float = Field(0.0, ge=0, lt=1e60)
    start: Number
    margin: Size
    horizon: float = Field(gt=0)
    features: tuple[Feature, ...] = Field(min_length=FEATURES, max_length=FEATURES)
    centres: tuple[Point, ...] = Field((), max_length=1024)
    log_median: tuple[Number, ...]
    log_width: tuple[Number, ...]
    radius: float = Field(0.0, ge=0)  # the history lies this near to the centres
    watched: float = Field(1.0, ge=0, le=1)  # the least share of the age that its readings usually covered

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        count = 1 + FEATURES + len(self.centres)
        for key in ("log_median", "log_width"):
            if len(getattr(self, key)) != count:
                raise ValueError(f"{key} needs {count} numbers: a constant, one a feature and one a centre")
        if any(each.high < each.low for each in self.features):
            raise ValueError("the high of each of the features should be at least its low")
        return self


def from_parameters(parameters: dict[str, Any]) -> "Regression":
    return Regression(checked(Parameters, parameters))


class Regression(LogLogisticFilter, CompiledFilter):
    """Every device is taken to fail in the end, as those of the history did, so none is `steady`."""

    limit: float

    def __init__(self, given: Parameters) -> None:
        self.given, self.horizon, self._parameters = given, given.horizon, given.plain()
        self.limit, self.rising = given.limit, given.rising
        self.width, self._prior = summary.WIDTH, summary.empty_belief()
        sign, overrun = 1.0 if given.rising else -1.0, SURELY_FAILED * given.limit_sd
        self._scale = one_record(Scale, sign, math.nan, sign * given.limit)
        self._reference = one_record(summary.Reference, sign * given.start, given.margin, overrun)
        columns = np.array([(each.low, each.high, each.mean, each.scale) for each in given.features]).T.copy()
        centres = np.array(given.centres, np.float64).reshape(-1, FEATURES)
        self._tables = columns, centres, np.array([given.log_median, given.log_width])

    def _update(self, arrays: Arrays) -> None:
        summary.update_summary(self._scale, self._reference, arrays)

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return Health(beliefs[:, STATUS].astype(np.int8), beliefs[:, LEVEL].copy())

    def features(self, beliefs: Floats, settings: Settings = None) -> tuple[Floats, Floats]:
        """A row a belief, and the share of each age that was watched."""
        features, watched = np.empty((len(beliefs), FEATURES)), np.empty(len(beliefs))
        given = np.ascontiguousarray(beliefs), device_limits(settings, slice(None))
        summary.fill_features(self._scale, self._reference, *given, features, watched)
        return features, watched

    def log_lives(self, beliefs: Floats, settings: Settings) -> Floats:
        features, watched = self.features(beliefs, settings)
        log_lives, _ = self._evaluate(features)
        widen(log_lives, 1 - self._known(watched)[:, None])
        log_lives[beliefs[:, STATUS] == Status.LEARNING] = math.nan
        log_lives[beliefs[:, STATUS] == Status.FAILED] = -math.inf
        return log_lives

    def extrapolation(self, beliefs: Floats, settings: Settings = None) -> Floats:
        """For a level and slopes that the history never had together."""
        if not self.given.centres:
            return np.zeros(len(beliefs))
        features, watched = self.features(beliefs, settings)
        excess = np.maximum(self._evaluate(features)[1] - self.given.radius, 0.0)
        return np.asarray(_ERROR_PER_DISTANCE * excess * self._known(watched))

    def _known(self, watched: Floats) -> Floats:
        """The share of the slopes that rests on readings."""
        return np.asarray(np.fmin(watched / max(min(self.given.watched, _WATCHED_ENOUGH), 1e-9), 1.0))

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        """Each path reaches the limit at its percentile of life. The median leaves at the present slope."""
        own = None if settings is None else np.array([settings], DEVICE_SETTINGS.dtype)
        lives = np.exp(np.minimum(self.log_lives(belief[None], own)[0], 700.0))
        if belief[STATUS] != Status.DEGRADING:
            return None
        point = self.features(belief[None], own)[0][0]
        gap, slope = max(point[GAP], 1e-9), SMALL_SLOPE * math.sinh(point[RECENT_SLOPE])
        straight = np.clip(slope * lives[1] / (math.exp(point[LOG_AGE]) * gap), 0.0, 1.0)
        done = np.minimum(ahead / np.maximum(lives, 1e-300)[:, None], _FURTHEST)
        rises = self.given.margin * gap * done * (straight + (1 - straight) * done)
        return np.asarray(belief[LEVEL] + rises[::-1] if self.rising else belief[LEVEL] - rises)

    def _evaluate(self, features: Floats) -> tuple[Floats, Floats]:
        log_lives, distances = np.empty((len(features), 3)), np.empty(len(features))
        fill_log_lives(self._tables, features, log_lives, distances)
        return log_lives, distances
