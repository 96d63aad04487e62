"""Survival under a Weibull hazard that a hidden state multiplies (Shang, Li, Liu and Sheng, 2012).

The hazard in state i is (β/η)·(t/η)^(β−1)·e^(γ·i). The state holds for a period, then moves by P.
`mass[i]` is the probability to be alive and in state i, so one period is mass ← (mass ∘ r_k)·P.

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
_TRANSITIONS = 0  # the heap has no run 0, so P itself is kept there
ON_TIME = 1e-9  # in periods: 0.3 / 0.1 is just short of 3


class Chain(NamedTuple):
    """Run `periods + k` is period k, and run j joins runs 2j and 2j + 1. Past them the state stays put."""

    period: float
    shape: float
    scale: float
    periods: int
    oldest: float  # an age that no device should reach; one that does is taken to age no further
    risks: Floats  # e^(γ·i)
    matrices: Floats  # [run, i, j]: the probability to outlive the run from state i, and then be in state j
    survivals: Floats  # [run, i]: the same, in any state
    areas: Floats  # [run, i]: the mean time alive within the run


def tabulate(period: float, shape: float, scale: float, effect: float, transitions: Floats) -> Chain:
    """Tabulate twice as many periods as any device could live."""
    risks = np.exp(effect * np.arange(len(transitions)))
    periods = 16
    while True:
        matrices = _runs(period, shape, scale, risks, transitions, periods)
        enough = matrices[2:4].sum(axis=2).max() < 1e-9
        if enough or periods == _MOST_PERIODS:
            break
        periods *= 2
    if matrices[1, 0] @ np.minimum(periods * (1 - transitions.diagonal()), 1) > 0.05:
        raise ModelError(
            f"a period of {period:g} is too short: devices would still be changing state after "
            f"{periods} periods; use a longer one"
        )
    areas = np.zeros(matrices.shape[:2])
    period_areas(risks, period, shape, scale, np.empty(1), areas[periods:])
    for first in _levels(periods):
        early, late = slice(2 * first, 4 * first, 2), slice(2 * first + 1, 4 * first, 2)
        areas[first : 2 * first] = areas[early] + np.einsum("rij,rj->ri", matrices[early], areas[late])
    oldest = period * periods / 2 if enough else math.inf
    return Chain(period, shape, scale, periods, oldest, risks, matrices, matrices.sum(axis=2), areas)


def _runs(
    period: float, shape: float, scale: float, risks: Floats, transitions: Floats, periods: int
) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        hazard = np.nan_to_num(np.diff((np.arange(periods + 1) * period / scale) ** shape), nan=np.inf)
        outlives = np.exp(-np.outer(hazard, risks))
    matrices = np.empty((2 * periods, *transitions.shape))
    matrices[_TRANSITIONS], matrices[periods:] = transitions, outlives[:, :, None] * transitions
    for first in _levels(periods):
        children = matrices[2 * first : 4 * first]
        matrices[first : 2 * first] = children[::2] @ children[1::2]
    return matrices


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
def _total_hazard(age: float, shape: float, scale: float) -> float:
    """The cumulative hazard of state 0, (t/η)^β."""
    return min(math.pow(age / scale, shape), 1e300)


@kernel
def _time_to_accumulate(age: float, hazard: float, added: float, shape: float, scale: float) -> float:
    """η·(H + h)^(1/β) − t: how long the cumulative hazard H takes to grow by h."""
    if hazard > added:
        return age * math.expm1(math.log1p(added / hazard) / shape)
    return max(scale * math.pow(hazard + added, 1 / shape) - age, 0.0)


@kernel
def _survive(mass: Floats, risks: Floats, added: float) -> None:
    """mass ← mass ∘ e^(−risk·h)."""
    if added > 0:
        for i in range(len(risks)):
            mass[i] *= math.exp(-risks[i] * added)


@kernel
def _transition(mass: Floats, matrices: Floats, run: int) -> None:
    """mass ← mass·M. In place, from the last state down: no state is reached from a later one."""
    for j in range(matrices.shape[2] - 1, -1, -1):
        arriving = 0.0
        for i in range(j + 1):
            arriving += mass[i] * matrices[run, i, j]
        mass[j] = arriving


@kernel
def _dot(mass: Floats, table: Floats, run: int) -> float:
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
def _integrate(mass: Floats, risks: Floats, shape: float, scale: float, age: float, until: float) -> float:
    """Propagate `mass` from `age` to `until` with no change of state, and return ∫ Σ mass dt.

    Gauss-Legendre panels are cut short where the hazard is high, or bends as it does near age 0.
    """
    area, hazard = 0.0, _total_hazard(age, shape, scale)
    while age < until:
        fastest = 0.0
        for i in range(len(risks)):
            if mass[i] > 1e-12:
                fastest = max(fastest, risks[i])
        if fastest == 0:
            break
        step = min(until - age, _time_to_accumulate(age, hazard, 2 / fastest, shape, scale))
        step = min(step, age * min(3 / shape, 2.0) if age > 0 else step * 1e-4)
        for node in range(len(_NODES)):
            added = _total_hazard(age + step * _NODES[node], shape, scale) - hazard
            for i in range(len(risks)):
                area += step * _WEIGHTS[node] * mass[i] * math.exp(-risks[i] * added)
        age = until if step == until - age else age + step
        added = _total_hazard(age, shape, scale) - hazard
        # Far beyond any life, a step is lost in rounding the age.
        _survive(mass, risks, added if added > 0 or hazard < 1 / fastest else 2 / fastest)
        hazard += added
    return area


@kernel
def propagate(chain: Chain, mass: Floats, age: float, ahead: float, with_mean: bool) -> float:
    """Propagate `mass` from `age` to `ahead` later. If `with_mean`, return ∫ Σ mass dt over that time."""
    period, shape, scale, periods, oldest, risks, matrices, _, areas = chain
    age = _counted_age(age, period, oldest)
    until = age + ahead
    now, last = _period_of(age, period, periods), _period_of(until, period, periods)
    area = 0.0
    while True:
        end = until if now == last else (now + 1) * period
        if with_mean:
            area += _integrate(mass, risks, shape, scale, age, end)
        elif end > age:
            _survive(mass, risks, _total_hazard(end, shape, scale) - _total_hazard(age, shape, scale))
        if now == last:
            return area
        _transition(mass, matrices, _TRANSITIONS)
        now += 1
        while now < last:
            length = _longest_run(now, last, periods)
            run = (periods + now) // length
            area += _dot(mass, areas, run)
            _transition(mass, matrices, run)
            now += length
        age = now * period


@kernel
def _hazard_to_reach(mass: Floats, risks: Floats, survival: float) -> float:
    """Solve Σ mass·e^(−risk·h) = survival. Its logarithm is convex, so Newton never overshoots."""
    added = 0.0
    for _ in range(60):
        alive = slope = 0.0
        for i in range(len(risks)):
            share = mass[i] * math.exp(-risks[i] * added) if added > 0 else mass[i]
            alive += share
            slope += share * risks[i]
        gap = math.log(alive / survival)
        if not gap > 0:
            break
        added += gap * alive / slope
        if gap < 1e-6:
            break
    return added


@kernel
def percentiles(chain: Chain, mass: Floats, age: float, probabilities: Floats, lives: Floats) -> None:
    """Solve Σ mass(age + l) = 1 − p for ascending p, into `lives`. Uses up `mass`."""
    period, shape, scale, periods, oldest, risks, matrices, survivals, _ = chain
    age = _counted_age(age, period, oldest)
    now, start = _period_of(age, period, periods), age
    hazard = _total_hazard(age, shape, scale)
    rest, outlives, leaving = 0.0, 0.0, now < periods
    if leaving:
        rest = _total_hazard((now + 1) * period, shape, scale) - hazard
        for i in range(len(risks)):
            outlives += mass[i] * math.exp(-risks[i] * rest)
    for column in range(len(probabilities)):
        survival = 1 - probabilities[column]
        if leaving and outlives > survival:
            _survive(mass, risks, rest)
            _transition(mass, matrices, _TRANSITIONS)
            now, leaving = now + 1, False
            start = now * period
        if start > age:
            now = _last_period_above(mass, matrices, survivals, now, periods, survival)
            start = now * period
            hazard = _total_hazard(start, shape, scale)
        added = _hazard_to_reach(mass, risks, survival)
        lives[column] = start - age + _time_to_accumulate(start, hazard, added, shape, scale)


@kernel
def _last_period_above(
    mass: Floats, matrices: Floats, survivals: Floats, now: int, periods: int, survival: float
) -> int:
    """Propagate `mass` over whole periods for as long as more than `survival` of it is left."""
    longest = periods
    while now < periods and longest:
        length = min(now & -now, longest)
        run = (periods + now) // length
        if _dot(mass, survivals, run) > survival:
            _transition(mass, matrices, run)
            now += length
        else:
            longest = length >> 1
    return now


@kernel
def period_areas(risks: Floats, period: float, shape: float, scale: float, mass: Floats, out: Floats) -> None:
    """The mean time alive within each period, from each state."""
    for k in range(out.shape[0]):
        for i in range(len(risks)):
            mass[0] = 1.0
            out[k, i] = _integrate(mass, risks[i : i + 1], shape, scale, k * period, (k + 1) * period)
