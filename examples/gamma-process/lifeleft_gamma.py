"""A stationary gamma process, for wear that only grows.

The wear over a span t has a gamma distribution with the shape `shape_rate`·t and the scale `scale`.
The sensor adds normal noise of `noise_sd`, so readings may fall though the wear does not.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lifeleft.kinds import DeviceHistory, ModelKind

Floats = NDArray[np.float64]

# Gauss-Hermite quadrature, to average over the uncertain level.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(3)
UNSEEN_NOISE = 0.1  # of the deviation of an increment, where a history never falls and so shows no noise


class GammaProcess(ModelKind):
    """A belief is the mean and variance of the level, and the least that the level can be.

    A falling signal is negated, so that wear always raises the level.
    """

    name = "gamma"
    belief_size = 3

    def __init__(self, parameters: Mapping[str, Any], rising: bool) -> None:
        super().__init__(parameters, rising)
        for key in ("shape_rate", "scale", "noise_sd"):
            if not (isinstance(parameters[key], int | float) and parameters[key] > 0):
                raise ValueError(f"{key} should be a number above 0")
        self.shape_rate: float = parameters["shape_rate"]
        self.scale: float = parameters["scale"]
        self.noise: float = parameters["noise_sd"] ** 2
        self.sign = 1.0 if rising else -1.0

    @classmethod
    def fit(cls, history: Sequence[DeviceHistory], limit: float, rising: bool) -> dict[str, float]:
        spans = [np.diff(device.ages) for device in history]
        gains = [np.diff(device.readings) * (1 if rising else -1) for device in history]
        follows = np.concatenate([np.arange(len(each)) > 0 for each in spans])
        span, gain = np.concatenate(spans), np.concatenate(gains)
        if len(span) < 3 or not gain.sum() > 0:
            raise ValueError("it needs at least three increments, and a signal that moves toward the limit")
        rate = gain.sum() / span.sum()
        if np.allclose(gain / gain.mean(), span / span.mean()):
            raise ValueError("the wear is exactly steady, so there is no scatter to fit")
        if (gain > 0).all() and (span > 0).all():
            scale = _exact_scale(span, gain, rate)
            noise_sd = UNSEEN_NOISE * math.sqrt(scale * gain.mean())
        else:
            scale, noise_sd = _scale_and_noise(rate * span, gain, follows)
        return {"shape_rate": rate / scale, "scale": scale, "noise_sd": noise_sd}

    def prior(self, age: float, reading: float) -> Floats:
        level, sd = self.sign * reading, 100 * math.sqrt(self.noise)
        return np.array([level, sd**2, level - 3 * sd])

    def predict(self, belief: Floats, age: float, elapsed: float) -> Floats:
        wear = self.shape_rate * elapsed * self.scale
        belief[0] += wear
        belief[1] += wear * self.scale
        return belief

    def expected_reading(self, belief: Floats) -> tuple[float, float]:
        return self.sign * belief[0], math.sqrt(belief[1] + self.noise)

    def update(self, belief: Floats, reading: float) -> Floats:
        """A Kalman update. A low reading can correct an earlier error, but it cannot undo wear."""
        level, variance, least = belief
        gain = variance / (variance + self.noise)
        level, variance = max(level + gain * (self.sign * reading - level), least), gain * self.noise
        return np.array([level, variance, max(least, level - 3 * math.sqrt(variance))])

    def life_distribution(self, belief: Floats, age: float, limit: float) -> Callable[[Floats], Floats]:
        """The device has failed by a given age exactly if the wear until then exceeds its margin."""
        margins = (self.sign * limit - belief[0] - NODES[:, None] * math.sqrt(belief[1])) / self.scale

        def failure_probability(lives: Floats) -> Floats:
            passed = np.where(margins > 0, special.gammaincc(self.shape_rate * lives, margins), 1.0)
            return np.asarray(WEIGHTS @ passed / WEIGHTS.sum())

        return failure_probability


def _exact_scale(span: Floats, gain: Floats, rate: float) -> float:
    """Maximum likelihood. The best mean rate is the plain one, which leaves one equation for the scale."""
    from scipy.optimize import brentq  # the running agent does not need it

    def score(log_scale: float) -> float:
        scale = math.exp(log_scale) * gain.mean()
        return float(span @ (np.log(gain / scale) - special.digamma(rate * span / scale)))

    return float(math.exp(brentq(score, -25, 15, xtol=1e-12)) * gain.mean())


def _scale_and_noise(expected: Floats, gain: Floats, follows: NDArray[np.bool_]) -> tuple[float, float]:
    """A gamma likelihood is zero where a reading falls or repeats, so this uses a normal one.

    Two increments in a row share the noise of one reading, so their covariance is tridiagonal.
    """
    from scipy import linalg, optimize

    unit = float(np.std(gain - expected))
    residuals, shares = (gain - expected) / unit, expected / expected.mean()

    def loss(logs: Floats) -> float:
        process, noise = np.exp(logs)
        factor = linalg.cholesky_banded([-noise * follows, process * shares + 2 * noise])
        solved = linalg.cho_solve_banded((factor, False), residuals)
        return float(np.log(factor[1]).sum() + residuals @ solved / 2)

    process, noise = np.exp(optimize.minimize(loss, [-1.0, -1.0], bounds=[(-12, 3)] * 2).x)
    return process * unit**2 / expected.mean(), max(math.sqrt(noise), UNSEEN_NOISE) * unit
