"""Spikes, steps and recoveries, as a bank of one meets them."""

import numpy as np
import pytest

from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.kinds.power import model as power
from tests.filters.kinds.fleets import band, follow

PUMP = {"start": 2, "start_sd": 0.2, "rate": 0.01, "rate_sd": 0.003, "diffusion_sd": 0.002, "noise_sd": 0.05}
MODEL = power.from_parameters({"fails_above": 7, **PUMP})
AGES = np.arange(400.0)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(AGES))
CLEAN = 2 + 0.01 * AGES + NOISE


def median_life(readings, at=-1):
    return band(MODEL, follow(MODEL, AGES, readings).beliefs[at])[0, 1]


@pytest.mark.parametrize("outlier", [[50], [0], [50, 50], [0, 0], [50, 0, 50], [9, 40, 15]], ids=str)
def test_outliers_move_nothing(outlier):
    readings, last = CLEAN.copy(), 199 + len(outlier)
    readings[200 : last + 1] = outlier
    steps = follow(MODEL, AGES, readings)
    assert np.flatnonzero(steps.outcomes).tolist() == list(range(200, last + 1))
    assert set(steps.statuses) == {Status.DEGRADING}
    assert median_life(readings, last) == pytest.approx(median_life(CLEAN, 199) - len(outlier), rel=1e-3)


@pytest.mark.parametrize("jump", [0.4, 1.5, -0.8])
def test_a_lasting_step_moves_the_level_and_not_the_rate(jump):
    readings = CLEAN + jump * (AGES >= 200)
    assert follow(MODEL, AGES, readings).outcomes[200:204].tolist() == [1, 1, Outcome.STEP, 0]
    assert median_life(readings, 215) == pytest.approx(median_life(CLEAN, 215) - jump / 0.01, rel=0.05)


def test_a_large_recovery_is_told_from_a_step():
    steps = follow(MODEL, AGES, CLEAN - 3.0 * (AGES >= 300))
    assert np.flatnonzero(steps.outcomes == Outcome.RECOVERY).tolist() == [302]


@pytest.mark.parametrize("extra", [lambda since: 0.3 * since, lambda since: np.expm1(0.2 * since)])
def test_accelerating_wear_is_not_locked_out(extra):
    truth = 2 + 0.01 * AGES + extra(np.maximum(AGES - 200, 0))
    statuses = follow(MODEL, AGES, truth + NOISE).statuses
    assert 0 <= np.argmax(statuses == Status.FAILED) - np.argmax(truth > 7) <= 3


@pytest.mark.parametrize(("first_age", "level"), [(0, 5.0), (300, 2.0), (1e6, 3.0), (0, -40.0)])
def test_a_device_that_joins_far_from_the_prior_is_soon_followed(first_age, level):
    readings = CLEAN[:30] - 2 + level
    steps = follow(MODEL, first_age + AGES[:30], readings)
    assert not steps.outcomes[2:].any()
    assert MODEL.health(steps.beliefs).levels[-1] == pytest.approx(level + 0.29, abs=0.15)


def test_an_outlying_first_reading_gives_no_forecast():
    steps = follow(MODEL, AGES[:2], [99.0, 2.0])
    assert steps.statuses.tolist() == [Status.LEARNING, Status.DEGRADING]


def test_a_sensor_far_noisier_than_the_model_is_still_used():
    assert np.mean(follow(MODEL, AGES, CLEAN + 20 * NOISE).outcomes[100:] == Outcome.USED) > 0.95


def test_a_sensor_that_often_spikes_needs_a_longer_run_for_a_step():
    readings = CLEAN.copy()
    readings[10:300:20] = readings[320:323] = 20.0
    assert set(follow(MODEL, AGES, readings).outcomes) == {Outcome.USED, Outcome.OUTLIER}
