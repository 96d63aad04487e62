"""The SOAP optimiser (Vyas and others, 2024): Adam along the principal axes of a layer's gradients."""

import numpy as np

from lifeleft_filters.kinds.trend.network import Singles

_MOMENTUM_GAIN, _SQUARES_GAIN = 0.05, 0.01
_COVARIANCES_EVERY, _AXES_EVERY = 4, 40  # steps


class Soap:
    """For one layer."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._momentum, self._squares = np.zeros((2, *shape), np.float32)
        self._covariances = [np.zeros((size, size), np.float32) for size in shape]
        self._axes = [np.eye(size, dtype=np.float32) for size in shape]
        self._steps = 0

    def direction(self, gradient: Singles) -> Singles:
        """Of order one in each weight."""
        self._steps += 1
        if self._steps % _COVARIANCES_EVERY == 0:
            for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
                covariance += _COVARIANCES_EVERY * _SQUARES_GAIN * (side @ side.T - covariance)
        if self._steps % _AXES_EVERY == 0:
            self._turn_axes()
        left, right = self._axes
        turned = left.T @ gradient @ right
        self._momentum += _MOMENTUM_GAIN * (turned - self._momentum)
        self._squares += max(_SQUARES_GAIN, 1 / self._steps) * (turned * turned - self._squares)
        return np.asarray(left @ (self._momentum / (np.sqrt(self._squares) + 1e-7)) @ right.T)

    def _turn_axes(self) -> None:
        """One power iteration, so that the axes stay near those for which the squares were gathered."""
        for side, (covariance, axes) in enumerate(zip(self._covariances, self._axes, strict=True)):
            turned = np.linalg.qr(covariance @ axes + 1e-12 * axes)[0]
            overlap = turned.T @ axes
            if side == 0:
                self._momentum, self._squares = overlap @ self._momentum, overlap**2 @ self._squares
            else:
                self._momentum, self._squares = self._momentum @ overlap.T, self._squares @ overlap.T**2
            self._axes[side] = turned
