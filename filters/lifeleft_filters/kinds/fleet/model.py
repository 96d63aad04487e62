"""Kind `fleet`: a bank of Kalman filters whose shapes and priors are those of earlier devices."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import Limited, Part, checked
from lifeleft_filters.core.records import Records, one_record, record_dtype
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.batch import Arrays, Batch
from lifeleft_filters.kinds.fleet import kernels
from lifeleft_filters.kinds.fleet.curve import Curve

Spread = Annotated[float, Field(ge=0, lt=1e100)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
# start, rate, start_sd, rate_sd, their correlation, and how each of the two moves with the member's own rate
AuxiliaryPriorPart = tuple[float, float, Spread, Spread, Correlation, float, float]


class MemberPart(Part):
    """One way to wear, as `kalman.bank.Member` has it."""

    weight: float = Field(1.0, gt=0)
    power: float = Field(1.0, ge=0.01, le=50)
    exponent: float = Field(0.0, ge=0)
    start: float = 0.0
    rate: float
    start_sd: Spread = 0.0
    rate_sd: Spread = 0.0
    correlation: Correlation = 0.0
    wear_diffusion_sd: Spread = 0.0
    mode: int | None = Field(None, ge=0)
    sides: tuple[AuxiliaryPriorPart, ...] | None = None  # a prior for each auxiliary index


class AuxiliaryPart(Part):
    noise_sds: tuple[Annotated[float, Field(gt=0)], ...] = Field(min_length=1)
    jump: float = Field(gt=0)
    axes: tuple[tuple[tuple[float, ...], ...], ...] = Field(min_length=1)  # a rotation for each fault mode


class Baseline(Part):
    """A device whose mean reading up to `age` is above `usual` fails `slope` times as far above the limit."""

    age: float = Field(ge=0)
    usual: float
    slope: float
    limit_sd: Spread


class Parameters(Limited):
    """In the user's units. With an `offset`, all but the limit describe ln(signal − offset).

    With a `wear_curve`, a list of (signal, wear) knots, they describe that wear instead.
    """

    limit_sd: Spread = 0.0
    offset: float | None = None
    wear_curve: tuple[tuple[float, float], ...] | None = Field(None, min_length=2)
    age_scale: float = Field(1.0, gt=0)
    horizon: float = Field(gt=0)
    noise_sd: float = Field(gt=0, lt=1e100)
    diffusion_sd: Spread = 0.0
    baseline: Baseline | None = None
    sides: AuxiliaryPart | None = None  # the auxiliary indices
    members: tuple[MemberPart, ...] = Field(min_length=1, max_length=4096)

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if self.wear_curve is not None and self.offset is not None:
            raise ValueError("takes an offset or a wear_curve, not both")
        if self.wear_curve is not None and not (np.diff(self.wear_curve, axis=0) > 0).all():
            raise ValueError("both columns of wear_curve should rise")
        return self

    @model_validator(mode="after")
    def _check_auxiliaries(self) -> Self:
        rotations = self.sides.axes if self.sides else ((),)
        count = len(self.sides.noise_sds) if self.sides else 0
        for mode, axes in enumerate(rotations):
            square = len(axes) == count and all(len(axis) == count for axis in axes)
            if not square or (count and not np.allclose(np.inner(axes, axes), np.eye(count), atol=1e-6)):
                raise ValueError(f"sides.axes.{mode} should be {count} perpendicular rows of length one")
        for at, member in enumerate(self.members):
            if len(member.sides or ()) != count:
                raise ValueError(f"members.{at}.sides should have length {count}, as sides.noise_sds has")
            if (member.mode or 0) >= len(rotations):
                raise ValueError(f"members.{at}.mode should be below {len(rotations)}")
        return self


def from_parameters(parameters: dict[str, Any]) -> "Fleet":
    return Fleet(checked(Parameters, parameters))


class Fleet(Bank):
    """Status and level come from the health index alone."""

    def __init__(self, given: Parameters) -> None:
        self._curve = curve = Curve(*np.array(given.wear_curve).T) if given.wear_curve else None
        shared = {"diffusion_sd": given.diffusion_sd, "noise_sd": given.noise_sd, "limit_sd": given.limit_sd}
        super().__init__(
            [Member(**member.model_dump(exclude={"mode", "sides"}), **shared) for member in given.members],
            limit=float(curve.wear(np.array(given.limit))[0]) if curve else given.limit,
            rising=given.rising,
            horizon=given.horizon,
            age_scale=given.age_scale,
            offset=given.offset,
            parameters=given.plain(),
        )
        self.given, self.limit = given, given.limit
        self.auxiliary_count = count = len(given.sides.axes[0]) if given.sides else 0
        self._auxiliary = _auxiliary_model(given, self._members, count)
        baseline = given.baseline or Baseline(age=0, usual=0, slope=0, limit_sd=0)
        early = baseline.age, self._sign * baseline.usual, baseline.slope, baseline.limit_sd**2
        jump = given.sides.jump if given.sides else math.inf
        self._fleet = one_record(kernels.FleetParameters, self._bank[0], self.width, *early, jump)
        scratch = np.empty(self.width), np.empty(len(self.members), kernels.LIKELIHOOD)
        self._tables = self._fleet, self._members, self._auxiliary, *scratch
        self._plain = not count and given.baseline is None
        if not self._plain:
            sums = 2 * count + len(self._auxiliary.trends) * (2 + count) if count else 0
            self.width += kernels.TOTALS_WIDTH + sums
            self._prior = np.pad(self._prior, (0, self.width - len(self._prior)))

    def _update(self, arrays: Arrays) -> None:
        if self._curve is not None:
            batch = Batch(*arrays)
            values, variances = batch.values.copy(), batch.added_variances.copy()
            values[:, 0], slopes = self._curve.wear(values[:, 0])
            variances[:, 0] *= slopes**2
            limits = self._wear(batch.limits)
            arrays = tuple(batch._replace(values=values, added_variances=variances, limits=limits))
        super()._update(arrays)
        if not self._plain:
            kernels.accumulate(self._fleet, self._auxiliary.noise_sds, self._auxiliary.trends, arrays)

    def _wear(self, limits: Floats) -> Floats:
        return self._curve.wear(limits)[0] if self._curve and len(limits) else limits

    def _to_signal(self, levels: Floats, beliefs: Floats) -> Floats:
        return levels if self._curve is None else self._curve.signal(levels)

    def _fill_mixtures(self, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
        if self._plain:
            super()._fill_mixtures(beliefs, self._wear(limits), components, ends)
        else:
            kernels.fill_fleet_mixtures(self._tables, beliefs, self._wear(limits), components, ends)


def _auxiliary_model(given: Parameters, members: Records, count: int) -> kernels.AuxiliaryModel:
    sign = 1.0 if given.rising else -1.0
    shapes = [(member.power, member.exponent) for member in given.members]
    _, firsts, trend_of = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
    priors = []
    for member in given.members:
        for start, rate, start_sd, rate_sd, correlation, on_start, on_rate in member.sides or ():
            state = start, rate, start_sd**2, correlation * start_sd * rate_sd, rate_sd**2
            priors.append((state, sign * on_start, sign * on_rate))
    return kernels.AuxiliaryModel(
        noise_sds=np.array(given.sides.noise_sds if given.sides else (), dtype=np.float64),
        trends=members[firsts],
        axes=np.array(given.sides.axes) if given.sides else np.empty((1, 0, 0)),
        trend_of=trend_of.ravel().astype(np.int64),
        mode_of=np.array([member.mode or 0 for member in given.members], dtype=np.int64),
        rates=sign * np.array([member.rate for member in given.members]),
        priors=np.array(priors, record_dtype(kernels.AuxiliaryPrior)).reshape(len(members), count),
    )
