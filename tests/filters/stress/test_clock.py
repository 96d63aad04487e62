"""The laws, the recent duty, the widening and the plans, each beside a slow twin."""

import math

import numpy as np
import pytest
from scipy.stats import lognorm

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.stress.duty import DUTY, DUTY_WIDTH
from lifeleft_filters.stress.laws import Stress
from lifeleft_filters.stress.plans import Plan, ages_under
from lifeleft_filters.stress.widening import widened, widened_probability
from lifeleft_filters.stressed_model import model_from_document, with_stresses
from tests.filters.twins import twin_of
from tests.fixtures.agent import MODEL
from tests.fixtures.stress import HEAT, LOAD, fitted, worn

BAND = np.array([0.05, 0.5, 0.95])
HOURS = np.arange(1.0, 3001.0)


@twin_of("stress.laws._each_z", "stress.laws._each_factor")
def test_each_law_is_the_textbooks():
    assert HEAT.factor(90.0) == pytest.approx(
        math.exp(0.7 / 8.617333e-5 * (1 / 333.15 - 1 / 363.15)), rel=1e-5
    )
    assert LOAD.factor(np.array([0.0, -1.0, 50.0, 200.0])) == pytest.approx([0, 0, 0.25, 4])
    damp = Stress(field="rh", law="exponential", reference=50, coefficient=0.03)
    assert damp.factor(80.0) == pytest.approx(math.exp(0.9))
    for stress in (HEAT, LOAD, damp):
        assert stress.value_at(stress.z(np.array([20.0, 95.0]))) == pytest.approx([20, 95])
        assert np.isnan(stress.factor(np.array([-999.0, 1e9, math.nan]))).all()


def follow(model, hours, loads, life=100.0):
    values, effective = worn(hours, loads, life)
    columns = np.column_stack([values, loads, effective / hours, (loads / 100) ** 2])
    return model.update(model.prior()[None], np.zeros(len(hours), np.int64), hours, columns).beliefs


def duties(loads):
    model = fitted()
    return follow(model, HOURS, loads)[:, model.filter.width :][:, :DUTY_WIDTH].copy().view(DUTY)[:, 0]


@twin_of("stress.duty.follow_duties")
def test_the_fading_means_are_weighted_means_of_the_rate():
    loads = np.random.default_rng(0).uniform(50, 150, len(HOURS))
    found = duties(loads)[-1]
    for scale, mean in enumerate(found["means"]):
        weights = np.diff(((HOURS - 1) / 2999) ** (2 * 4**scale))
        assert mean == pytest.approx(weights @ (loads[1:] / 100) ** 2)
    assert found["effective"] == pytest.approx(((loads / 100) ** 2).sum())


def test_a_constant_duty_is_not_widened():
    found = duties(np.full(len(HOURS), 130.0))
    assert found["rate"] == pytest.approx(1.69)
    assert not found["spread"].any()


@pytest.mark.parametrize("after", [50.0, 200.0])
def test_a_new_load_is_followed_at_once_and_widens_later_forecasts(after):
    found = duties(np.where(HOURS <= 2000, 100.0, after))
    assert found["rate"][2020:] == pytest.approx((after / 100) ** 2, rel=0.03)
    assert found["spread"][2000] == 0
    assert found["spread"][2999] > 0.1


@pytest.mark.parametrize("rest", [0.0, 60.0])
def test_shifts_and_weekends_average_out(rest):
    loads = np.where((HOURS % 24 < 16) & (HOURS % 168 < 120), 100.0, rest)
    found = duties(loads)[1500:]
    assert found["rate"] == pytest.approx(np.mean((loads / 100) ** 2), rel=0.2)
    assert found["spread"].max() < 0.25


def test_a_long_rest_does_not_lengthen_the_life():
    found = duties(np.where((HOURS > 1000) & (HOURS <= 2000), 0.0, 100.0))
    assert found["rate"][:2000] == pytest.approx(1)
    assert found["rate"][2000:].min() > 0.24
    assert found["rate"][2100:] == pytest.approx(1, rel=0.5)


