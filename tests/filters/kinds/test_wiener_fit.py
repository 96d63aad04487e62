from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.wiener.fit import fit
from lifeleft_filters.kinds.wiener.lifetimes import Rates, Wear, converge, em_step, log_survival
from lifeleft_filters.kinds.wiener.model import from_parameters
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_sim.textbook import Unit, Wandering, draw_fleet
from tests.filters.kinds.fleets import BAND, at_shares, cover, forecasts, history_of

LIMIT = FitOptions(limit=12, rising=True)
VALVES = Lifetimes(np.array([33.83, 36.65, 45.57, 36.6, 42.12, 39.03]), np.ones(6, bool))
VALVE_WEAR = Wear(0.07, 1e-4)


def lives_of(units, stop=np.inf):
    ages = np.array([unit.life for unit in units])
    return Lifetimes(np.minimum(ages, stop), ages <= stop)


def with_ages(*ages, failed=True):
    return replace(LIMIT, lifetimes=Lifetimes(np.array(ages, float), np.resize(failed, len(ages))))


@pytest.fixture(scope="module")
def units():
    return draw_fleet(Wandering(), 1000, seed=1)


@pytest.fixture(scope="module")
def unseen():
    return draw_fleet(Wandering(), 1000, seed=2)


def test_em_on_the_valves_gives_the_worked_values():
    steps = [Rates(np.mean(0.07 / VALVES.ages), 0.1 * 1e-4)]
    for _ in range(10):
        steps.append(em_step(steps[-1], VALVES, VALVE_WEAR))
    assert (steps[1].mean, steps[1].variance / 1e-4) == pytest.approx((0.00181107892, 0.0207442602), rel=1e-8)
    assert (steps[10].mean, steps[10].variance / 1e-4) == pytest.approx(
        (0.00180131586, 0.00253898449), rel=1e-8
    )


@pytest.mark.parametrize("wear", [Wear(10, 0.01), Wear(10, 1e-5), Wear(10, 0.5)])
def test_reliability_is_the_integral_of_the_density_where_its_terms_would_overflow(wear):
    def density(age):
        return (
            wear.distance
            / age
            * stats.norm.pdf(wear.distance, 0.1 * age, np.sqrt(age * (wear.diffusion + 4e-4 * age)))
        )

    ages = np.array([60.0, 100.0, 200.0])
    expected = [1 - integrate.quad(density, 0, age)[0] for age in ages]
    assert np.exp(log_survival(ages, Rates(0.1, 4e-4), wear)) == pytest.approx(expected, rel=1e-6)


def test_a_running_unit_counts_by_its_posterior_rate():
    rates, wear = np.linspace(-0.1, 0.3, 4001), Wear(10, 0.01)
    weights = stats.norm.pdf(rates, 0.1, 0.02) * np.exp(
        [log_survival(np.array([120.0]), Rates(rate, 0), wear)[0] for rate in rates]
    )
    mean = np.average(rates, weights=weights)
    step = em_step(Rates(0.1, 4e-4), Lifetimes(np.array([120.0]), np.array([False])), wear)
    assert step == pytest.approx((mean, np.average((rates - mean) ** 2, weights=weights)), rel=1e-4)


@pytest.mark.parametrize("stop", [np.inf, 95.0])
def test_em_recovers_the_rates_from_ages_though_half_the_units_are_running(stop, units):
    rates = converge(lives_of(units, stop), Wear(10, 0.01))
    assert rates.mean == pytest.approx(0.1, rel=0.03)
    assert np.sqrt(rates.variance) == pytest.approx(0.02, rel=0.1)


@pytest.mark.slow
def test_readings_recover_every_parameter(units, unseen):
    model, _ = fit(history_of(units[:600], stop=95), LIMIT)
    found = model.parameters()
    assert (found["start"], found["rate"]) == pytest.approx((2, 0.1), rel=0.04)
    assert (found["rate_sd"], found["diffusion_sd"], found["noise_sd"]) == pytest.approx(
        (0.02, 0.1, 0.2), rel=0.12
    )
    assert 0.85 <= cover(model, unseen, at_shares(0, 0.3, 0.6, 0.9)) <= 0.95


