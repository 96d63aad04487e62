"""Edits of the config, on devices that have a long history."""

import numpy as np
import pytest

from lifeleft.engine.results import Forgotten
from lifeleft_filters.core.codes import Status
from lifeleft_filters.model import limit_model
from tests.agent.store.test_store import stored
from tests.fixtures.agent import MODEL
from tests.fixtures.engine import RULE, EngineHarness, bearing, default_kind

HOURS = np.arange(1700.0)
VIB = bearing(HOURS)


def monitor(folder, limit=7.1, **keys):
    return stored(folder, model=limit_model("trend", "vib", limit, True), alert=[RULE], **keys)


def worn(folder, limit=7.1, **keys):
    with monitor(folder, limit, **keys) as harness:
        harness.feed(HOURS[:1600], vib=VIB[:1600], counter=60 * HOURS[:1600])
        harness.snapshot()
        return harness.estimate()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "typical", "worst"),
    [
        (7.1, 0.05, 0.1),
        (9.0, 0.1, 0.3),
        pytest.param(
            7.1, 0.005, 0.02, marks=pytest.mark.xfail(reason="the median moves by up to 7%", strict=True)
        ),
    ],
)
def test_a_new_limit_gives_the_forecasts_of_an_unbroken_run_after_two_years(tmp_path, before, typical, worst):
    """The larger change needs a rebuild."""
    hours, unbroken = np.arange(17_520.0), default_kind(7.0)
    with monitor(tmp_path, before) as harness:
        for seed in range(8):
            life = 400 * (1 + seed)
            values = bearing(hours, 17_520 - 0.85 * life, life, seed)
            values[np.random.default_rng(seed).random(len(hours)) < 0.01] += 8
            for each in (harness, unbroken):
                each.feed(hours, device=str(seed), vib=values)
        harness.snapshot()
    with monitor(tmp_path, 7.0) as harness:
        ratios = [
            harness.estimate(name).percentiles[1] / unbroken.estimate(name).percentiles[1]
            for name in "01234567"
        ]
        assert all(alert.firing for alert in harness.results.changes)
    assert np.median(np.abs(np.subtract(ratios, 1))) < typical
    assert ratios == pytest.approx([1] * 8, abs=worst)


def test_a_fitted_model_is_rebuilt_to_the_same_forecast(tmp_path):
    hours = np.arange(20_000) / 250
    values = 2 + 0.05 * hours + np.random.default_rng(0).normal(0, 0.05, len(hours))
    higher = MODEL | {"parameters": MODEL["parameters"] | {"fails_above": 7.2}}
    (unbroken := EngineHarness(higher)).feed(hours, vib=values)
    with stored(tmp_path) as harness:
        harness.feed(hours, vib=values)
        harness.snapshot()
    with stored(tmp_path, model=higher) as harness:
        assert harness.estimate().percentiles == pytest.approx(unbroken.estimate().percentiles, rel=0.01)


def test_a_mistyped_limit_alerts_at_the_next_reading_and_resolves_as_soon_as_it_is_corrected(tmp_path):
    before = worn(tmp_path)
    with monitor(tmp_path, 0.71) as harness:
        harness.feed(HOURS[1600:1601], vib=VIB[1600:1601])
        assert harness.fired() == ["limit-passed"]
        harness.snapshot()
    with monitor(tmp_path) as harness:
        assert (harness.states("limit-passed"), harness.states("plan-work")) == ([False], [])
        assert harness.estimate().percentiles == pytest.approx(before.percentiles, rel=0.1)


@pytest.mark.parametrize("factor", [1 / 25.4, 1 / 9.81, 1000])
def test_a_signal_and_its_limit_may_be_rescaled_together(tmp_path, factor):
    worn(tmp_path)
    (unbroken := default_kind()).feed(HOURS, vib=VIB)
    with monitor(tmp_path, 7.1 * factor) as harness:
        assert "limit-passed" not in harness.fired()
        harness.feed(HOURS[1600:], vib=VIB[1600:] * factor)
        assert set(harness.fired()) <= {"plan-work"}
        assert harness.state.firing(np.array([0]))[0, -1]
        assert harness.estimate().percentiles == pytest.approx(unbroken.estimate().percentiles, rel=0.1)


def test_a_history_in_a_unit_that_cannot_be_converted_raises_no_alert(tmp_path):
    with monitor(tmp_path, 194) as harness:
        harness.feed(HOURS[:300], vib=32 + 1.8 * (40 + VIB[:300]))
        harness.snapshot()
    with monitor(tmp_path, 90) as harness:
        harness.feed(HOURS[300:400], vib=40 + VIB[300:400])
        assert (harness.fired(), harness.estimate().status) == ([], Status.STEADY)
        assert harness.estimate().level == pytest.approx(42.4, abs=0.3)


def test_a_counter_that_goes_from_minutes_to_hours_is_converted(tmp_path):
    worn(tmp_path, age="counter", age_unit="min")
    (unbroken := default_kind()).feed(HOURS, vib=VIB)
    with monitor(tmp_path, age="counter") as harness:
        harness.feed(HOURS[1600:], vib=VIB[1600:], counter=HOURS[1600:])
        assert (harness.estimate().age, harness.estimate().readings) == (pytest.approx(1699), 1700)
        assert harness.estimate().percentiles == pytest.approx(unbroken.estimate().percentiles, rel=0.1)


def test_a_device_outside_a_narrowed_pattern_is_let_go_but_not_erased(tmp_path):
    before = worn(tmp_path)
    with monitor(tmp_path, devices="pump-*") as harness:
        harness.feed(HOURS[1600:], vib=VIB[1600:])
        assert (len(harness.state.visible()), list(harness.engine.firing())) == (0, [])
        assert harness.results.changes == [Forgotten("wear", "a")]
        harness.snapshot()
    with monitor(tmp_path) as harness:
        assert (harness.estimate().percentiles, harness.fired()) == (
            pytest.approx(before.percentiles),
            ["plan-work"],
        )


def test_a_rule_keeps_the_name_of_a_later_built_in_alert():
    harness = default_kind(alert=[RULE | {"name": "signal-implausible"}])
    harness.feed(HOURS, vib=np.where(HOURS < 1650, VIB, 0.1))
    (alert,) = harness.alerts("signal-implausible")
    assert "may fail within" in alert.summary


def test_a_spike_after_a_change_of_the_limit_is_no_change_of_unit(tmp_path):
    before = worn(tmp_path)
    with monitor(tmp_path, 14.2) as harness:
        harness.feed(HOURS[1600:1610], vib=VIB[1600:1610] * np.where(np.arange(10) == 3, 2, 1))
        assert harness.estimate().level == pytest.approx(before.level, abs=0.1)
