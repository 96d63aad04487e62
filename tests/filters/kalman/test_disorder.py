"""Whatever a sensor and its clock do, a belief stays made of numbers and its forecast stays in order."""

import numpy as np
import pytest

from lifeleft_filters.core.codes import Status
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kinds.trend.model import Trend
from tests.filters.kinds.fleets import BAND, follow

BASE = Member(2.0, 5.0, start_sd=0.2, rate_sd=1.0)
DIFFUSING = BASE._replace(diffusion_sd=0.01, noise_sd=0.1)
MODELS = {
    "trend": Trend(7.0, rising=True),
    "perfect sensor": Bank([BASE._replace(power=20.0)], limit=7.0, rising=True, horizon=1e4, age_scale=500),
    "mixed bank": Bank(
        [DIFFUSING._replace(power=0.5), DIFFUSING._replace(exponent=4.0, limit_sd=0.3)],
        limit=7.0,
        rising=True,
        horizon=1e4,
        age_scale=500,
    ),
}


def disorder(random):
    """Spells of calm, ramps, steps, rubbish and silence, end to end."""
    gaps, readings, level = [], [], 2.0
    for _ in range(random.integers(1, 12)):
        count = random.choice([1, 3, 8, 40, 200])
        level = random.choice([level, level, 2.0, 0.0, random.uniform(0, 9), 10 ** random.uniform(0, 55)])
        ramp = level + np.linspace(0, random.choice([0, 0, 2, 5, -2]), count)
        readings.append(ramp + random.choice([0, 1e-9, 0.05, 0.05, 3]) * random.standard_t(2, count))
        gaps.append(random.choice([0, 1e-9, 1, 1, 1, 1e6]) * random.exponential(size=count))
        level = ramp[-1]
    return np.cumsum(np.concatenate(gaps)), np.concatenate(readings)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_no_sequence_of_readings_breaks_a_belief(name):
    model = MODELS[name]
    for seed in range(300):
        steps = follow(model, *disorder(np.random.default_rng(seed)))
        beliefs = steps.beliefs[steps.statuses != Status.LEARNING]
        assert np.isfinite(beliefs).all(), seed
        some = beliefs[::7].copy()
        lives, means = model.forecast(some, BAND, None, None)
        assert (lives[:, 0] >= 0).all(), seed
        assert (lives[:, 1:] >= lives[:, :-1]).all(), seed
        assert (np.isfinite(means) & (means >= 0)).all(), seed
        failure_probabilities = model.failure_probability(some, np.full((len(some), 1), 50.0))
        assert ((failure_probabilities >= 0) & (failure_probabilities <= 1)).all(), seed
