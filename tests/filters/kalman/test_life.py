"""The life distribution against simulated paths, the paper's density, and slow searches and sums."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from lifeleft_filters.core.codes import Status
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.belief import AGE, HEADER_WIDTH, STATUS
from tests.filters.twins import twin_of

CASES = json.loads((Path(__file__).parent / "reference/rul_quantiles.json").read_text())["cases"]
BAND = np.array([0.05, 0.5, 0.95])


def with_belief(members, age=0.0, limit=1.0, horizon=30.0):
    """A bank, and a belief that holds its members' priors at `age`."""
    bank = Bank(members, limit=limit, rising=True, horizon=horizon)
    beliefs = bank.prior()[None]
    beliefs[0, [AGE, STATUS]] = age, Status.DEGRADING
    return bank, beliefs


def failure_probabilities(bank, beliefs, lives):
    return bank.failure_probability(beliefs, np.array([lives], dtype=float))[0]


def random_beliefs(count):
    random = np.random.default_rng(0)

    def size(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def member():
        gap, rate = size(0.02, 1), size(0.2, 3)
        return Member(
            1 - gap,
            rate,
            **random.choice([{}, {"power": size(0.5, 8)}, {"exponent": size(0.2, 5)}]),
            start_sd=gap * size(0.01, 0.7),
            rate_sd=rate * size(0.01, 0.7),
            correlation=random.uniform(0, 0.9),
            diffusion_sd=random.choice([0, size(0.005, 0.3)]),
            weight=size(0.1, 1),
        )

    for _ in range(count):
        yield with_belief([member() for _ in range(random.choice([1, 1, 6]))], random.uniform(0, 1))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_failure_probabilities_match_simulated_first_passages(case):
    power = case["shape"] == "power"
    member = Member(0, 0, **{"power" if power else "exponent": case["b"]}, diffusion_sd=case["diffusion_sd"])
    bank, beliefs = with_belief([member], case["age"], case["threshold"], case["horizon"])
    scale = np.array([1, 1 if power else math.exp(case["b"] * case["age"])])
    covariance = np.outer(scale, scale) * case["cov"]
    beliefs[0, HEADER_WIDTH + 1 :] = *(scale * case["mean"]), *covariance[np.triu_indices(2)]
    lives, probabilities = np.array(case["percentiles"], dtype=float), np.arange(1, 100) / 100
    reached = np.isfinite(lives)
    assert failure_probabilities(bank, beliefs, lives[reached]) == pytest.approx(
        probabilities[reached], abs=case["slack"]
    )
    percentiles = bank.forecast(beliefs, probabilities, None, None).percentiles[0]
    assert abs(np.isinf(percentiles).sum() - (~reached).sum()) <= 1


@pytest.mark.parametrize(
    ("start_sd", "rate_sd", "slack"), [(0, 0.2, 1e-7), (0.05, 0, 1e-7), (0.05, 0.2, 1e-3)]
)
@twin_of("kalman.bank_kernels.fill_bank_mixtures", "kalman.quantiles.fill_cdf")
def test_a_straight_trend_gives_the_integral_of_the_papers_density(start_sd, rate_sd, slack):
    member = Member(0.2, 0.5, start_sd=start_sd, rate_sd=rate_sd, correlation=0.4, diffusion_sd=0.3)
    shared = 0.4 * start_sd * rate_sd

    def density(life):
        gap, coupling = 0.8 - 0.5 * life, shared + life * rate_sd**2
        variance = start_sd**2 + life * (shared + coupling) + 0.3**2 * life
        return stats.norm.pdf(gap, 0, math.sqrt(variance)) * (0.5 + (0.3**2 + coupling) * gap / variance)

    lives = [0.3, 1.0, 2.0, 8.0]
    expected = [integrate.quad(density, 0, life)[0] for life in lives]
    assert failure_probabilities(*with_belief([member]), lives) == pytest.approx(expected, abs=slack)


@pytest.mark.parametrize("rate", [0.5, 0.0, -0.1])
def test_a_known_rate_gives_the_inverse_gaussian_law(rate):
    lives = np.array([0.5, 2.0, 10.0, 1000.0])
    spread = 0.4 * np.sqrt(lives)
    returned = math.exp(2 * rate / 0.4**2) * stats.norm.cdf(-(1 + rate * lives) / spread)
    expected = stats.norm.cdf((rate * lives - 1) / spread) + returned
    found = failure_probabilities(*with_belief([Member(0, rate, diffusion_sd=0.4)]), lives)
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_mixture_is_conditioned_on_survival_as_a_whole():
    members = [
        Member(0.95, 0.5, start_sd=0.1, limit_sd=0.1),
        Member(0.3, 0.2, start_sd=0.1, limit_shift=-0.2),
    ]
    lives = np.array([0.0, 0.1, 0.5, 2.5])
    alive = stats.norm.cdf(0.05 - 0.5 * lives, 0, math.hypot(0.1, 0.1)) + stats.norm.cdf(
        0.5 - 0.2 * lives, 0, 0.1
    )
    assert failure_probabilities(*with_belief(members), lives) == pytest.approx(
        1 - alive / alive[0], abs=1e-7
    )


def test_percentiles_are_right_from_any_warm_start():
    random = np.random.default_rng(1)
    for bank, beliefs in random_beliefs(600):
        cold = bank.forecast(beliefs, BAND, None, None, mean=False).percentiles
        reached = np.isfinite(cold[0])
        assert (failure_probabilities(bank, beliefs, cold[0] * 0.9995)[reached] <= BAND[reached]).all()
        assert (failure_probabilities(bank, beliefs, cold[0] * 1.0005)[reached] >= BAND[reached]).all()
        for spread in (0.002, 0.05, 3.0):
            guess = cold * random.lognormal(0, spread, 3)
            warm = bank.forecast(beliefs, BAND, None, guess, mean=False).percentiles
            assert warm == pytest.approx(cold, rel=1e-3)


@pytest.mark.parametrize("horizon", [0.3, 30.0])
@twin_of("kalman.quantiles.fill_means")
def test_the_mean_is_the_area_under_survival_up_to_the_horizon(horizon):
    lives = np.concatenate([[0], np.geomspace(1e-6, horizon, 8000)])
    for bank, beliefs in random_beliefs(100):
        area = np.trapezoid(1 - failure_probabilities(bank, beliefs, lives), lives)
        assert bank.forecast(beliefs, BAND, horizon, None).means[0] == pytest.approx(area, rel=2e-3)


@twin_of("kalman.prediction_band.fill_band")
def test_the_prediction_band_holds_the_percentiles_of_the_level():
    member = Member(0.2, 0.5, power=2.0, start_sd=0.05, rate_sd=0.1, diffusion_sd=0.1, limit_sd=0.3)
    bank, beliefs = with_belief([member], age=1.0)
    ahead = np.array([0.0, 0.5, 3.0])
    increment = (1 + ahead) ** 2 - 1
    sd = np.sqrt(0.05**2 + (0.1 * increment) ** 2 + 0.1**2 * ahead)
    expected = stats.norm.ppf(BAND[:, None], 0.2 + 0.5 * increment, sd)
    assert bank.prediction_band(beliefs[0], ahead) == pytest.approx(expected, abs=1e-6)


@twin_of("kalman.quantiles.fill_percentiles")
def test_percentiles_match_a_general_root_finder():
    for bank, beliefs in random_beliefs(30):

        def excess(life, probability, bank=bank, beliefs=beliefs):
            return failure_probabilities(bank, beliefs, [life])[0] - probability

        slow = [optimize.brentq(excess, 0, 30, (p,)) if excess(30, p) > 0 else np.inf for p in BAND]
        assert bank.forecast(beliefs, BAND, None, None, mean=False).percentiles[0] == pytest.approx(
            slow, rel=5e-4
        )


def test_a_forecast_in_another_thread_leaves_our_scratch_alone():
    bank, beliefs = with_belief([Member(0.0, 1.0, rate_sd=0.1)])
    other, other_beliefs = with_belief([Member(0.0, 2.0, rate_sd=0.1)])
    _, (_, components, _) = next(bank._chunks(beliefs, None))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(other.forecast, other_beliefs, BAND, None, None).result()
    assert components["rate"][0] == 1.0
