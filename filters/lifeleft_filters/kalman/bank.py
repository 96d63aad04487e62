"""A bank of drift filters, each with its own shape and prior, weighted by how well it has predicted."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Measurements, Settings, Steps, blank_steps, device_limits
from lifeleft_filters.kalman.bank_kernels import STEP_WIDTH, lay_out_bank, update_bank
from lifeleft_filters.kalman.belief import HEADER, HORIZON, LEVEL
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
    wear_diffusion_sd: float = 0.0  # a second wander, whose clock is Λ instead of age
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
        super().__init__(limit, rising, offset, len(members))
        self.members = tuple(members)
        self.horizon = horizon
        self.age_scale = age_scale
        self._parameters = parameters or {}
        self._courses = np.array([self._course(member) for member in members], dtype=np.float64)
        priors = np.array([_prior(member, self._sign) for member in members], dtype=np.float64)
        if not (np.isfinite(priors).all() and np.isfinite(self._courses).all() and priors[:, 0].sum() > 0):
            raise ModelError("the model's parameters are too large, or are not numbers")
        priors[:, 0] /= priors[:, 0].sum()
        self._fresh = np.concatenate([np.zeros(HEADER), priors.ravel()])
        self._fresh[LEVEL], self._fresh[HORIZON] = math.nan, horizon
        start = float(priors[:, 0] @ priors[:, 1])
        self._settings = np.array([self._sign, self._offset, 1 / age_scale, self._limit_level, start])
        self.width = len(self._fresh)

    def prior(self) -> Floats:
        return self._fresh.copy()

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        steps, limits = blank_steps(measurements, self.width), device_limits(settings, measurements.rows)
        room = np.empty((len(self.members), STEP_WIDTH))
        update_bank(self._courses, self._settings, beliefs, measurements, limits, room, steps)
        return steps

    def parameters(self) -> dict[str, Any]:
        return dict(self._parameters)

    def _lay_out(self, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints) -> None:
        lay_out_bank(self._courses, self._settings, beliefs, limits, paths, ends)

    def _course(self, member: Member) -> tuple[float, ...]:
        spreads = member.diffusion_sd, member.wear_diffusion_sd, member.noise_sd
        limit = self._sign * member.limit_shift
        return member.power, member.exponent, *(sd * sd for sd in spreads), limit, member.limit_sd**2


def _prior(member: Member, sign: float) -> tuple[float, ...]:
    covariance = member.correlation * member.start_sd * member.rate_sd
    variances = member.start_sd * member.start_sd, covariance, member.rate_sd * member.rate_sd
    return member.weight, sign * member.start, sign * member.rate, *variances
