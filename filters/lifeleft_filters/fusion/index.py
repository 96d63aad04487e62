"""Many sensors, one health index. Li, Si, Liu and Pei, Acta Automatica Sinica 48(9), 2022."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.document import Part
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Measurements
from lifeleft_filters.fusion.kernels import Regimes, impute, standardise

Row = tuple[float, ...]
Table = tuple[Row, ...]


class Regime(Part):
    """Operating conditions seen in training, and what each sensor reads there.

    A condition enters as u, which runs from -1 at `low` to 1 at `high`.
    """

    low: Row = ()
    high: Row = ()
    ellipsoid: Table | None = None  # E: only conditions with |E·(u, 1)| ≤ 1 were seen together
    baseline: Table  # for each sensor, the coefficient of each of the fusion's `terms`
    scale: tuple[Annotated[float, Field(gt=0)], ...]


class FusionPart(Part):
    """index = intercept + Σ weight·(sensor − baseline)/scale. Lists follow the model's `signals`."""

    method: str | None = None  # how the weights were found; for the reader only
    weights: Row
    intercept: float = 0.0
    side_weights: Table = ()  # of the auxiliary indices, which tell a filter the shape and mode of the wear
    logarithmic: tuple[bool, ...] | None = None  # which sensors enter by their logarithm
    terms: tuple[tuple[Annotated[int, Field(ge=0, le=9)], ...], ...] | None = None  # powers of each u
    regimes: tuple[Regime, ...] | None = Field(None, min_length=1)
    covariance: Table | None = None  # of the standardised sensors; without it, none may be missing


class Fused(NamedTuple):
    """A row a reading, and a column for the health index and then each auxiliary index; NaN if unusable."""

    indices: Floats
    added_variances: Floats  # what the imputed sensors add
    known: Flags  # whether training saw the operating condition
    ignored: Flags  # a column for each sensor: it had a value, but one that the others contradict

    def measurements(self, rows: Ints, ages: Floats, inputs: Floats) -> Measurements:
        return Measurements(rows, ages, self.indices, self.added_variances, inputs)


class Fusion:
    """Has no memory, so a reading means the same whatever came before it."""

    def __init__(self, given: FusionPart, signal_count: int, condition_count: int) -> None:
        self.given = given
        self.auxiliary_count = len(given.side_weights)
        auxiliaries = _array(given.side_weights, "side_weights", self.auxiliary_count, signal_count)
        self._weights = np.vstack([_array(given.weights, "weights", signal_count), auxiliaries])
        logarithmic = given.logarithmic or [False] * signal_count
        self._logarithmic = _array(logarithmic, "logarithmic", signal_count) > 0
        self._regimes = _regimes(given, signal_count, condition_count)
        self._precision = None if given.covariance is None else _precision(given.covariance, signal_count)

    def standardised(self, values: Floats) -> tuple[Floats, Flags]:
        """The sensors with their conditions taken out, and whether each row's conditions are known."""
        sensors, known = np.empty((len(values), len(self._logarithmic))), np.empty(len(values), np.bool_)
        scratch = np.zeros((2, max(self._regimes.terms.shape)))
        standardise(self._regimes, self._logarithmic, np.ascontiguousarray(values), scratch, sensors, known)
        return sensors, known

    def apply(self, values: Floats) -> Fused:
        """`values` has a column for each signal and then each condition."""
        sensors, known = self.standardised(values)
        given = sensors.copy()
        added_variances = np.zeros((len(values), len(self._weights)))
        if self._precision is not None:
            scratch = np.empty_like(self._precision), np.empty_like(self._logarithmic)
            impute(self._precision, self._weights, sensors, *scratch, added_variances)
        # Unlike a matrix product, einsum rounds the same way whatever the size of the batch.
        indices = np.einsum("rs,is->ri", sensors, self._weights, order="C")
        indices[:, 0] += self.given.intercept
        return Fused(indices, added_variances, known, (sensors != given) & ~np.isnan(given))


def _array(given: Sequence[Any], key: str, *shape: int) -> Floats:
    if len(given) != shape[0] or (len(shape) > 1 and any(len(row) != shape[1] for row in given)):
        wanted = f"be a table of {shape[0]} by {shape[1]}" if len(shape) > 1 else f"have length {shape[0]}"
        raise ModelError(f"fusion.{key} should {wanted}, to match signals and conditions")
    return np.array(given, dtype=np.float64).reshape(shape)


def _regimes(given: FusionPart, signals: int, conditions: int) -> Regimes:
    if given.regimes is None and conditions:
        raise ModelError("fusion.regimes is missing, which a model with conditions needs")
    powers = given.terms or ((0,) * conditions,)
    terms = _array(powers, "terms", len(powers), conditions).astype(np.int64)
    rows = []
    for at, regime in enumerate(given.regimes or [Regime(baseline=((0,),) * signals, scale=(1,) * signals)]):
        key = f"regimes.{at}"
        low = _array(regime.low, f"{key}.low", conditions)
        high = _array(regime.high, f"{key}.high", conditions)
        if (high <= low).any():
            raise ModelError(f"fusion.{key}.high should be above low")
        bounds = regime.ellipsoid or ((0.0,) * (conditions + 1),) * conditions
        ellipsoid = _array(bounds, f"{key}.ellipsoid", conditions, conditions + 1)
        baseline = _array(regime.baseline, f"{key}.baseline", signals, len(terms))
        scale = _array(regime.scale, f"{key}.scale", signals)
        rows.append(((low + high) / 2, (high - low) / 2, ellipsoid, baseline, scale))
    middles, half_ranges, ellipsoids, baselines, scales = map(np.array, zip(*rows, strict=True))
    return Regimes(middles, half_ranges, ellipsoids, terms, baselines, scales)


def _precision(given: Table, signals: int) -> Floats:
    covariance = _array(given, "covariance", signals, signals)
    if not np.allclose(covariance, covariance.T) or np.linalg.eigvalsh(covariance)[0] <= 0:
        raise ModelError("fusion.covariance should be symmetric and positive definite")
    precision = np.linalg.inv(covariance)
    return np.ascontiguousarray((precision + precision.T) / 2, dtype=np.float64)
