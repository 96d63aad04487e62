"""The innovation gate and the status rule, against a bank of one written with lists and matrices."""

import numpy as np
import pytest
from scipy import stats

from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.belief import HEADER_WIDTH, READINGS
from lifeleft_filters.kinds.plugins import adapter
from tests.filters.kinds.fleets import follow
from tests.filters.twins import twin_of

MEMBER = Member(2.0, 0.01, start_sd=0.2, rate_sd=0.01, diffusion_sd=0.002, noise_sd=0.05, limit_sd=0.1)
LIMIT, HORIZON = 7.0, 150.0


class SlowGate:
    def __init__(self):
        self.run, self.inflation, self.spike_rate, self.used = [], 1.0, 0.0, 0

    def __call__(self, innovation, sd):
        """The outcome, and how fast the innovations of a confirmed run were growing."""
        sd *= self.inflation
        self.inflation = max(self.inflation * (1.06**2 if abs(innovation) > sd else 1 / 1.06), 1)
        continues = bool(self.run) and self.run[-1] * innovation > 0
        inside = abs(innovation) <= sd * (2.5 if continues else 4.5)
        spikes = len(self.run) if inside or not continues else 0
        self.spike_rate += (spikes - self.spike_rate) / 300
        self.run = [] if inside else [*self.run, innovation] if continues else [innovation]
        if inside:
            return Outcome.USED, 0.0
        first, previous = self.run[0], self.run[-2:][0]
        changes = np.array([(previous - first) / max(len(self.run) - 2, 1), innovation - previous])
        is_ramp = (
            (changes * innovation > 0).all()
            and abs(changes.sum()) > 3 * sd
            and 5 * abs(changes).min() > abs(changes).max()
            and 32 * abs(changes[1]) > abs(innovation)
        )
        is_flat = max(abs(previous - first), abs(changes[1])) < 4 * sd + 0.1 * abs(innovation)
        needed = np.clip(-18 / np.log(np.clip(self.spike_rate, 1e-300, 0.5)) - 0.5, 3, 8) if self.used else 2
        if len(self.run) < needed + (0 if is_flat or is_ramp else 2):
            return Outcome.OUTLIER, 0.0
        self.run = []
        recovered = self.used >= 3 and -innovation > (LIMIT - MEMBER.start) / 3
        return Outcome.RECOVERY if recovered else Outcome.STEP, changes.mean() if is_ramp else 0.0


def slow_predict(mean, covariance, span):
    transition = np.array([[1, span], [0, 1]])
    return transition @ mean, transition @ covariance @ transition.T + np.diag(
        [MEMBER.diffusion_sd**2 * span, 0]
    )


def slow_status(mean, covariance, used):
    if not used:
        return Status.LEARNING
    if stats.norm.sf(LIMIT + 2 * MEMBER.limit_sd, mean[0], np.sqrt(covariance[0, 0])) >= 0.8:
        return Status.FAILED if used > 1 else Status.LEARNING
    later, spread = slow_predict(mean, covariance, HORIZON)
    reaching = stats.norm.sf(LIMIT, max(later[0], mean[0]), np.sqrt(spread[0, 0] + MEMBER.limit_sd**2))
    return Status.DEGRADING if reaching >= 0.05 else Status.STEADY


def slow_steps(readings):
    """The outcome, status and level after each reading. They are one unit of age apart."""
    gate, noise = SlowGate(), MEMBER.noise_sd**2
    mean, covariance = np.array(MEMBER[:2]), np.diag([MEMBER.start_sd**2, MEMBER.rate_sd**2])
    for reading in readings:
        mean, covariance = slow_predict(mean, covariance, 1.0)
        innovation, variance = reading - mean[0], covariance[0, 0] + noise
        outcome, ramp = gate(innovation, np.sqrt(variance + (0.3 * mean[1]) ** 2))
        if outcome == Outcome.USED:
            gain = covariance[0] / variance
            mean, covariance = mean + gain * innovation, covariance - np.outer(gain, covariance[0])
        elif outcome != Outcome.OUTLIER:
            mean, covariance = (
                np.array([reading, mean[1] + ramp]),
                np.diag([noise, covariance[1, 1] + ramp**2]),
            )
        gate.used += outcome != Outcome.OUTLIER
        yield outcome, slow_status(mean, covariance, gate.used), mean[0] if gate.used else np.nan


def eventful_readings(random, count=150):
    readings = 2 + 0.02 * np.arange(count) + random.normal(0, random.choice([0.05, 0.2]), count)
    for first in random.choice([0, *range(0, count, 7)], 5):
        length = random.choice([1, 2, 4, count])
        readings[first : first + length] += random.choice([-2.5, -0.6, 0.6, 4.0])
    return readings + random.choice([0, 0.4]) * np.maximum(np.arange(count) - 120, 0)


@twin_of("kalman.bank_kernels.update_bank")
def test_outcomes_statuses_and_levels_match_the_slow_twin():
    bank, outcomes, statuses = Bank([MEMBER], limit=LIMIT, rising=True, horizon=HORIZON), set(), set()
    for seed in range(12):
        readings = eventful_readings(np.random.default_rng(seed))
        steps = follow(bank, 1 + np.arange(len(readings)), readings)
        found = np.column_stack([steps.outcomes, *bank.health(steps.beliefs)])
        assert found == pytest.approx(np.array(list(slow_steps(readings))), rel=1e-7, nan_ok=True), seed
        outcomes, statuses = outcomes | set(steps.outcomes), statuses | set(steps.statuses)
    assert (outcomes, statuses) == (set(list(Outcome)[:4]), set(Status))


@twin_of("kinds.plugins.adapter._gate")
def test_a_plugins_gate_matches_the_slow_twin():
    random, gate, belief, outcomes = np.random.default_rng(0), SlowGate(), np.zeros(HEADER_WIDTH), set()
    for innovation in random.normal(0, 0.1, 400) + np.repeat(random.choice([0, 0, 2.5, -2.5], 100), 4):
        outcome, _ = gate(innovation, 0.1)
        assert adapter._gate(belief, innovation, 0.1, LIMIT - MEMBER.start) == outcome
        belief[READINGS] = gate.used = gate.used + (outcome != Outcome.OUTLIER)
        outcomes.add(outcome)
    assert len(outcomes) == 4