@pytest.mark.parametrize("own", [0.02, 0.3, 1.0])
def test_widening_a_lognormal_life_adds_the_variances(own):
    life, both, spreads = (
        lognorm(own, scale=50),
        lognorm(math.hypot(own, 0.4), scale=50),
        np.array([0.4, 0.0]),
    )
    lives = widened(np.tile(life.ppf(BAND), (2, 1)), np.full(2, 50.0), BAND, spreads)
    assert lives == pytest.approx(np.array([both.ppf(BAND), life.ppf(BAND)]))
    chances = widened_probability(lambda _, within: life.cdf(within), lives, spreads)
    assert chances == pytest.approx(np.tile(BAND, (2, 1)), abs=0.02)


@twin_of("stress.plans.ages_under")
@pytest.mark.parametrize("seed", range(20))
def test_a_plan_is_inverted_as_a_running_sum_would_be(seed):
    random, step = np.random.default_rng(seed), 0.01
    lengths = random.integers(1, 10, 3).astype(float)
    factors, repeats = random.choice([0.0, 0.5, 3.0], 3), seed % 2
    period = lengths.sum() if repeats else math.inf
    starts = np.cumsum(lengths) - lengths - (random.integers(period) if repeats else random.integers(-9, 9))
    ages = np.arange(step / 2, 3000, step)
    places = np.searchsorted(starts, (ages - starts[0]) % period + starts[0] if repeats else ages) - 1
    used = np.cumsum(np.where(places < 0, 2.0, factors[places])) * step
    lives = np.array([0.7, 6.1, 41.3])
    expected = np.append(ages, math.inf)[np.searchsorted(used, lives)]
    found = ages_under(lives[None], starts[None], factors[None], period, np.array([2.0]))[0]
    assert found == pytest.approx(expected, abs=2 * step)


def test_a_scenario_allows_for_the_coefficients_error_and_says_when_it_extrapolates():
    hours, lives = HOURS[:50], []
    for error in (0.0, 0.5):
        model = fitted(LOAD.model_copy(update={"error": error, "range": (80, 120)}))
        belief, now = follow(model, hours, np.full(50, 100.0))[-1:], np.zeros(1)
        plans = [Plan.constant(np.array([load])) for load in (100.0, 50.0, 0.0)]
        same, half, idle = model.under_plans(plans, belief, BAND, now, now)
        assert same.lives == pytest.approx(model.forecast(belief, BAND).percentiles)
        assert half.lives[0, 1] == pytest.approx(4 * same.lives[0, 1])
        assert np.isinf(idle.lives).all()
        assert [each.out_of_range[0] for each in (same, half, idle)] == [False, True, False]
        lives.append(half.lives[0])
    assert lives[1][2] / lives[1][0] > 2 * lives[0][2] / lives[0][0]


def test_the_band_and_the_probabilities_agree_with_the_widened_percentiles():
    model, hours = fitted(), HOURS[:60]
    belief = follow(model, hours, np.where(hours % 40 < 25, 70.0, 130.0))[-1:]
    lives = model.forecast(belief, BAND).percentiles
    assert lives[0, 2] > 2 * lives[0, 0]
    assert model.failure_probability(belief, lives)[0] == pytest.approx(BAND, abs=0.02)
    assert np.diag(model.prediction_band(belief[0], lives[0])[::-1]) == pytest.approx(7, abs=0.05)


def test_a_model_file_keeps_its_stresses():
    model = fitted(LOAD, HEAT.model_copy(update={"error": 0.05, "range": (40.0, 90.0)}))
    again = model_from_document(model.to_document())
    assert (again.stresses, again.fingerprint) == (model.stresses, model.fingerprint)
    assert len({model.fingerprint, fitted().fingerprint, with_stresses(model, ()).fingerprint}) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"law": "eyring"}, "stresses.0.law"),
        ({"reference": 0}, "reference should be above 0"),
        ({"field": "vib"}, "both a signal and a stress"),
        ({"range": [9, 1]}, "lower end first"),
    ],
)
def test_a_bad_stress_in_a_model_file_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        model_from_document(MODEL | {"stresses": [LOAD.plain() | change]})


def test_only_a_measured_stress_may_be_a_little_outside_its_range():
    stress = LOAD.model_copy(update={"range": (40, 150)})
    z = stress.z(np.array([150.0, 155.0, 200.0]))
    assert (stress.beyond_range(z) > 0).tolist() == [False, True, True]
    assert (stress.beyond_range(z, measured=True) > 0).tolist() == [False, False, True]
