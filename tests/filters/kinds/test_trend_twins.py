"""The kernels of kind `trend`, against slow and obvious twins."""

import numpy as np
import pytest
from scipy import interpolate, special

from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.kinds.trend import network
from lifeleft_filters.kinds.trend.features import FEATURES, fill_features
from lifeleft_filters.kinds.trend.layout import BELIEF, QUANTILES, SCALES
from lifeleft_filters.kinds.trend.model import Trend
from lifeleft_filters.kinds.trend.training import descent, examples
from tests.filters.kinds.fleets import follow
from tests.filters.twins import twin_of

MODEL = Trend(7.0, rising=True)
_RANDOM = np.random.default_rng(0)
AGES = 40 + np.cumsum(_RANDOM.uniform(0.5, 1.5, 300))
READINGS = 2 + 4 * ((AGES - 40) / 300) ** 2 + _RANDOM.uniform(-0.03, 0.03, len(AGES))


def records(steps):
    return steps.beliefs.view(BELIEF)[:, 0]


def features_of(belief, limit=7.0):
    features = np.zeros(FEATURES, np.float32)
    fill_features(belief, limit, features)
    return features


@twin_of("kinds.trend.update.update_trend")
def test_each_mean_is_the_weighted_integral_of_the_line_through_the_readings():
    steps = follow(MODEL, AGES, READINGS)
    assert set(steps.outcomes) == {Outcome.USED}
    quantiles = (np.arange(200_000) + 0.5) / 200_000
    for scale in range(SCALES):
        # Under the weight s^(p - 1), the share of the whole that lies before s is (s/t)^p.
        ages = AGES[0] + (AGES[-1] - AGES[0]) * quantiles ** (2.0 ** (2 - scale))
        wanted = np.interp(ages, AGES, READINGS).mean()
        assert records(steps)[-1].bank.means[scale] == pytest.approx(wanted, abs=1e-5)


@twin_of("kinds.trend.update.update_trend")
def test_the_agent_reads_what_the_network_gave_in_training():
    beliefs = [
        each for each in records(follow(MODEL, AGES, READINGS))[4:] if each.posterior.age == each.tracker.age
    ]
    assert len(beliefs) > 20
    outputs = network.activations_of(network.shipped_weights(), np.array([*map(features_of, beliefs)]))[-1]
    before = None
    for belief, output, quantiles in zip(beliefs, outputs, descent.quantiles_of(outputs), strict=True):
        assert belief.posterior.wear_score == pytest.approx(output[network.WEAR_SCORE], abs=1e-3)
        lives = quantiles + np.log(belief.bank.elapsed)
        if before is not None and before.header.status == Status.DEGRADING:
            earlier = before.posterior.log_lives
            passed = (belief.tracker.age - before.tracker.age) / np.exp(min(earlier[3], lives[3]))
            lives += np.exp(-passed / 0.03) * (earlier - passed - lives)
        assert belief.posterior.log_lives == pytest.approx(lives, abs=1e-3)
        before = belief


@twin_of("kinds.trend.life.fill_cdf", "kinds.trend.life.fill_lives")
def test_the_life_is_interpolated_between_the_quantiles():
    steps, probabilities = follow(MODEL, AGES, READINGS), np.array([0.001, 0.05, 0.37, 0.9, 0.999])
    for row, status in ((20, Status.STEADY), (250, Status.DEGRADING)):
        assert steps.statuses[row] == status
        posterior, belief = records(steps)[row].posterior, steps.beliefs[[row]]
        curve = interpolate.make_interp_spline(special.logit(QUANTILES), posterior.log_lives, k=1)
        lives = np.exp(curve(special.logit(probabilities)))
        wear = special.expit(posterior.log_odds) if status == Status.STEADY else 1.0
        assert MODEL.failure_probability(belief, lives[None])[0] == pytest.approx(wear * probabilities)
    found = MODEL.forecast(belief, probabilities, 1e4, None)
    assert found.percentiles[0] == pytest.approx(lives)
    each = np.minimum(np.exp(curve(special.logit((np.arange(100_000) + 0.5) / 100_000))), 1e4)
    assert found.means[0] == pytest.approx(each.mean(), rel=0.005)


@twin_of("kinds.trend.training.examples._follow")
def test_training_sees_the_features_that_the_agent_would_have():
    moments, table = np.array([250, 2, 40]), np.zeros((3, FEATURES + examples.LABELS), np.float32)
    examples._follow(AGES, READINGS / 7, np.zeros(400), 400.0 - np.arange(400), moments, table)
    beliefs = records(follow(MODEL, AGES, READINGS))
    assert np.isnan(table[1, FEATURES])
    for row, at in zip(table[::2], moments[::2], strict=True):
        assert row[:FEATURES] == pytest.approx(features_of(beliefs[at]), abs=1e-4)
        assert row[FEATURES] == pytest.approx((400 - int(AGES[at])) / (AGES[at] - AGES[0]))


@twin_of("kinds.trend.training.examples._peaks")
def test_peaks_are_found_and_spikes_are_not():
    readings = np.zeros(1000)
    readings[700:703], readings[950] = 1.0, 9.0
    peaks = examples._peaks(readings)
    assert 702 in peaks
    assert not {950, 951, 952} & set(peaks)
