"""Fault modes, told apart by which way the auxiliary indices move, and each mode's priors for them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.kinds.fleet.population import Priors, node_covariance, node_mean

_FEWEST_IN_MODE = 12
_LEAST_GAIN = 1.5  # times the Bayesian information criterion's penalty, since every mode costs memory


class AuxiliaryPrior(NamedTuple):
    """Along `axes`, each index's start and its rate relative to the health index's, given the traits."""

    axes: Floats
    centre: Floats  # of the traits
    coefficients: Floats  # of 1 and the traits' departures, for the starts and then the ratios
    covariance: Floats

    def priors(self, members: Priors, widening: float) -> Floats:
        """A `model.AuxiliaryPriorPart` for each member and auxiliary index."""
        means = self.coefficients[0] + (members.traits - self.centre) @ self.coefficients[1:]
        starts, ratios = np.split(means, 2, axis=2)
        own = members.rates[:, :, None]
        rates = ratios * own
        couplings = [node_covariance(part, own) / node_covariance(own, own) for part in (starts, rates)]
        start_rest, rate_rest = starts - couplings[0][:, None] * own, rates - couplings[1][:, None] * own
        start_variances, ratio_variances = np.split(np.diag(self.covariance), 2)
        start_sds = np.sqrt(node_covariance(start_rest, start_rest) + start_variances)
        rate_sds = np.sqrt(node_covariance(rate_rest, rate_rest) + ratio_variances * node_mean(own**2))
        start_ratio = np.diag(self.covariance, len(self.axes))
        joint = node_covariance(start_rest, rate_rest) + start_ratio * node_mean(own)
        spreads = widening * start_sds, widening * rate_sds, np.clip(joint / (start_sds * rate_sds), -1, 1)
        columns = node_mean(starts), node_mean(rates), *spreads, *couplings
        return np.stack(columns, axis=-1)


def fit_auxiliary_prior(starts: Floats, ratios: Floats, traits: Floats) -> AuxiliaryPrior:
    """A row a failed device. `traits` are its shape, ln life and start."""
    count, size = starts.shape
    centre = traits.mean(axis=0)
    design = np.column_stack([np.ones(count), traits - centre])
    normal = design.T @ design
    normal[1:, 1:] += np.diag(np.diag(normal)[1:] * 4 / count + 1e-9)
    observed = np.hstack([starts, ratios])
    coefficients = np.linalg.solve(normal, design.T @ observed)
    residuals = observed - design @ coefficients
    covariance = residuals.T @ residuals / max(count - 4, 1) * (1 + 4 / count)
    covariance += np.diag(np.diag(covariance) / count + 0.01)
    axes = np.linalg.eigh(covariance[:size, :size] + covariance[size:, size:])[1].T
    both = np.kron(np.eye(2), axes)
    return AuxiliaryPrior(axes, centre, coefficients @ both.T, both @ covariance @ both.T)


def find_modes(features: Floats, most: int) -> Ints:
    """Each row's mode, by splitting for as long as a mixture of normals clearly gains by it."""
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    count, size = features.shape
    penalty = _LEAST_GAIN * np.log(count) * (size + 1) * (size + 2) / 4
    best, labels = _hard_em(features, np.zeros(count, dtype=np.int64))
    for modes in range(1, most):
        splits = []
        for mode in range(modes):
            own = features - features[labels == mode].mean(axis=0)
            for direction in np.linalg.svd(own[labels == mode], full_matrices=False)[2][:3]:
                splits.append(
                    _hard_em(features, np.where((labels == mode) & (own @ direction > 0), modes, labels))
                )
        likelihood, found = max(splits, key=lambda split: split[0])
        if not likelihood > best + penalty or found.max() < modes:
            break
        best, labels = likelihood, found
    return labels


def _hard_em(features: Floats, labels: Ints) -> tuple[float, Ints]:
    """Move each row to its likeliest normal until none moves; the log-likelihood, and the labels."""
    modes = int(labels.max()) + 1
    for _ in range(20):
        if np.bincount(labels, minlength=modes).min() < _FEWEST_IN_MODE:
            return -np.inf, labels
        densities = np.column_stack(
            [_log_density(features, features[labels == mode]) for mode in range(modes)]
        )
        before, labels = labels, densities.argmax(axis=1)
        if (before == labels).all():
            break
    return float(special.logsumexp(densities, axis=1).sum()), before


def _log_density(features: Floats, members: Floats) -> Floats:
    moves = members - members.mean(axis=0)
    root = np.linalg.cholesky(moves.T @ moves / len(members) + 1e-3 * np.eye(features.shape[1]))
    scores = np.linalg.solve(root, (features - members.mean(axis=0)).T)
    return np.asarray(
        np.log(len(members) / len(features)) - np.log(np.diag(root)).sum() - 0.5 * (scores**2).sum(axis=0)
    )
