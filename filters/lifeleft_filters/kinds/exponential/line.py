"""A least-squares line through one device's levels, as centred running sums in its belief.

After a step the line takes a new intercept, and keeps what it has learnt of the slope and the noise.
"""

import math

from lifeleft_filters.core.jit import kernel


class Line:
    count: float  # the weight of the readings since the last step
    mean_age: float
    mean_level: float
    age_squares: float  # Σ(t − t̄)²
    products: float  # Σ(t − t̄)·(y − ȳ)
    # The recursive residuals: each reading's error, as predicted by the line through those before it. They
    # are independent while the model holds, and their squares add up to the residual sum of squares.
    freedom: float  # how many there have been
    squares: float
    lagged: float  # the sum of products of neighbours
    last_residual: float


@kernel
def clear(line: Line) -> None:
    line.count = line.mean_age = line.mean_level = line.age_squares = line.products = 0.0
    line.freedom = line.squares = line.lagged = line.last_residual = 0.0


@kernel
def slope(line: Line) -> float:
    """Σ(t − t̄)·(y − ȳ) / Σ(t − t̄)²."""
    return line.products / line.age_squares if line.age_squares > 0 else 0.0


@kernel
def add(line: Line, age: float, level: float, weight: float) -> None:
    """Welford's update, t̄ ← t̄ + w·(t − t̄)/(n + w) and so on, which loses no figures at any age or level."""
    count, squares = line.count, line.age_squares
    if count == 0:
        line.count, line.mean_age, line.mean_level = weight, age, level
        return
    later, higher = age - line.mean_age, level - line.mean_level
    if squares > 0 or later == 0:
        leverage = 1.0 / weight + 1.0 / count + (later * later / squares if later else 0.0)
        residual = (higher - slope(line) * later) / math.sqrt(leverage)
        line.freedom += 1.0
        line.squares += residual * residual
        line.lagged += residual * line.last_residual
        line.last_residual = residual
    share = weight / (count + weight)
    line.count += weight
    line.mean_age += share * later
    line.mean_level += share * higher
    line.age_squares += count * share * later * later
    line.products += count * share * later * higher


@kernel
def correlation_time(line: Line) -> float:
    """How many readings are worth one independent one: (1 + ρ)/(1 − ρ), by the part of ρ beyond chance."""
    if line.squares <= 0:
        return 1.0
    correlation = line.lagged / line.squares
    correlation -= (1.0 - correlation) / math.sqrt(line.freedom)
    if correlation <= 0:
        return 1.0
    return max(min((1.0 + correlation) / max(1.0 - correlation, 1e-9), line.freedom / 2.0), 1.0)
