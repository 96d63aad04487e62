"""A whole model file: which columns it reads, how they are fused, the filter, and its calibration."""

import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from lifeleft_filters.calibration import Calibration, Given
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.document import Part, checked
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import (
    DEVICE_SETTINGS,
    Filter,
    Forecast,
    Health,
    Setting,
    Settings,
    Steps,
    update_signal,
)
from lifeleft_filters.data.history_range import NOTABLE_ERROR, HistoryRange
from lifeleft_filters.fusion.index import Fusion, FusionPart
from lifeleft_filters.kalman.belief import AGE
from lifeleft_filters.kinds.registry import kind_named

VERSION = 1
_BELIEF_LAYOUT = 1  # raise it when a stored belief of the same width would mean something else
_PLAIN_KEYS = ("kind", "signals", "device_column", "age_column", "age_unit", "calibration", "history_range")
_AGES_IN_HORIZON = 10  # times the greatest in the history, for a kind that has no horizon of its own


class _Document(Part):
    version: int = Field(ge=1)
    kind: str
    signals: tuple[str, ...] = Field(min_length=1)
    conditions: tuple[str, ...] | None = None
    grades: tuple[str, ...] | None = None
    device_column: str = "device"
    age_column: str = "age"
    age_unit: str | None = None
    calibration: Calibration | None = None
    history_range: HistoryRange | None = None
    fusion: FusionPart | None = None
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Model:
    """Offers what `Filter` does, over named columns. Its callers never ask which kind it holds."""

    kind: str
    filter: Filter
    signals: tuple[str, ...]
    conditions: tuple[str, ...] = ()
    device_column: str = "device"
    age_column: str = "age"
    age_unit: str | None = None
    fusion: Fusion | None = None
    calibration: Calibration | None = None
    grades: tuple[str, ...] = ()  # the words for 1, 2, 3... in any column that holds text
    history_range: HistoryRange | None = None

    def __post_init__(self) -> None:
        columns = self.signals + self.conditions
        if len(set(columns)) < len(columns):
            raise ModelError("signals and conditions name the same column twice")
        if len({grade.strip().casefold() for grade in self.grades}) < len(self.grades):
            raise ModelError("grades names the same word twice")
        inputs, auxiliaries = self.filter.input_count, self.filter.auxiliary_count
        if inputs and inputs != len(self.conditions):
            raise ModelError(f"conditions should have length {inputs}, not {len(self.conditions)}")
        if self.fusion is None and len(columns) > 1 + inputs:
            raise ModelError("fusion is missing, which a model with several signals or with conditions needs")
        given = self.fusion.auxiliary_count if self.fusion else 0
        if given != auxiliaries:
            raise ModelError(f"fusion.side_weights should have length {auxiliaries}, not {given}")

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes exactly when stored beliefs would mean something else."""
        return self.fingerprint_at(self.width)

    def fingerprint_at(self, width: int) -> str:
        """What an earlier version gave this model, whose beliefs had that width."""
        meaning = [_BELIEF_LAYOUT, self.kind, width, self.filter.parameters()]
        if self.filter.version:
            meaning.append(self.filter.version)
        if self.fusion is not None:
            meaning.append(self.fusion.given.model_dump(mode="json", exclude_none=True, exclude={"method"}))
        return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def stress_fields(self) -> tuple[str, ...]:
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        """All that it reads. A condition may be a stress too."""
        return tuple(dict.fromkeys(self.signals + self.conditions + self.stress_fields))

    @property
    def width(self) -> int:
        return self.filter.width

    @property
    def limit(self) -> float | None:
        return self.filter.limit

    @property
    def rising(self) -> bool:
        return self.filter.rising

    def prior(self) -> Floats:
        return self.filter.prior()

    def update(
        self, beliefs: Floats, rows: Ints, ages: Floats, values: Floats, settings: Settings = None
    ) -> Steps:
        """`values` has a column for each signal and then each condition, NaN where one is missing."""
        if self.fusion is None:
            return update_signal(self.filter, beliefs, rows, ages, values, settings)
        fused = self.fusion.apply(values)
        inputs = values[:, values.shape[1] - self.filter.input_count :].copy()
        steps = self.filter.update(beliefs, fused.measurements(rows, ages, inputs), settings)
        steps.outcomes[~fused.known] = Outcome.UNKNOWN_CONDITION
        return steps

    def observe(self, values: Floats) -> tuple[Floats, Ints | None]:
        """Each reading on the scale of the limit, or NaN; and a bit for each sensor that fusion ignored."""
        if self.fusion is None:
            return values[:, 0].copy(), None
        fused = self.fusion.apply(values)
        ignored = fused.ignored[:, :63]
        return fused.indices[:, 0].copy(), ignored @ (1 << np.arange(ignored.shape[1]))

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return self.filter.health(beliefs, settings)

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        if self.calibration is None:
            found = self.filter.failure_probability(beliefs, within, settings)
        else:
            found = self.calibration.failure_probability(self.filter, Given(beliefs, settings), within)
        if outside := self._outside(beliefs, settings):
            rows, given = outside
            found[rows] = self._widening.failure_probability(self.filter, given, within[rows])
        return found

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None = None,
        warm: Floats | None = None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        if self.calibration is None:
            found = self.filter.forecast(beliefs, probabilities, horizon, warm, mean, settings)
        else:
            given = Given(beliefs, settings)
            found = self.calibration.forecast(self.filter, given, probabilities, horizon, warm, mean)
        if outside := self._outside(beliefs, settings):
            rows, given = outside
            wider = self._widening.forecast(self.filter, given, probabilities, horizon, None, mean)
            found.percentiles[rows], found.means[rows] = wider
        return found

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        """Stretched in age, so that its paths reach the limit at the corrected percentiles."""
        table = None if settings is None else np.array([settings], DEVICE_SETTINGS.dtype)
        outside = self._outside(belief[None], table)
        if calibration := self._widening if outside else self.calibration:
            given = outside[1] if outside else Given(belief[None], table)
            ahead = calibration.uncorrected(self.filter, given, ahead[None])[0]
        return self.filter.prediction_band(belief, ahead, settings)

    def beyond_history(self, beliefs: Floats, settings: Settings = None) -> Flags:
        """Whether each forecast is for an age, level or rate of wear that the history did not have."""
        return self._errors(beliefs, settings)[:, 1] > NOTABLE_ERROR

    def _errors(self, beliefs: Floats, settings: Settings) -> Floats:
        """Of extrapolation, on each side. Without a `history_range`, the filter has allowed for them."""
        own = self.filter.extrapolation(beliefs, settings)
        errors = np.column_stack([own, own])
        if self.history_range is None and not own.any():
            return errors
        statuses, levels = self.filter.health(beliefs, settings)
        if known := self.history_range:
            errors = known.errors(known.beyond(beliefs[:, AGE], levels, own))
        return np.where(((statuses == Status.STEADY) | (statuses == Status.DEGRADING))[:, None], errors, 0.0)

    def _outside(self, beliefs: Floats, settings: Settings) -> tuple[Ints, Given] | None:
        """The rows whose intervals must widen, if any. They are few, so the others take the shorter way."""
        if self.history_range is None or not kind_named(self.kind).uses_history:
            return None
        errors = self._errors(beliefs, settings)
        rows = errors[:, 1].nonzero()[0]
        return (rows, Given(beliefs, settings, errors).only(rows)) if len(rows) else None

    @functools.cached_property
    def _widening(self) -> Calibration:
        assert self.history_range is not None
        horizon = getattr(self.filter, "horizon", _AGES_IN_HORIZON * max(self.history_range.latest))
        return self.calibration or Calibration(horizon=horizon)

    def out_of_range(self, beliefs: Floats) -> Flags:
        """Whether a device has lately run at a stress at which its law is not known to hold."""
        return np.zeros(len(beliefs), np.bool_)

    def details(self, beliefs: Floats) -> dict[str, Floats]:
        return self.filter.details(beliefs)

    def explain(self, outcome: int) -> str:
        """Why a reading was rejected, as one clause."""
        if outcome == Outcome.UNKNOWN_CONDITION:
            return "its operating condition is missing, or was never seen in training"
        if outcome == Outcome.MODEL_ERROR:
            return self.filter.last_fault
        if len(self.signals) > 1:
            return "its sensors give no usable health index"
        return self.filter.domain

    def to_document(self) -> dict[str, Any]:
        return _Document(
            **{key: getattr(self, key) for key in _PLAIN_KEYS},
            version=VERSION,
            conditions=self.conditions or None,
            grades=self.grades or None,
            fusion=self.fusion.given if self.fusion else None,
            parameters=self.filter.parameters(),
        ).plain()

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Model":
        version = document.get("version")
        if isinstance(version, int) and version > VERSION:
            raise ModelError(f"version is {version}, but this lifeleft reads up to {VERSION}; upgrade it")
        given = checked(_Document, document, where="")
        kind = kind_named(given.kind, given.parameters.get("package"))
        conditions, filter_ = given.conditions or (), kind.from_parameters(given.parameters)
        fusion = None
        if given.fusion:
            # A filter that takes the conditions as inputs needs no correction for them.
            corrected = 0 if filter_.input_count and not given.fusion.regimes else len(conditions)
            fusion = Fusion(given.fusion, len(given.signals), corrected)
        plain = {key: getattr(given, key) for key in _PLAIN_KEYS}
        return cls(filter=filter_, conditions=conditions, fusion=fusion, grades=given.grades or (), **plain)


def limit_model(kind: str, signal: str, limit: float, rising: bool, offset: float | None = None) -> Model:
    """A model of a kind that needs nothing but a limit."""
    return Model(kind, kind_named(kind).from_limit(limit, rising, offset), (signal,))
