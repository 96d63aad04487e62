"""Kind `fleet`: a bank of drift filters whose shapes and priors are those of earlier devices."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import Limited, Part, checked
from lifeleft_filters.core.filter import Health, Measurements, Settings, Steps, blank_steps, device_limits
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.bank_kernels import STEP_WIDTH, update_bank
from lifeleft_filters.kinds.fleet.curve import Curve
from lifeleft_filters.kinds.fleet.kernels import FIXED_WIDTH, VERDICT_WIDTH, Extras, gather, lay_out_fleet

Spread = Annotated[float, Field(ge=0, lt=1e100)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
# start, rate, start_sd, rate_sd, their correlation, and how each of the two moves with the member's own rate
SidePrior = tuple[float, float, Spread, Spread, Correlation, float, float]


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
    sides: tuple[SidePrior, ...] | None = None


class Sides(Part):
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
    sides: Sides | None = None
    members: tuple[MemberPart, ...] = Field(min_length=1, max_length=4096)

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if self.wear_curve is not None and self.offset is not None:
            raise ValueError("takes an offset or a wear_curve, not both")
        if self.wear_curve is not None and not (np.diff(self.wear_curve, axis=0) > 0).all():
            raise ValueError("both columns of wear_curve should rise")
        return self

    @model_validator(mode="after")
    def _check_sides(self) -> Self:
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
        self.auxiliary_count = sides = len(given.sides.axes[0]) if given.sides else 0
        self._extras = _extras(given, self.width, sides)
        self._plain = not sides and given.baseline is None
        if not self._plain:
            self.width += FIXED_WIDTH + (2 * sides + len(self._extras.trends) * (2 + sides) if sides else 0)
            self._fresh = np.pad(self._fresh, (0, self.width - len(self._fresh)))

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        steps, limits = blank_steps(measurements, self.width), device_limits(settings, measurements.rows)
        if self._curve is not None:
            values, variances = measurements.values.copy(), measurements.added_variances.copy()
            values[:, 0], slopes = self._curve.wear(values[:, 0])
            variances[:, 0] *= slopes**2
            measurements = measurements._replace(values=values, added_variances=variances)
        room = np.empty((len(self.members), STEP_WIDTH))
        update_bank(self._courses, self._settings, beliefs, measurements, self._on_curve(limits), room, steps)
        if not self._plain:
            gather(self._extras, self._settings, beliefs, *measurements[:4], steps.outcomes, steps.beliefs)
        return steps

    def _on_curve(self, limits: Floats) -> Floats:
        return self._curve.wear(limits)[0] if self._curve and len(limits) else limits

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        found = super().health(beliefs)
        return found if self._curve is None else found._replace(levels=self._curve.signal(found.levels))

    def prediction_band(
        self, belief: Floats, ahead: Floats, settings: np.void | None = None
    ) -> Floats | None:
        cone = super().prediction_band(belief, ahead)
        return cone if cone is None or self._curve is None else self._curve.signal(cone)

    def _lay_out(self, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints) -> None:
        if self._plain:
            super()._lay_out(beliefs, self._on_curve(limits), paths, ends)
        else:
            room = np.empty((1, self._extras.at)), np.empty((len(self.members), VERDICT_WIDTH))
            lay_out_fleet(
                self._extras,
                self._courses.copy(),
                self._settings,
                beliefs,
                self._on_curve(limits),
                *room,
                paths,
                ends,
            )


def _extras(given: Parameters, bank_width: int, sides: int) -> Extras:
    sign = 1.0 if given.rising else -1.0
    courses = [(member.power, member.exponent) for member in given.members]
    trends, trend_of = np.unique(courses, axis=0, return_inverse=True)
    priors = np.array([member.sides or () for member in given.members], dtype=np.float64)
    start, rate, start_sd, rate_sd, correlation, *couplings = priors.reshape(
        len(courses), sides, 7
    ).transpose(2, 0, 1)
    moments = (
        start,
        rate,
        start_sd**2,
        correlation * start_sd * rate_sd,
        rate_sd**2,
        *(sign * np.array(couplings)),
    )
    baseline = given.baseline or Baseline(age=0, usual=0, slope=0, limit_sd=0)
    return Extras(
        at=bank_width,
        early_age=baseline.age,
        usual_start=sign * baseline.usual,
        limit_per_start=baseline.slope,
        own_limit_variance=baseline.limit_sd**2,
        noise_sds=np.array(given.sides.noise_sds if given.sides else (), dtype=np.float64),
        jump=given.sides.jump if given.sides else math.inf,
        trends=np.ascontiguousarray(trends),
        axes=np.array(given.sides.axes) if given.sides else np.empty((1, 0, 0)),
        trend_of=trend_of.ravel().astype(np.int64),
        mode_of=np.array([member.mode or 0 for member in given.members], dtype=np.int64),
        rates=sign * np.array([member.rate for member in given.members]),
        priors=np.ascontiguousarray(np.stack(moments, axis=-1)),
    )
