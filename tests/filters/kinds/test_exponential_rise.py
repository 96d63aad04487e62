"""Kind `exponential` tells wear from correlated noise, daily cycles and runs of spikes."""

import numpy as np
import pytest

from benchmarks.exponential import SIGNALS, SITES, draw, false_alerts, in_units, warnings
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.kinds.exponential import recursion
from lifeleft_filters.kinds.exponential.model import from_limit, from_parameters
from tests.filters.kinds.fleets import band, follow
from tests.filters.twins import twin_of

MODEL = from_limit(7.1, True, None)


def steps_of(shares, model=MODEL):
    """Of a slightly noisy signal that is these shares of the way from 2 to 7.1."""
    noise = np.random.default_rng(0).normal(0, 0.005, len(shares))
    return follow(model, np.arange(len(shares)), 2 + 5.1 * (shares + noise))


@pytest.mark.parametrize("site", SITES)
def test_healthy_devices_seldom_alert_and_worn_ones_do(site):
    healthy, worn = draw(SITES[site], None, 40, seed=1), draw(SITES[site], "linear", 10, seed=1)
    for signal in (SIGNALS["2 to 7.1, offset 1.5"], SIGNALS["100 to 80"]):
        assert sum(any(false_alerts(*each)) for each in in_units(healthy, signal)) <= 1
        assert sum(warnings(*each)[0] for each in in_units(worn, signal)) >= 9


def test_a_cycle_is_never_degrading_and_once_it_has_fallen_gets_no_forecast():
    steps = steps_of(-0.12 * np.cos(2 * np.pi * np.arange(3000) / 600))
    assert steps.statuses.max() == Status.STEADY
    assert np.isfinite(band(MODEL, steps.beliefs[200])).all()
    assert not np.isfinite(band(MODEL, steps.beliefs[600:].copy())).any()


def test_a_cycle_that_contradicts_the_starting_values_raises_no_alert():
    model = from_parameters({"fails_above": 7.1, "rate": 1e-4, "rate_sd": 2e-5})
    steps = steps_of(-0.12 * np.cos(2 * np.pi * np.arange(3000) / 600), model)
    beliefs = steps.beliefs[steps.statuses == Status.DEGRADING]
    assert model.failure_probability(beliefs, np.full((len(beliefs), 1), 1000.0)).max() < 0.1


@pytest.mark.parametrize(("length", "fails"), [(4, False), (5, True)])
def test_a_jump_past_the_limit_must_last_five_readings(length, fails):
    shares = np.zeros(200)
    shares[100 : 100 + length] = 1.5
    assert (Status.FAILED in steps_of(shares).statuses) == fails


def test_a_device_first_seen_past_the_limit_has_failed():
    assert (steps_of(np.full(30, 1.3)).statuses[5:] == Status.FAILED).all()


def test_the_fall_at_a_repair_does_not_delay_the_next_warning():
    life = (3.55 ** np.linspace(0, 0.95, 300) - 1) / 2.55
    steps = steps_of(np.tile(life, 2))
    assert Outcome.RECOVERY in steps.outcomes
    first, second = (np.argmax(part == Status.DEGRADING) for part in np.split(steps.statuses[10:-10], [300]))
    assert 100 < first < 220
    assert second == pytest.approx(first, abs=20)


def test_a_long_drop_out_does_not_hide_later_wear():
    shares = np.concatenate([np.zeros(1000), np.linspace(0, 0.8, 300)])
    shares[100:110] = -1.5
    model = from_limit(7.1, True, -7.0)
    assert steps_of(shares, model).statuses[-1] == Status.DEGRADING


@twin_of("kinds.exponential.recursion.update")
def test_the_rise_matches_a_recursive_median_filter_and_its_maximum_drawdown():
    readings = 3 + 0.3 * np.sin(np.arange(300) / 9) + np.random.default_rng(0).normal(0, 0.1, 300)
    levels = [np.exp(np.log(readings[:8]).mean())] * 8
    for at in range(8, 300):
        levels.append(np.median([*levels[-1:] * 4, *readings[at - 4 : at + 1]]))
    rise = follow(MODEL, range(300), readings).beliefs[-1].view(recursion.BELIEF)[0].rise
    drawdown = np.max(np.maximum.accumulate(levels) - levels)
    assert (rise.level, rise["mean"], rise.largest_fall) == pytest.approx(
        (levels[-1], np.mean(levels), drawdown)
    )
