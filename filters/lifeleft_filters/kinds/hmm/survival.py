"""Survival under a Weibull hazard that a hidden state multiplies (Shang, Li, Liu and Sheng, 2012).

The hazard in state i is (β/η)·(t/η)^(β−1)·e^(γ·i). The state holds for a period, then moves by P.
`mass[i]` is the chance to be alive and in state i, so one period is mass ← (mass ∘ r_k)·P.

Products of those steps are kept for aligned runs of 1, 2, 4, ... periods, as a binary heap. Any
stretch of life is then a handful of runs, however many periods it holds.
"""

import math
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.jit import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_MOST_PERIODS = 8192
_BARE_MOVE = 0  # the heap has no run 0, so P itself is kept there
ON_TIME = 1e-9  # in periods: 0.3 / 0.1 is just short of 3


class Chain(NamedTuple):
    """Run `periods + k` is period k, and run j joins runs 2j and 2j + 1. Past them the state stays put."""

    period: float
    shape: float
    scale: float
    periods: int
    oldest: float  # an age that no device should reach; one that does is taken to age no further
    risks: Floats  # e^(γ·i)
    moves: Floats  # [run, i, j]: the chance to outlive the run from state i, and then be in state j
    survivals: Floats  # [run, i]: the same, in any state
    areas: Floats  # [run, i]: the mean time alive within the run


def tabulate(period: float, shape: float, scale: float, effect: float, transitions: Floats) -> Chain:
    """Tabulate twice as many periods as any device could live."""
    risks = np.exp(effect * np.arange(len(transitions)))
    periods = 16
    while True:
        moves = _runs(period, shape, scale, risks, transitions, periods)
        enough = moves[2:4].sum(axis=2).max() < 1e-9
        if enough or periods == _MOST_PERIODS:
            break
        periods *= 2
    if moves[1, 0] @ np.minimum(periods * (1 - transitions.diagonal()), 1) > 0.05:
        raise ModelError(
            f"a period of {period:g} is too short: devices would still be changing state after "
            f"{periods} periods; use a longer one"
        )
    areas = np.zeros(moves.shape[:2])
    _period_areas(risks, period, shape, scale, np.empty(1), areas[periods:])
    for first in _levels(periods):
        early, late = slice(2 * first, 4 * first, 2), slice(2 * first + 1, 4 * first, 2)
        areas[first : 2 * first] = areas[early] + np.einsum("rij,rj->ri", moves[early], areas[late])
    oldest = period * periods / 2 if enough else math.inf
    return Chain(period, shape, scale, periods, oldest, risks, moves, moves.sum(axis=2), areas)


def _runs(
    period: float, shape: float, scale: float, risks: Floats, transitions: Floats, periods: int
) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        worn = np.nan_to_num(np.diff((np.arange(periods + 1) * period / scale) ** shape), nan=np.inf)
        outlives = np.exp(-np.outer(worn, risks))
    moves = np.empty((2 * periods, *transitions.shape))
    moves[_BARE_MOVE], moves[periods:] = transitions, outlives[:, :, None] * transitions
    for first in _levels(periods):
        moves[first : 2 * first] = moves[2 * first : 4 * first : 2] @ moves[2 * first + 1 : 4 * first : 2]
    return moves


def _levels(periods: int) -> list[int]:
    """The first run of each level of the heap above the single periods, from the bottom up."""
    return [periods >> height for height in range(1, periods.bit_length())]


@kernel
def _period_of(age: float, period: float, periods: int) -> int:
    return int(min(age / period + ON_TIME, periods))


@kernel
def _counted_age(age: float, period: float, oldest: float) -> float:
    return age if age <= oldest else oldest + age % period


@kernel
def _wear(age: float, shape: float, scale: float) -> float:
    """The cumulative hazard of state 0, (t/η)^β."""
    return min(math.pow(age / scale, shape), 1e300)


@kernel
def _time_to_wear(age: float, worn: float, more: float, shape: float, scale: float) -> float:
    if worn > more:
        return age * math.expm1(math.log1p(more / worn) / shape)
    return max(scale * math.pow(worn + more, 1 / shape) - age, 0.0)


@kernel
def _thin(mass: Floats, risks: Floats, more: float) -> None:
    if more > 0:
        for i in range(len(risks)):
            mass[i] *= math.exp(-risks[i] * more)


@kernel
def _move(mass: Floats, moves: Floats, run: int) -> None:
    # In place, from the last state down: no state is reached from a later one.
    for j in range(moves.shape[2] - 1, -1, -1):
        arriving = 0.0
        for i in range(j + 1):
            arriving += mass[i] * moves[run, i, j]
        mass[j] = arriving


@kernel
def _weigh(mass: Floats, table: Floats, run: int) -> float:
    total = 0.0
    for i in range(table.shape[1]):
        total += mass[i] * table[run, i]
    return total


@kernel
def _longest_run(first: int, last: int, periods: int) -> int:
    """The length of the longest stored run that starts at period `first` and ends by `last`."""
    length = first & -first if first else periods
    while first + length > last:
        length >>= 1
    return length


