"""Inputs from real plants on which a failing machine was once called healthy."""

import json

import numpy as np
import pytest

from lifeleft_filters.core.codes import Status
from tests.fixtures.agent import EPOCH
from tests.fixtures.engine import HOUR, default_kind
from tests.fixtures.tools import ROOT


def columns(name):
    path = ROOT / "tests" / "cases" / name
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",", names=True)
        return table["age"], {name: table[name] for name in table.dtype.names[2:]}
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return (found.pop("ts") - EPOCH) / HOUR, found


def run(name, within="30d", **keys):
    """Sends the whole file at once, a day after its last reading."""
    hours, values = columns(name)
    harness = default_kind(alert=[{"name": "plan-work", "within": within}], **keys)
    harness.feed(hours, hours[-1] + 24, **values)
    harness.tick(hours[-1] + 24.01)
    return harness


@pytest.mark.parametrize("keys", [{}, {"every": "1d"}], ids=["each reading", "daily medians"])
def test_a_fan_that_rests_at_night_is_forecast_as_if_it_ran_on(keys, request):
    fan = run("nightly-stops/stops.csv", **keys).estimate()
    assert (fan.status, fan.flags, fan.readings) == (Status.DEGRADING, ["stops_recognised"], 2160)
    running = run("nightly-stops/stops-removed.csv", **keys).estimate()
    assert fan.percentiles[1] == pytest.approx(289, rel=0.1)  # the truth
    assert fan.percentiles[1] == pytest.approx(running.percentiles[1], rel=0.06)
    reason = "the network runs at other readings or windows, which moves a percentile by 3 or 8%"
    request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert fan.percentiles == pytest.approx(running.percentiles, rel=0.06 if keys else 0.02)


@pytest.mark.parametrize(
    ("name", "signal"), [("nightly-stops/past.jsonl", "vib"), ("idle-weekends/pump.csv", "x")]
)
def test_a_machine_that_stops_is_warned_of_weeks_before_it_fails(name, signal):
    harness = run(name, signal=signal)
    (passed,) = harness.alerts("limit-passed")
    assert harness.estimate().status == Status.FAILED
    assert set(harness.fired()) == {"plan-work", "limit-passed"}
    assert passed.estimate.age - harness.alerts("plan-work")[-1].estimate.age > 2 * 168


@pytest.mark.parametrize(("name", "age"), [("wrap", 67_656), ("reset", 14_856)])
def test_the_age_runs_on_when_an_hour_counter_starts_again(name, age):
    harness = run(f"hour-counter-wraps/{name}.jsonl", age="hours")
    assert (harness.estimate().age, harness.fired()) == (pytest.approx(age), ["plan-work", "limit-passed"])


def test_a_change_of_unit_raises_a_warning_and_resolves_nothing():
    harness = run("unit-change/readings.jsonl")
    assert (harness.states("plan-work"), harness.fired()) == ([True], ["plan-work", "signal-implausible"])
    assert (harness.estimate().status, harness.estimate().flags) == (Status.DEGRADING, ["implausible_signal"])


def test_a_last_reading_past_the_limit_is_not_dismissed_as_a_spike():
    harness = run("change-only-jump/pump.jsonl", signal="rms")
    (alert,) = harness.alerts("signal-implausible")
    assert "rms at 9.49, past its limit of 7.1" in alert.summary
    assert harness.estimate().status == Status.LEARNING
    hour = (alert.time - EPOCH) / HOUR
    harness.send(hour, rms=2.0)
    assert (harness.states("signal-implausible"), harness.estimate().status) == ([True, False], Status.STEADY)


@pytest.mark.parametrize("name", ["flat", "jitter"])
def test_a_sensor_at_the_end_of_its_range_resolves_nothing(name):
    harness = run(f"sensor-tops-out/{name}.jsonl", "14d", limit=11.2)
    assert (harness.states("plan-work"), harness.estimate().status) == ([True], Status.DEGRADING)
    assert "rise_paused" in harness.estimate().flags


def test_a_filter_that_is_washed_daily_is_followed_by_its_peaks():
    harness = run("washed-filter-sawtooth/filter.jsonl", "7d", signal="dp", limit=1.5)
    low, _, high = harness.estimate().percentiles
    assert low < 8 + 12 < high < 72
    assert (harness.estimate().flags, harness.states("plan-work")[-1]) == (["routine_recoveries"], True)
    assert harness.fired().count("likely-maintenance") <= 2


@pytest.mark.xfail(reason="the first nine peaks speed up by chance, and `trend` warns at 193 h", strict=True)
def test_a_filter_that_is_washed_daily_is_not_warned_of_too_early():
    harness = run("washed-filter-sawtooth/filter.jsonl", "7d", signal="dp", limit=1.5)
    assert harness.alerts("plan-work")[-1].estimate.age > 600


def test_every_can_follow_the_greatest_value_of_each_window():
    keys = {"signal": "dp", "limit": 1.5, "every": "1d", "every_value": "max", "detect_stops": False}
    harness = run("washed-filter-sawtooth/filter.jsonl", "7d", **keys)
    assert harness.estimate().level == pytest.approx(1.45, abs=0.03)
    assert harness.fired() == ["plan-work"]


def test_a_tyre_does_not_age_while_it_is_off_the_vehicle():
    keys = {"signal": "tread", "limit": 4, "rising": False, "age_unit": "km", "when": "mounted"}
    by_odometer, by_own_use = (
        run("part-off-counter-runs/tyre.jsonl", age=age, **keys).estimate() for age in ("odo", "own")
    )
    assert by_odometer.age - 50_000 == pytest.approx(by_own_use.age, abs=1_000)
    assert by_odometer.percentiles == pytest.approx(by_own_use.percentiles, rel=0.15)
