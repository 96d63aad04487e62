"""Kind `power`: wear that grows as a power of age, at a rate that differs from unit to unit.

Zheng, Hu, Si, Zhang and Zhang, Acta Automatica Sinica 43(2), 2017.
"""

import math
from typing import Any

from pydantic import Field

from lifeleft_filters.core.document import Limited, checked
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.kalman.bank import Bank, Member

_LIVES_IN_HORIZON = 10


class Parameters(Limited):
    """signal = start + rate·(age/age_scale)^exponent + diffusion_sd·B(age) + noise, in the user's units.

    With an `offset`, all but the limit describe ln(signal − offset).
    """

    start: float = 0.0
    start_sd: float = Field(0.0, ge=0)
    rate: float
    rate_sd: float = Field(0.0, ge=0)
    start_rate_correlation: float = Field(0.0, ge=-1, le=1)
    exponent: float = Field(1.0, ge=0.01, le=50)
    age_scale: float = Field(1.0, gt=0)
    diffusion_sd: float = Field(0.0, ge=0)
    noise_sd: float = Field(0.0, ge=0)
    limit_sd: float = Field(0.0, ge=0, lt=1e60)
    offset: float | None = None
    horizon: float | None = Field(None, gt=0)


def from_parameters(parameters: dict[str, Any]) -> Bank:
    given = checked(Parameters, parameters)
    if not (given.rate_sd or given.diffusion_sd or given.noise_sd):
        raise ModelError("parameters: set rate_sd, diffusion_sd or noise_sd; no real unit is known exactly")
    shared = given.model_dump(include=set(Member._fields) - {"exponent"})
    member = Member(**shared, power=given.exponent, correlation=given.start_rate_correlation)
    return Bank(
        [member],
        limit=given.limit,
        rising=given.rising,
        horizon=given.horizon or _LIVES_IN_HORIZON * _typical_life(given),
        age_scale=given.age_scale,
        offset=given.offset,
        parameters=given.plain(),
    )


def _typical_life(given: Parameters) -> float:
    if given.offset is not None and given.limit <= given.offset:
        raise ModelError(f"parameters.offset should be below the limit, {given.limit:g}")
    gap = (given.limit if given.offset is None else math.log(given.limit - given.offset)) - given.start
    sign = 1 if given.rising else -1
    if sign * gap <= 0:
        raise ModelError(f"parameters.start is {given.start:g}, which is already past the limit")
    given.check_rate(given.rate, "parameters.rate")
    log_life = (math.log(abs(gap)) - math.log(abs(given.rate))) / given.exponent
    return given.age_scale * math.exp(min(max(log_life, -100), 100))