@kernel
def _stay(mass: Floats, risks: Floats, shape: float, scale: float, age: float, until: float) -> float:
    """Thin `mass` from `age` to `until` with no change of state, and return the mean time alive.

    Gauss-Legendre panels are cut short where the hazard is high, or bends as it does near age 0.
    """
    area, worn = 0.0, _wear(age, shape, scale)
    while age < until:
        fastest = 0.0
        for i in range(len(risks)):
            if mass[i] > 1e-12:
                fastest = max(fastest, risks[i])
        if fastest == 0:
            break
        step = min(until - age, _time_to_wear(age, worn, 2 / fastest, shape, scale))
        step = min(step, age * min(3 / shape, 2.0) if age > 0 else step * 1e-4)
        for node in range(len(_NODES)):
            more = _wear(age + step * _NODES[node], shape, scale) - worn
            for i in range(len(risks)):
                area += step * _WEIGHTS[node] * mass[i] * math.exp(-risks[i] * more)
        age = until if step == until - age else age + step
        more = _wear(age, shape, scale) - worn
        # Far beyond any life, a step is lost in rounding the age.
        _thin(mass, risks, more if more > 0 or worn < 1 / fastest else 2 / fastest)
        worn += more
    return area


@kernel
def carry(chain: Chain, mass: Floats, age: float, ahead: float, timed: bool) -> float:
    """Carry `mass` from `age` to `ahead` later. If `timed`, return the mean time alive on the way."""
    period, shape, scale, periods, oldest, risks, moves, _, areas = chain
    age = _counted_age(age, period, oldest)
    until = age + ahead
    now, last = _period_of(age, period, periods), _period_of(until, period, periods)
    area = 0.0
    while True:
        end = until if now == last else (now + 1) * period
        if timed:
            area += _stay(mass, risks, shape, scale, age, end)
        elif end > age:
            _thin(mass, risks, _wear(end, shape, scale) - _wear(age, shape, scale))
        if now == last:
            return area
        _move(mass, moves, _BARE_MOVE)
        now += 1
        while now < last:
            length = _longest_run(now, last, periods)
            run = (periods + now) // length
            area += _weigh(mass, areas, run)
            _move(mass, moves, run)
            now += length
        age = now * period


@kernel
def _wear_to_reach(mass: Floats, risks: Floats, survival: float) -> float:
    """Solve Σ mass·e^(−risk·h) = survival. Its logarithm is convex, so Newton never overshoots."""
    more = 0.0
    for _ in range(60):
        alive = slope = 0.0
        for i in range(len(risks)):
            share = mass[i] * math.exp(-risks[i] * more) if more > 0 else mass[i]
            alive += share
            slope += share * risks[i]
        gap = math.log(alive / survival)
        if not gap > 0:
            break
        more += gap * alive / slope
        if gap < 1e-6:
            break
    return more


@kernel
def percentiles(chain: Chain, mass: Floats, age: float, probabilities: Floats, lives: Floats) -> None:
    """Write the lives at ascending `probabilities` into `lives`. Uses up `mass`."""
    period, shape, scale, periods, oldest, risks, moves, survivals, _ = chain
    age = _counted_age(age, period, oldest)
    now, start = _period_of(age, period, periods), age
    worn = _wear(age, shape, scale)
    rest, outlives, leaving = 0.0, 0.0, now < periods
    if leaving:
        rest = _wear((now + 1) * period, shape, scale) - worn
        for i in range(len(risks)):
            outlives += mass[i] * math.exp(-risks[i] * rest)
    for column in range(len(probabilities)):
        survival = 1 - probabilities[column]
        if leaving and outlives > survival:
            _thin(mass, risks, rest)
            _move(mass, moves, _BARE_MOVE)
            now, leaving = now + 1, False
            start = now * period
        if start > age:
            now = _last_period_above(mass, moves, survivals, now, periods, survival)
            start = now * period
            worn = _wear(start, shape, scale)
        more = _wear_to_reach(mass, risks, survival)
        lives[column] = start - age + _time_to_wear(start, worn, more, shape, scale)


@kernel
def _last_period_above(
    mass: Floats, moves: Floats, survivals: Floats, now: int, periods: int, survival: float
) -> int:
    """Carry `mass` over whole periods for as long as more than `survival` of it is left."""
    longest = periods
    while now < periods and longest:
        length = min(now & -now, longest)
        run = (periods + now) // length
        if _weigh(mass, survivals, run) > survival:
            _move(mass, moves, run)
            now += length
        else:
            longest = length >> 1
    return now


@kernel
def _period_areas(
    risks: Floats, period: float, shape: float, scale: float, mass: Floats, out: Floats
) -> None:
    """The mean time alive within each period, from each state."""
    for k in range(out.shape[0]):
        for i in range(len(risks)):
            mass[0] = 1.0
            out[k, i] = _stay(mass, risks[i : i + 1], shape, scale, k * period, (k + 1) * period)
