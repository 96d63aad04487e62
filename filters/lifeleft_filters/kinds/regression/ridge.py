"""Sparse Gaussian-process regression, as ridge regression on radial basis functions.

The rows of one device miss together, so every residual comes from leaving out that whole device.
"""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints

_MOST_CENTRES = 64
_LINEAR_PENALTY = 10.0  # times that of the basis functions, so that the trend far from the data stays mild


class Basis:
    """A constant, the points' own columns, and a Gaussian of unit width around each centre."""

    def __init__(self, points: Floats) -> None:
        self.chosen = _spread_out(points)
        self.centres = points[self.chosen]
        sizes, axes = np.linalg.eigh(self._gaussians(self.centres))
        # In these coordinates the ridge penalty is the Gaussian process's prior.
        self._whitening = (axes / np.sqrt(np.maximum(sizes, 0.0) + 1e-5)) @ axes.T
        self._plain = 1 + points.shape[1]
        self.penalties = np.concatenate(
            [[1e-9], np.full(points.shape[1], _LINEAR_PENALTY), np.ones(len(self.centres))]
        )

    def design(self, points: Floats) -> Floats:
        return np.column_stack([np.ones(len(points)), points, self._gaussians(points) @ self._whitening])

    def unwhitened(self, coefficients: Floats) -> Floats:
        """From those of `design` to those of the Gaussians themselves."""
        return np.append(coefficients[: self._plain], self._whitening @ coefficients[self._plain :])

    def _gaussians(self, points: Floats) -> Floats:
        return np.exp(-0.5 * squared_distances(points, self.centres))


class Solution(NamedTuple):
    coefficients: Floats
    residuals: Floats  # of each row, with its device left out


def squared_distances(points: Floats, centres: Floats) -> Floats:
    products = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T
    return np.asarray(np.maximum(products, 0.0))


def _spread_out(points: Floats) -> Ints:
    """Farthest-point sampling: every point ends near one of those chosen."""
    chosen, distances = list[int](), np.full(len(points), np.inf)
    at = int(np.argmin((points**2).sum(axis=1)))
    while len(chosen) < _MOST_CENTRES and distances[at] > 1e-6:
        chosen.append(at)
        distances = np.minimum(distances, ((points - points[at]) ** 2).sum(axis=1))
        at = int(np.argmax(distances))
    return np.array(chosen, np.int64)


def solve(design: Floats, targets: Floats, weights: Floats, penalties: Floats) -> Floats:
    weighted = design.T * weights
    return np.asarray(np.linalg.solve(weighted @ design + np.diag(penalties), weighted @ targets), np.float64)


def leave_devices_out(
    design: Floats, targets: Floats, weights: Floats, penalties: Floats, devices: Ints
) -> Solution:
    """`devices` rises. A device's residuals without it are (I − H)⁻¹ times those with it."""
    roots = np.sqrt(weights)
    design, targets = design * roots[:, None], targets * roots
    gains = design @ np.linalg.inv(design.T @ design + np.diag(penalties))
    coefficients = targets @ gains
    _, firsts, counts = np.unique(devices, return_index=True, return_counts=True)
    own = np.arange(counts.max()) < counts[:, None]
    rows = np.where(own, firsts[:, None] + np.arange(counts.max()), 0)
    hats = (gains[rows] * own[..., None]) @ (design[rows] * own[..., None]).transpose(0, 2, 1)
    residuals = np.linalg.solve(np.eye(counts.max()) - hats, (targets - design @ coefficients)[rows, None])
    return Solution(coefficients, residuals[own, 0] / roots)
