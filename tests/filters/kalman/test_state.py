"""The Kalman filter against batch conditioning and the textbook recursion."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.kalman import normal
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.belief import HEADER_WIDTH
from lifeleft_filters.kalman.likelihood import whiten
from lifeleft_filters.kalman.step import KalmanState
from tests.filters.kinds.fleets import follow
from tests.filters.twins import twin_of

CASES = json.loads((Path(__file__).parent / "reference/drift_posterior.json").read_text())["cases"]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])


def trend(member, age):
    warped = np.asarray(age, dtype=float) ** member.power
    return np.expm1(member.exponent * warped) / member.exponent if member.exponent else warped


def member_of(case):
    start_sd, rate_sd = np.sqrt(np.diag(case["prior_cov"]))
    return Member(
        *case["prior_mean"],
        **{"power" if case["shape"] == "power" else "exponent": case["b"]},
        start_sd=start_sd,
        rate_sd=rate_sd,
        correlation=case["prior_cov"][0][1] / (start_sd * rate_sd or 1),
        diffusion_sd=case["diffusion_sd"],
        noise_sd=case["noise_sd"],
    )


def posteriors(bank, belief, age):
    """Each member's weight, mean and covariance, with the rate taken back to age 0."""
    for member, row in zip(bank.members, belief[HEADER_WIDTH:].reshape(-1, 6), strict=True):
        scale = np.array([1, math.exp(-member.exponent * age**member.power)])
        yield row[0], row[1:3] * scale, row[[[3, 4], [4, 5]]] * np.outer(scale, scale)


def slow_filter(member, ages, readings):
    shared = member.correlation * member.start_sd * member.rate_sd
    mean = np.array([member.start, member.rate])
    covariance = np.array([[member.start_sd**2, shared], [shared, member.rate_sd**2]])
    likelihood = member.weight
    for last, age, reading in zip([0, *ages], ages, readings, strict=False):
        increment = trend(member, age) - trend(member, last)
        transition = np.array([[1, increment], [0, 1]])
        process_noise = member.diffusion_sd**2 * (age - last) + member.wear_diffusion_sd**2 * increment
        mean, covariance = (
            transition @ mean,
            transition @ covariance @ transition.T + np.diag([process_noise, 0]),
        )
        variance = covariance[0, 0] + member.noise_sd**2
        likelihood *= stats.norm.pdf(reading, mean[0], math.sqrt(variance))
        gain = covariance[0] / variance
        mean, covariance = mean + gain * (reading - mean[0]), covariance - np.outer(gain, covariance[0])
    return likelihood, mean, covariance


@each_case
def test_the_belief_matches_batch_conditioning(case):
    bank = Bank([member_of(case)], limit=20.0, rising=True, horizon=100.0)
    belief = follow(bank, case["ages"], case["readings"]).beliefs[-1]
    ((_, mean, covariance),) = posteriors(bank, belief, case["ages"][-1])
    assert mean == pytest.approx(case["mean"], rel=1e-8, abs=0)
    assert covariance == pytest.approx(np.array(case["cov"]), rel=1e-8, abs=0 if case["noise_sd"] else 1e-18)


@each_case
@twin_of("kalman.likelihood.whiten")
def test_the_likelihood_matches_batch_conditioning(case):
    member, ages = member_of(case), np.array(case["ages"])
    columns = np.column_stack([trend(member, ages), np.ones(len(ages)), case["readings"]])
    (level_variance, covariance), (_, rate_variance) = case["prior_cov"]
    prior, white = KalmanState(0.0, 0.0, level_variance, covariance, rate_variance), np.empty_like(columns)
    noises = np.full(len(ages), member.noise_sd**2)
    logs = whiten(np.array([0, len(ages)]), ages, columns, prior, member.diffusion_sd**2, noises, white)
    errors = white @ [-member.rate, -member.start, 1]
    assert -(logs + errors @ errors + len(ages) * math.log(2 * math.pi)) / 2 == pytest.approx(
        case["loglik"], rel=1e-8
    )


@twin_of("kalman.bank_kernels.update_bank")
def test_a_mixed_bank_matches_its_slow_twin_over_irregular_and_zero_steps():
    random = np.random.default_rng(0)
    base = Member(1.0, 1.0, start_sd=0.3, rate_sd=0.4, correlation=-0.3, diffusion_sd=0.1, noise_sd=0.2)
    members = [
        base,
        base._replace(power=1.4, weight=2.0),
        base._replace(exponent=0.5, wear_diffusion_sd=0.1),
        base._replace(power=0.7, exponent=0.5, noise_sd=0.3),
    ]
    ages = np.repeat(np.sort(random.uniform(0, 2, 15)), 2)
    readings = 1 + ages**1.2 + random.normal(0, 0.2, len(ages))
    bank = Bank(members, limit=20.0, rising=True, horizon=100.0)
    slow = [slow_filter(member, ages, readings) for member in members]
    total = sum(likelihood for likelihood, _, _ in slow)
    found = posteriors(bank, follow(bank, ages, readings).beliefs[-1], ages[-1])
    for (weight, mean, covariance), (likelihood, slow_mean, slow_covariance) in zip(found, slow, strict=True):
        assert weight == pytest.approx(likelihood / total, rel=1e-8)
        assert mean == pytest.approx(slow_mean, rel=1e-8)
        assert covariance == pytest.approx(slow_covariance, rel=1e-8)


@pytest.mark.slow
def test_a_covariance_is_valid_after_ten_million_updates():
    # With no diffusion the covariance shrinks for ever, and level and rate grow ever more correlated.
    member = Member(0.0, 1e-3, start_sd=1e3, rate_sd=1.0, noise_sd=0.01)
    bank, count = Bank([member], limit=1e5, rising=True, horizon=1e9), 100_000
    beliefs, rows = bank.prior()[None], np.zeros(count, np.int64)
    noise = np.random.default_rng(0).normal(0, 0.01, count)
    for first in range(0, 10_000_000, count):
        ages = first + np.arange(count, dtype=float)
        steps = update_signal(bank, beliefs, rows, ages, (2e-3 * ages + noise)[:, None])
    ((_, mean, covariance),) = posteriors(bank, beliefs[0], ages[-1])
    assert np.mean(steps.outcomes == Outcome.USED) > 0.999
    assert mean[1] == pytest.approx(2e-3, rel=1e-5)
    assert (np.diag(covariance) > 0).all()
    assert covariance[0, 1] ** 2 < covariance[0, 0] * covariance[1, 1]


def test_the_normal_tails_keep_their_relative_accuracy():
    points = np.concatenate([np.linspace(0, 37, 200), [1e3, 1e9]])
    ratios = special.erfcx(points / math.sqrt(2)) * math.sqrt(math.pi / 2)
    assert [normal.mills_ratio(x) for x in points] == pytest.approx(ratios, rel=1e-8, abs=0)
    points = np.linspace(-37, 12, 200)
    assert [normal.normal_cdf(z) for z in points] == pytest.approx(special.ndtr(points), rel=1e-8, abs=0)
