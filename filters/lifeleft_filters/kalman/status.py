"""The rule that turns a belief into a status."""

import math

from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.normal import normal_cdf
from lifeleft_filters.kalman.step import KalmanState, predicted_variance

LEARNING, STEADY, DEGRADING, FAILED = map(float, Status)  # as a belief stores them
_FAILED_PROBABILITY = 0.8
DEGRADING_PROBABILITY = 0.05


@kernel
def decide_status(past: float, reaching: float, can_fail: bool, can_forecast: bool, wearing: bool) -> float:
    """From the probabilities of being `past` the limit now, and of `reaching` it within the horizon.

    The flags say whether there are readings enough for each claim. Without them, the device is learning.
    """
    if past >= _FAILED_PROBABILITY:
        return FAILED if can_fail else LEARNING
    if reaching < DEGRADING_PROBABILITY:
        return STEADY if can_forecast else LEARNING
    return DEGRADING if can_forecast and wearing else LEARNING


@kernel
def probability_past(level: float, variance: float, limit: float, limit_variance: float) -> float:
    """Φ((x − w − 2σ_w)/√P): a limit that differs between units is surely passed only well beyond its mean."""
    excess = level - (limit + 2.0 * math.sqrt(limit_variance))
    return normal_cdf(excess / math.sqrt(variance)) if excess > 0 or excess**2 < 25.0 * variance else 0.0


@kernel
def probability_reaching(state: KalmanState, increment: float, limit: float, added_variance: float) -> float:
    """Φ((x + max(δ·a, 0) − w)/√S), where S is the predicted variance after the increment δ."""
    excess = state.level + max(increment * state.rate, 0.0) - limit
    return normal_cdf(excess / math.sqrt(predicted_variance(state, increment, added_variance)))
