"""Left truncation and interval censoring, against scipy and against the complete lives."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.hmm import fit as hmm
from lifeleft_filters.kinds.wiener import fit as wiener
from lifeleft_filters.kinds.wiener.lifetimes import Rates, Wear, converge, log_failure_between
from lifeleft_filters.scoring.age_only import AgeOnly, fit_family


def recorded(lives, oldest_entry=0.0, period=None, watched=np.inf):
    """What a register would hold of these lives."""
    entries = np.random.default_rng(1).uniform(0, oldest_entry, len(lives))
    lives, entries = lives[lives > entries], entries[lives > entries]
    before = lives if period is None else entries + (lives - entries) // period * period
    after, stop = before + (period or 0), entries + watched
    failed = after <= stop + 1e-9
    return Lifetimes(np.where(failed, after, stop), failed, entries, np.where(failed, before, stop))


def log_likelihood(law, lives):
    between, exact = lives.in_interval, lives.failed & ~lives.in_interval
    return (
        np.log(law.pdf(lives.ages[exact]) * lives.ages[exact]).sum()
        + np.log(law.sf(lives.survived[between]) - law.sf(lives.ages[between])).sum()
        + law.logsf(lives.ages[~lives.failed]).sum()
        - law.logsf(lives.entry_ages).sum()
    )


LIVES = 1 / np.random.default_rng(0).normal(1, 0.2, 1500)
MIXED = recorded(LIVES[:100], 1.2, 0.25, 0.5).joined(recorded(LIVES[100:200], 1.0, None, 0.6))


@pytest.mark.parametrize("weibull", [False, True])
def test_the_likelihood_of_age_alone_is_that_of_scipy(weibull):
    law = stats.weibull_min(1 / 0.3, scale=np.exp(0.1)) if weibull else stats.lognorm(0.3, scale=np.exp(0.1))
    assert AgeOnly(weibull, 0.1, 0.3).log_likelihood(MIXED) == pytest.approx(log_likelihood(law, MIXED))


def test_a_fit_to_inspections_is_that_of_scipy():
    lives = recorded(LIVES[:300], period=0.3, watched=1.2)
    data = stats.CensoredData.interval_censored(lives.survived, np.where(lives.failed, lives.ages, np.inf))
    spread, _, scale = stats.lognorm.fit(data, floc=0)
    found = fit_family(False, lives)
    assert (found.spread, np.exp(found.centre)) == pytest.approx((spread, scale), rel=2e-3)


def density(ages, rates, wear):
    """Of the first passage of a Wiener process with a normal rate, in closed form."""
    variance = ages * (wear.diffusion + rates.variance * ages)
    return wear.distance / ages * stats.norm.pdf(wear.distance, rates.mean * ages, np.sqrt(variance))


def test_the_chance_of_an_interval_is_the_integral_of_the_density():
    law = Rates(1.0, 0.04), Wear(1.0, 0.01)
    for bounds in ((0.0, 0.7), (0.9, 1.1), (2.0, 3.0)):
        found = log_failure_between(*np.array(bounds)[:, None], *law)
        assert np.exp(found[0]) == pytest.approx(integrate.quad(density, *bounds, args=law)[0], rel=1e-6)


def test_the_em_reaches_the_greatest_likelihood():
    wear, grid = Wear(1.0, 0.01), np.linspace(1e-6, 4, 8001)

    class Law:
        def __init__(self, point):
            self.pdf = lambda ages: density(ages, Rates(point[0], point[1] ** 2), wear)
            survival = 1 - integrate.cumulative_trapezoid(self.pdf(grid), grid, initial=0)
            self.sf = lambda ages: np.interp(ages, grid, survival)
            self.logsf = lambda ages: np.log(self.sf(ages))

    best = optimize.minimize(lambda point: -log_likelihood(Law(point), MIXED), [1, 0.2], method="Nelder-Mead")
    rates = converge(MIXED, wear)
    assert [rates.mean, np.sqrt(rates.variance)] == pytest.approx(best.x, rel=3e-3)


def typical(lives):
    parameters = wiener.fit(None, FitOptions(limit=1.0, rising=True, lifetimes=lives))[0].parameters()
    return parameters["life"], parameters["life_spread"]


@pytest.mark.parametrize("records", [(1.5, None, 0.3), (0.0, 0.4, 1.2), (1.5, 0.3, 0.6)])
def test_incomplete_records_give_what_the_complete_lives_give(records):
    lives, (life, spread) = recorded(LIVES, *records), typical(recorded(LIVES))
    assert typical(lives) == (pytest.approx(life, rel=0.025), pytest.approx(spread, rel=0.15))
    assert typical(Lifetimes(lives.ages, lives.failed))[0] > 1.07 * life


@pytest.mark.slow
def test_kind_hmm_removes_most_of_their_bias():
    ages = np.tile(np.arange(1, 11) / 10, 2)
    grades = 1.0 + (ages[:, None] > 0.55)
    history = History(("a", "b"), np.array([0, 10, 20]), ages, ("grade",), grades, np.ones(2, bool))
    lives = 1.1 * np.random.default_rng(2).weibull(3, 600)

    def median(earlier):
        model = hmm.fit(history, FitOptions(lifetimes=earlier))[0]
        steps = update_signal(model, model.prior()[None], np.zeros(1, np.int64), ages[:1], grades[:1])
        return model.forecast(steps.beliefs, np.array([0.5]), None, None).percentiles[0, 0]

    incomplete, whole = recorded(lives, 1.2, 0.4, 0.8), median(recorded(lives))
    bias = median(Lifetimes(incomplete.ages, incomplete.failed)) - whole
    assert abs(median(incomplete) - whole) < bias / 3
