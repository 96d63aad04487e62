"""Baum-Welch for a chain whose state also sets the hazard, so that surviving and failing are evidence too."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.hmm.periods import Periods
from lifeleft_filters.kinds.hmm.smoother import smooth

_ITERATIONS = 200
_TOLERANCE = 2e-5  # gain in log-likelihood a reading
_PSEUDO_COUNT = 0.01  # keeps what was never seen unlikely, but possible
_LARGEST_LOG_RISK = 30.0


@dataclass(frozen=True)
class ChainEstimate:
    """Ages are in the unit of `Periods.intervals`."""

    graded: bool
    initial: Floats
    transitions: Floats
    emissions: Floats  # a row a state: the probability of each grade, or the mean and variance
    shape: float = 1.5
    effect: float = 0.0
    log_rate: float = 0.0  # −β·ln η
    log_likelihood: float = -np.inf


def baum_welch(periods: Periods, graded: bool, guess: Floats) -> ChainEstimate:
    """Iterate from `guess`, the probability of each state in each period, to the nearest likeliest model."""
    count = guess.shape[1]
    follows = np.ones(len(guess) - 1, dtype=np.bool_)
    follows[periods.starts[1:-1] - 1] = False
    pairs = guess[:-1][follows].T @ guess[1:][follows]
    estimate, occupancy = ChainEstimate(graded, np.empty(0), np.empty(0), np.empty(0)), guess.copy()
    readings = periods.sums.sum() if graded else periods.sums[:, 0].sum()
    for _ in range(_ITERATIONS):
        before = estimate.log_likelihood
        estimate = _maximise(periods, occupancy, pairs, estimate)
        logs = _log_likelihoods(periods, estimate, count)
        tops = logs.max(axis=1)
        likelihoods = np.exp(np.maximum(logs - tops[:, None], -200.0))
        total = smooth(
            periods.starts,
            likelihoods,
            estimate.initial,
            estimate.transitions,
            occupancy,
            pairs,
            np.empty(count),
        )
        estimate = replace(estimate, log_likelihood=total + tops.sum())
        if abs(estimate.log_likelihood - before) < _TOLERANCE * readings:
            break
    return estimate


def _log_likelihoods(periods: Periods, estimate: ChainEstimate, count: int) -> Floats:
    """Of all that happened in each period, in each state."""
    if estimate.graded:
        logs = periods.sums @ np.log(estimate.emissions).T
    else:
        means, variances = estimate.emissions.T
        logs = periods.sums @ (
            np.array([means**2 + variances * np.log(2 * np.pi * variances), -2 * means, np.ones(count)])
            / (-2 * variances)
        )
    log_risks = estimate.log_rate + estimate.effect * np.arange(count)
    exposed = np.diff(periods.intervals**estimate.shape, axis=1)
    logs -= exposed[periods.interval_of] * np.exp(log_risks)
    ages = periods.intervals[periods.interval_of[periods.failures], 1:]
    logs[periods.failures] += log_risks + np.log(estimate.shape) + (estimate.shape - 1) * np.log(ages)
    return logs


def _maximise(periods: Periods, occupancy: Floats, pairs: Floats, last: ChainEstimate) -> ChainEstimate:
    count = occupancy.shape[1]
    sums = occupancy.T @ periods.sums
    emissions = _shares(sums) if last.graded else _normal_moments(sums)
    transitions = np.triu(pairs + _PSEUDO_COUNT / count)
    transitions /= transitions.sum(axis=1, keepdims=True)
    initial = _shares(occupancy[periods.starts[:-1]].sum(axis=0))
    return ChainEstimate(last.graded, initial, transitions, emissions, *_fit_hazard(periods, occupancy, last))


def _shares(counts: Floats) -> Floats:
    padded = counts + _PSEUDO_COUNT
    return np.asarray(padded / padded.sum(axis=-1, keepdims=True))


def _normal_moments(sums: Floats) -> Floats:
    """One reading's worth of the pooled variance stops a state from shrinking onto a few equal readings."""
    counts = sums[:, 0] + 1e-9
    means = sums[:, 1] / counts
    squares = np.maximum(sums[:, 2] - counts * means**2, 0.0)
    pooled = max(squares.sum() / counts.sum(), 1e-4)
    return np.column_stack([means, (squares + pooled) / (counts + 1)])


def _fit_hazard(periods: Periods, occupancy: Floats, last: ChainEstimate) -> tuple[float, float, float]:
    """The Weibull likelihood with censoring and late entry; the scale has a closed form given the rest."""
    count, failures = occupancy.shape[1], len(periods.failures)
    states = np.arange(count) / (count - 1)
    exposure = np.column_stack(
        [np.bincount(periods.interval_of, column, len(periods.intervals)) for column in occupancy.T]
    )
    log_ages = np.log(np.maximum(periods.intervals, 1e-300))
    log_lives = log_ages[periods.interval_of[periods.failures], 1].sum()
    failed_state = (occupancy[periods.failures] @ states).sum()

    def cumulative_hazard(shape: float, reach: float) -> tuple[float, float, float]:
        """The total over all periods, and its derivatives."""
        powers, risks = periods.intervals**shape, np.exp(reach * states)
        exposed, weights = np.diff(powers, axis=1)[:, 0], exposure @ risks
        by_shape = np.diff(powers * log_ages, axis=1)[:, 0]
        return exposed @ weights + 1e-300, by_shape @ weights, exposed @ exposure @ (risks * states)

    def cost(point: Floats) -> tuple[float, Floats]:
        # The weak priors, ln β ~ N(ln 1.5, 1) and γ·(n − 1) ~ N(0, 10²), matter only with few failures.
        shape, reach, off = np.exp(point[0]), point[1], point[0] - np.log(1.5)
        total, by_shape, by_reach = cumulative_hazard(shape, reach)
        value = failures * (np.log(total) - point[0]) - shape * log_lives - reach * failed_state
        slopes = [
            failures * (shape * by_shape / total - 1) - shape * log_lives + off,
            failures * by_reach / total - failed_state + reach / 100,
        ]
        return float(value + off**2 / 2 + reach**2 / 200), np.array(slopes)

    start = np.array([np.log(last.shape), last.effect * (count - 1)])
    bounds = [(np.log(0.3), np.log(20.0)), (0.0, _LARGEST_LOG_RISK)]
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    shape = float(np.exp(best[0]))
    return shape, float(best[1] / (count - 1)), float(np.log(failures / cumulative_hazard(shape, best[1])[0]))
