"""A bank of Kalman filters, each with its own shape and prior, weighted by how well it has predicted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.records import Records, one_record, record_dtype
from lifeleft_filters.kalman import bank_kernels as kernels
from lifeleft_filters.kalman.batch import Arrays
from lifeleft_filters.kalman.belief import HEADER_WIDTH, HORIZON
from lifeleft_filters.kalman.forecaster import Forecaster


class Member(NamedTuple):
    """level = start + rate·Λ(age/age_scale) + diffusion_sd·B(age), read with an error of `noise_sd`.

    Λ(t) = (e^(exponent·t^power) − 1)/exponent, which is t^power at exponent 0. A falling signal has a
    negative rate.
    """

    start: float
    rate: float
    power: float = 1.0
    exponent: float = 0.0
    start_sd: float = 0.0
    rate_sd: float = 0.0
    correlation: float = 0.0  # of start and rate
    diffusion_sd: float = 0.0
    wear_diffusion_sd: float = 0.0  # more process noise, which grows with Λ instead of age
    noise_sd: float = 0.0
    limit_shift: float = 0.0  # this member's limit less the bank's
    limit_sd: float = 0.0
    weight: float = 1.0


class Bank(Forecaster):
    """A `Filter`. Neighbouring members of the same power and exponent share some of their work."""

    def __init__(
        self,
        members: Sequence[Member],
        *,
        limit: float,
        rising: bool,
        horizon: float,
        age_scale: float = 1.0,
        offset: float | None = None,
        parameters: dict[str, Any] | None = None,
    ) -> None:
        """With an `offset` the members describe ln(signal − offset); the limit is always a signal.

        `parameters` is what the kind that built the bank wants in its model file.
        """
        width = HEADER_WIDTH + len(members) * kernels.MEMBER_WIDTH
        super().__init__(limit, rising, offset, width, len(members))
        self.members, self.horizon = tuple(members), horizon
        self._parameters = parameters or {}
        table = np.array([_parameters(member, self._sign) for member in members], dtype=np.float64)
        priors = np.array([_prior(member, self._sign) for member in members], dtype=np.float64)
        weights, starts = priors[:, 0], priors[:, 1]
        if not (np.isfinite(priors).all() and np.isfinite(table).all() and weights.sum() > 0):
            raise ModelError("the model's parameters are too large, or are not numbers")
        weights /= weights.sum()
        self._prior[HORIZON], self._prior[HEADER_WIDTH:] = horizon, priors.ravel()
        self._members = table.ravel().view(record_dtype(kernels.MemberParameters))
        self._bank = one_record(kernels.BankParameters, self._scale[0], 1 / age_scale, weights @ starts)

    def _update(self, arrays: Arrays) -> None:
        kernels.update_bank(self._bank, self._members, arrays)

    def _fill_mixtures(self, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
        kernels.fill_bank_mixtures(self._bank, self._members, beliefs, limits, components, ends)


def _parameters(member: Member, sign: float) -> tuple[float, ...]:
    variances = (sd * sd for sd in (member.diffusion_sd, member.wear_diffusion_sd, member.noise_sd))
    return (
        member.power,
        member.exponent,
        *variances,
        sign * member.limit_shift,
        member.limit_sd**2,
        *[0.0] * 5,
    )


def _prior(member: Member, sign: float) -> tuple[float, ...]:
    covariance = member.correlation * member.start_sd * member.rate_sd
    variances = member.start_sd * member.start_sd, covariance, member.rate_sd * member.rate_sd
    return member.weight, sign * member.start, sign * member.rate, *variances