def test_failure_ages_alone_give_intervals_that_hold(units, unseen):
    model, notes = fit(None, replace(LIMIT, lifetimes=lives_of(units, 120)))
    assert model.parameters() == pytest.approx(
        {"fails_above": 12, "life": 100, "life_spread": 0.225}, rel=0.12
    )
    assert "units still running" in notes[0]
    assert 0.85 <= cover(model, unseen, at_shares(0, 0.3, 0.6, 0.9)) <= 0.95


def test_a_handful_of_ages_gives_a_prior_wide_enough_for_the_next_unit(units, unseen):
    covers = [
        cover(
            fit(None, replace(LIMIT, lifetimes=lives_of(units[at : at + 5])))[0],
            unseen[at : at + 5],
            at_shares(0),
        )
        for at in range(0, 400, 5)
    ]
    assert 0.85 <= np.mean(covers) <= 0.97


def test_failure_ages_correct_a_prior_from_a_few_unusual_paths(units):
    slow = history_of(sorted(units[:40], key=lambda unit: unit.life)[-3:])
    assert fit(slow, LIMIT)[0].parameters()["rate"] < 0.08
    found = fit(slow, replace(LIMIT, lifetimes=lives_of(units[40:], 120)))[0].parameters()
    assert (found["rate"], found["rate_sd"]) == pytest.approx((0.1, 0.02), rel=0.15)


def test_failure_ages_and_readings_together_beat_either_alone(units, unseen):
    """Chen's claim. Readings alone are the same filter with next to no prior on the rate."""
    lives, pick = lives_of(units[:30]), at_shares(0.1, 0.3, 0.5, 0.7, 0.9)
    diffuse = {
        "fails_above": 12,
        "start": 2,
        "rate": 0.1,
        "rate_sd": 10,
        "diffusion_sd": 0.1,
        "noise_sd": 0.2,
    }
    both, truths = forecasts(fit(None, replace(LIMIT, lifetimes=lives))[0], unseen, pick)
    readings, _ = forecasts(from_parameters(diffuse), unseen, pick)
    ages = (
        fit_age_only(lives)
        .forecast(np.concatenate([unit.ages[pick(unit)] for unit in unseen]), BAND)
        .percentiles
    )
    errors = [np.abs(np.minimum(each[:, 1], 1000) - truths).mean() for each in (both, readings, ages)]
    assert errors[0] < 0.85 * min(errors[1:])


@pytest.mark.parametrize(("power", "warning"), [(1, None), (2, "too long"), (0.5, "too short")])
def test_wear_that_is_not_steady_gets_a_warning(power, warning, units):
    curved = [
        unit._replace(
            readings=unit.readings + 10 * ((unit.ages / unit.life) ** power - unit.ages / unit.life)
        )
        for unit in units[:15]
    ]
    warnings = [note for note in fit(history_of(curved), LIMIT)[1] if "--kind auto" in note]
    assert [warning in note for note in warnings] == ([True] if warning else [])


def test_one_unit_that_failed_at_once_does_not_set_the_typical_life():
    assert fit(None, with_ages(0.01, 90, 95, 100, 100, 105, 110, 120))[0].parameters()["life"] > 70


def test_one_short_path_beside_the_ages_is_set_aside_and_says_so(units):
    model, notes = fit(history_of(units[:1]), with_ages(90, 100, 120))
    assert "the history was not used" in notes[0]
    assert "life" in model.parameters()


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (None, LIMIT, "needs failure ages"),
        (None, FitOptions(lifetimes=VALVES), "--fails-above or --fails-below"),
        (None, with_ages(100), "at least 2 different failure ages.*is 1"),
        (None, with_ages(100, 100, 0), "at least 2 different failure ages"),
        (None, with_ages(80, 90, failed=False), "are none"),
        (None, replace(with_ages(80, 90), start=13), "13, is already past the limit of 12"),
        (None, replace(with_ages(80, 90), offset=0), "takes no offset"),
        (history_of(draw_fleet(Wandering(), 1)), LIMIT, '"wiener" needs at least 2 devices'),
        (history_of([Unit(np.arange(2.0), np.arange(2.0), 3.0)] * 3), LIMIT, "3 or more ages"),
        (history_of([Unit(np.arange(9.0), np.ones(9), 10.0)] * 3), LIMIT, "is constant"),
        (history_of(draw_fleet(Wandering(), 3), flagged=False), FitOptions(), "--failed"),
    ],
)
def test_too_little_history_says_what_is_missing(history, options, message):
    with pytest.raises(ModelError, match=message):
        fit(history, options)
