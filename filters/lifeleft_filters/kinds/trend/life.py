"""The distribution of remaining life: ln(life) is linear in logit(probability) between the quantiles."""

import math

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.belief import limit_level
from lifeleft_filters.kalman.status import DEGRADING, FAILED, LEARNING, STEADY
from lifeleft_filters.kinds.trend.layout import QUANTILES, Belief, Posterior, belief_of
from lifeleft_filters.kinds.trend.network import MEDIAN, Network, infer

_LOGITS = np.log(np.array(QUANTILES) / (1 - np.array(QUANTILES)))
_NODES = np.linspace(-9, 9, 73)  # logits, over which the mean is summed
_NODE_WEIGHTS = np.cosh(_NODES / 2) ** -2 / (np.cosh(_NODES / 2) ** -2).sum()


@kernel
def _extended(x: float, xs: Floats, ys: Floats) -> float:
    """Linear interpolation, which goes on past both ends."""
    at = 1
    while at < len(xs) - 1 and xs[at] < x:
        at += 1
    return float(ys[at - 1] + (x - xs[at - 1]) * (ys[at] - ys[at - 1]) / (xs[at] - xs[at - 1]))


@kernel
def _posterior(belief: Belief, limit: float, network: Network) -> Posterior:
    """The stored one. If the limit has been changed since, it is moved by the network's own difference."""
    if limit == belief.posterior.limit or belief.unconfirmed:
        return belief.posterior
    before = infer(belief, belief.posterior.limit, network).log_lives[MEDIAN]
    moved = infer(belief, limit, network)
    shift = moved.log_lives[MEDIAN] - before
    for at in range(len(QUANTILES)):
        moved.log_lives[at] = belief.posterior.log_lives[at] + shift
    return moved


@entry_kernel
def fill_cdf(
    scales: Records, beliefs: Floats, limits: Floats, network: Network, within: Floats, chances: Floats
) -> None:
    """While `degrading`, wear is taken as given. While `steady`, its probability is a factor."""
    for row in range(len(beliefs)):
        belief = belief_of(beliefs[row])
        status = belief.header.status
        if status != STEADY and status != DEGRADING:
            chances[row, :] = math.nan if status == LEARNING else 1.0
            continue
        posterior = _posterior(belief, limit_level(scales[0], limits, row), network)
        wear = 1.0 if status == DEGRADING else 1.0 / (1.0 + math.exp(min(-posterior.log_odds, 700.0)))
        for column in range(within.shape[1]):
            chances[row, column] = 0.0
            if within[row, column] > 0.0:
                logit = _extended(math.log(within[row, column]), posterior.log_lives, _LOGITS)
                chances[row, column] = wear / (1.0 + math.exp(min(-logit, 700.0)))


@entry_kernel
def fill_lives(
    scales: Records,
    beliefs: Floats,
    limits: Floats,
    network: Network,
    probabilities: Floats,
    horizon: float,
    lives: Floats,
    means: Floats,
) -> None:
    """A `horizon` of NaN is each belief's own. `means` is empty if they are not wanted."""
    for row in range(len(beliefs)):
        belief = belief_of(beliefs[row])
        status, furthest = belief.header.status, belief.header.horizon if math.isnan(horizon) else horizon
        if status == DEGRADING:
            log_lives = _posterior(belief, limit_level(scales[0], limits, row), network).log_lives
            for column, probability in enumerate(probabilities):
                life = _life(math.log(probability / (1.0 - probability)), log_lives)
                lives[row, column] = life if life <= furthest else math.inf
            mean = 0.0
            for node in range(len(_NODES) if len(means) else 0):
                mean += _NODE_WEIGHTS[node] * min(_life(_NODES[node], log_lives), furthest)
        else:
            mean = furthest if status == STEADY else 0.0 if status == FAILED else math.nan
            lives[row, :] = math.inf if status == STEADY else mean
        if len(means):
            means[row] = min(mean, furthest)


@kernel
def _life(logit: float, log_lives: Floats) -> float:
    return math.exp(min(_extended(logit, _LOGITS, log_lives), 700.0))
