"""Kind `wiener`: wear at a steady rate that differs from unit to unit, with Brownian process noise.

Chen, Li and Yu, Journal of Shandong University of Science and Technology 36(5), 2017.

Failure ages say how long units last, but not how noisy the sensor is, where a new unit starts, how much
of the scatter in life is process noise, or even that wear is steady. Whatever is not given is left open: the
filter is then a bank of the possibilities, and each device's readings choose among them. Without the
curved ones, the slow start of a crack or a bearing would be read as a very long life.
"""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from lifeleft_filters.core.document import Limited, checked
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kinds.wiener.unanchored import UnanchoredBank

_LIVES_IN_HORIZON = 10
_DIFFUSION_SHARES = (0.005, 0.04, 0.25, 0.9)  # of the variance of life
_CURVATURES = (1.5, 3.0, 5.0)
_LIFE_NODES = (-1.1, 0.0, 1.1)  # in standard deviations of the logarithm of life
# As shares of the distance from a new unit's level to the limit:
_NOISES = (0.002, 0.006, 0.018, 0.05, 0.15)
_START_SPREAD = 0.22
_CURVED_DIFFUSION = 0.15  # over a whole life; it stands in for all the ways a real curve differs


class Parameters(Limited):
    """signal = start + rate·age + diffusion_sd·B(age) + noise, in the user's units.

    `life` and `life_spread` may stand in for the rate and the diffusion: the life at the mean rate, and
    the relative spread of its inverse. Only then may `start` be left out.
    """

    start: float | None = None
    start_sd: float | None = Field(None, ge=0)
    rate: float | None = None
    rate_sd: float | None = Field(None, ge=0)
    start_rate_correlation: float | None = Field(None, ge=-1, le=1)
    diffusion_sd: float | None = Field(None, ge=0)
    life: float | None = Field(None, gt=1e-60, lt=1e60)
    life_spread: float | None = Field(None, gt=0, le=10)
    noise_sd: float | None = Field(None, ge=0)
    limit_sd: float | None = Field(None, ge=0, lt=1e60)
    horizon: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.rate is None) == (self.life is None):
            raise ValueError("needs exactly one of rate and life")
        needs = {
            "rate": ("start", "rate_sd"),
            "life": ("life_spread",),
            "life_spread": ("life",),
            **dict.fromkeys(("rate_sd", "diffusion_sd", "start_rate_correlation"), ("rate",)),
            **dict.fromkeys(("start_sd", "noise_sd", "limit_sd"), ("start",)),
        }
        for key, others in needs.items():
            for other in others:
                if getattr(self, key) is not None and getattr(self, other) is None:
                    raise ValueError(f"{key} needs {other} beside it")
        return self

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        sign = 1 if self.rising else -1
        if self.start is not None and sign * (self.limit - self.start) <= 0:
            raise ValueError(f"start is {self.start:g}, which is already past the limit")
        self.check_rate(self.rate)
        if self.rate_sd == 0 and not self.diffusion_sd:
            raise ValueError("set rate_sd or diffusion_sd above 0; no real unit is known exactly")
        return self


def from_parameters(parameters: dict[str, Any]) -> Bank:
    given = checked(Parameters, parameters)
    # With no start, the unit of level is a device's own first distance to the limit.
    distance = (1.0 if given.rising else -1.0) if given.start is None else given.limit - given.start
    life = given.life or distance / (given.rate or math.nan)
    noises = [share * abs(distance) for share in _NOISES] if given.noise_sd is None else [given.noise_sd]
    if given.rate is not None:
        shapes = [_member_of_rate(given, given.limit - distance, given.rate)]
    else:
        anchored = given.start is not None
        start_spread = _START_SPREAD if given.start_sd is None else given.start_sd / abs(distance)
        shapes = [
            _rescaled(_with_start_spread(member, start_spread), given.limit if anchored else 0.0, distance)
            for member in _members_of_life(life, given.life_spread or math.nan, anchored)
        ]
    limit_sd = given.limit_sd or 0.0
    members = [shape._replace(noise_sd=noise, limit_sd=limit_sd) for shape in shapes for noise in noises]
    return (UnanchoredBank if given.start is None else Bank)(
        members,
        limit=given.limit,
        rising=given.rising,
        horizon=given.horizon or _LIVES_IN_HORIZON * life,
        parameters=given.plain(),
    )


def _member_of_rate(given: Parameters, start: float, rate: float) -> Member:
    sds = given.model_dump(include={"start_sd", "rate_sd", "diffusion_sd"}, exclude_none=True)
    return Member(start, rate, correlation=given.start_rate_correlation or 0.0, **sds)


def _members_of_life(life: float, spread: float, anchored: bool) -> list[Member]:
    """The ways to get from −1 to 0 in such a life, and from further off if the start is not known."""
    shapes = [_straight(life, spread, share, weight=3.0) for share in _DIFFUSION_SHARES]
    lives = [life * math.exp(z * spread) for z in _LIFE_NODES]
    shapes += [_curved(each, spread, curvature) for curvature in _CURVATURES for each in lives]
    if anchored:
        return shapes
    # A device that is first seen late in life was further from the limit when it was new.
    late = [_straight(life, spread, share, weight=1.0) for share in _DIFFUSION_SHARES[1::2]]
    shapes += [_rescaled(member, 0.0, times) for member in late for times in (2.0, 4.0, 8.0)]
    return shapes + [_rescaled(_curved(life, 2 * spread, curvature), 0.0, 2.5) for curvature in _CURVATURES]


def _straight(life: float, spread: float, diffusion_share: float, weight: float) -> Member:
    rate_sd = spread * math.sqrt(1 - diffusion_share) / life
    diffusion_sd = spread * math.sqrt(diffusion_share / life)
    return Member(-1.0, 1 / life, rate_sd=rate_sd, diffusion_sd=diffusion_sd, weight=weight)


def _curved(life: float, spread: float, curvature: float) -> Member:
    """Wear that ends e^curvature times as fast as it starts. Its rate covers the lives near `life`."""
    rate = curvature / life / math.expm1(curvature)
    rate_sd = rate * min(0.5 * spread * curvature / -math.expm1(-curvature), 0.5)
    diffusion_sd = _CURVED_DIFFUSION * math.sqrt(rate)
    return Member(-1.0, rate, exponent=curvature / life, rate_sd=rate_sd, wear_diffusion_sd=diffusion_sd)


def _with_start_spread(member: Member, share: float) -> Member:
    """A unit that starts further from the limit is faster by as much, since it is the life that is known."""
    rate_sd = math.hypot(member.rate_sd, share * member.rate)
    return member._replace(
        start_sd=share * -member.start, rate_sd=rate_sd, correlation=-share * member.rate / rate_sd
    )


def _rescaled(member: Member, limit: float, distance: float) -> Member:
    """Moves a member that ends at 0 to end at `limit`, and multiplies its levels by `distance`."""
    return member._replace(
        start=limit + distance * member.start,
        rate=distance * member.rate,
        start_sd=abs(distance) * member.start_sd,
        rate_sd=abs(distance) * member.rate_sd,
        diffusion_sd=abs(distance) * member.diffusion_sd,
        wear_diffusion_sd=abs(distance) * member.wear_diffusion_sd,
    )
