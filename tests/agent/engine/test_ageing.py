"""Age stays true, whatever happens to a counter or to either clock."""

import numpy as np
import pytest

from lifeleft.engine.inputs import ClockJump
from lifeleft_filters.core.codes import Status
from tests.fixtures.agent import EPOCH, MODEL
from tests.fixtures.engine import HOUR, EngineHarness, bearing, default_kind

HOURS = np.arange(1600.0)
VIB = bearing(HOURS)
DAYS_200 = 4800


@pytest.fixture(scope="module")
def clean():
    harness = default_kind()
    harness.feed(HOURS, vib=VIB)
    return harness.estimate()


def glitch(at, value):
    return lambda counter: np.where(np.isin(HOURS, at), value, counter)


COUNTERS = {
    "one high value": glitch([600], 65_535),
    "one that is a little high": glitch([600], 20_700),
    "two high values": glitch([600, 601], 65_535),
    "zero for five hours": glitch(range(600, 605), 0),
    "one zero": glitch([600], 0),
    "a wrong first value": glitch([0], 65_535),
    "a wrong second value": glitch([1], 65_535),
    "a wrong eleventh value": glitch([10], 65_535),
    "a reset": lambda counter: np.where(HOURS >= 600, HOURS - 600, counter),
    "a new meter": lambda counter: np.where(HOURS >= 600, HOURS + 90_000, counter),
    "resets every week": lambda counter: np.where(HOURS >= 168, HOURS % 168, counter),
}


@pytest.mark.parametrize("batch", [1, 10**9])
@pytest.mark.parametrize("fault", COUNTERS)
def test_a_faulty_counter_changes_neither_the_age_nor_the_forecast(clean, fault, batch):
    harness, counter = default_kind(age="counter"), COUNTERS[fault](20_000 + HOURS)
    for part, size in ((slice(30), batch), (slice(30, None), 10**9)):
        harness.feed(HOURS[part], batch=size, vib=VIB[part], counter=counter[part])
    assert harness.estimate().age == pytest.approx(21_599, abs=1e-3)
    assert harness.estimate().percentiles == pytest.approx(clean.percentiles, rel=0.1)
    assert harness.fired() == ["plan-work"]


@pytest.mark.parametrize("modulus", [2**16, 10**5])
def test_a_wrap_is_exact_even_without_times_and_at_an_uneven_pace(modulus):
    harness = default_kind(age="counter", age_unit="cycles")
    use = modulus - 3000 + np.cumsum(np.random.default_rng(0).integers(1, 60, 300))
    harness.feed(np.full(300, np.nan), 0, vib=VIB[:300], counter=use % modulus)
    assert harness.estimate().age == use[-1]


def test_messages_that_come_again_without_a_time_are_no_reset():
    harness, order = default_kind(age="counter"), np.r_[0:200, 170:260]
    harness.feed(np.full(len(order), np.nan), 0, vib=VIB[order], counter=HOURS[order])
    assert (harness.estimate().age, harness.estimate().readings) == (259, 260)


def test_a_counter_that_stays_wrong_is_reported_and_the_device_is_not_called_steady():
    harness = default_kind(age="counter")
    harness.feed(HOURS[:60], vib=VIB[:60], counter=np.where(HOURS[:60] < 50, HOURS[:60], -1))
    harness.tick(59.1)
    (alert,) = harness.alerts("readings-rejected")
    assert "its counter is negative or absurd" in alert.summary
    assert (harness.estimate().status, harness.estimate().flags) == (Status.LEARNING, ["readings_rejected"])
    harness.feed([60], vib=[2.0], counter=[60])
    harness.tick(60.1)
    assert (harness.states("readings-rejected"), harness.estimate().status) == ([True, False], Status.STEADY)


def test_a_counter_that_stops_coming_is_reported():
    harness = default_kind(age="counter")
    harness.feed(HOURS[:60], vib=VIB[:60], counter=np.where(HOURS[:60] < 50, HOURS[:60], np.nan))
    harness.tick(59.1)
    assert "counter no longer comes" in harness.alerts("readings-rejected")[0].summary


def test_a_clock_that_stands_still_is_reported():
    harness = default_kind()
    harness.feed(np.minimum(HOURS[:60], 50), HOURS[:60], vib=VIB[:60])
    harness.tick(59.1)
    assert "keep coming with the same time" in harness.alerts("readings-rejected")[0].summary


CLOCKS = {
    "corrected forward": HOURS - DAYS_200 * (HOURS < 1200),
    "was ahead, and is corrected": HOURS + DAYS_200 * (HOURS < 1200),
    "set back": HOURS - DAYS_200 * (HOURS >= 1200),
    "set ahead": HOURS + DAYS_200 * (HOURS >= 1200),
    "set back, then right again": HOURS - 300 * ((HOURS >= 900) & (HOURS < 1000)),
    "one time long ago": HOURS - DAYS_200 * (HOURS == 1200),
    "one time in the future": HOURS + DAYS_200 * (HOURS == 1200),
}


@pytest.mark.parametrize("fault", CLOCKS)
def test_no_device_ages_by_a_change_of_its_clock(clean, fault):
    harness = default_kind()
    harness.feed(CLOCKS[fault], HOURS, vib=VIB)
    harness.catch_up()
    assert harness.estimate().age == pytest.approx(clean.age, abs=1e-3)
    assert harness.estimate().percentiles == pytest.approx(clean.percentiles, rel=0.1)
    assert harness.states("plan-work") == [True]
    assert harness.estimate().time == pytest.approx(EPOCH + HOUR * HOURS[-1])


def test_a_gap_in_a_history_that_is_sent_quickly_is_time_that_passed():
    harness, kept = default_kind(), (HOURS < 500) | (HOURS > 1500)
    harness.feed(HOURS[kept], HOURS[-1] + np.arange(kept.sum()) * 1e-7, vib=VIB[kept])
    assert harness.estimate().age == pytest.approx(HOURS[-1])


@pytest.mark.parametrize("known", [True, False], ids=["a known device", "a new one"])
@pytest.mark.parametrize("boots_at", [-EPOCH / HOUR + 0.01, 1263], ids=["in 1970", "when it stopped"])
def test_a_gateway_with_the_wrong_time_keeps_the_times_of_a_backlog(clean, boots_at, known):
    harness, first = default_kind(), 1264 * known
    harness.feed(HOURS[:first], vib=VIB[:first])
    harness.apply(ClockJump((boots_at - 1263) * HOUR))
    harness.feed(HOURS[first:-10], boots_at - (not known) * 1300 * (boots_at > 0), vib=VIB[first:-10])
    harness.apply(ClockJump((HOURS[-11] - boots_at + (not known) * 1300 * (boots_at > 0)) * HOUR))
    harness.feed(HOURS[-10:], vib=VIB[-10:])
    assert harness.estimate().age == pytest.approx(clean.age)
    assert harness.estimate().percentiles == pytest.approx(clean.percentiles, rel=1e-3)


def silences(sends, weeks=8):
    """When `sensor-silent` fired, with a tick each hour."""
    harness = default_kind()
    for hour in range(168 * weeks):
        if sends(hour):
            harness.send(hour, vib=2 + hour % 7 / 100)
        harness.tick(hour + 0.5)
    return [(alert.time - EPOCH) / HOUR for alert in harness.alerts("sensor-silent") if alert.firing]


def test_a_gap_is_silence_only_until_it_has_become_a_habit():
    assert silences(lambda hour: hour % 168 < 120 or hour < 168) == [168 + 124.5]
    assert silences(lambda hour: hour % 168 < 120 and hour < 900) == [pytest.approx(900 + 2 * 49, abs=2)]


def test_a_new_device_s_first_night_and_weekend_are_no_silence():
    assert silences(lambda hour: hour % 168 < 120, 3) == []
    assert silences(lambda hour: hour % 168 < 120 and hour % 24 < 8, 3) == []


def test_a_new_device_that_does_not_return_is_silent_after_a_long_weekend():
    assert silences(lambda hour: hour <= 30, 1) == [30 + 96.5]


@pytest.mark.parametrize(
    ("hours", "rise", "keys"),
    [
        (0.5, 0, {}),
        (30, 0, {"silent_after": "2h"}),
        (30, 3, {"alert": []}),
        (30, 0, {"model": MODEL, "alert": [{"name": "plan-work", "within": "1000d"}]}),
    ],
    ids=["heard for minutes", "silent_after", "worn", "a rule is firing"],
)
def test_other_new_devices_are_silent_without_that_wait(hours, rise, keys):
    harness = EngineHarness(**keys) if "model" in keys else default_kind(**keys)
    times = np.linspace(0, hours, 120)
    harness.feed(times, vib=bearing(times, life=1e9, noise=0.02) + rise * times / hours)
    if "model" in keys:
        harness.state.table["track"]["worn"] = False  # so that the rule alone decides
    harness.tick(hours + 3)
    assert harness.states("sensor-silent") == [True]


@pytest.mark.parametrize("timed", [True, False], ids=["reported late", "without a time"])
def test_a_repair_loses_no_reading_of_a_device_whose_time_line_is_ahead(timed):
    """A clock that is set back by a day and put right in small steps keeps its offset."""
    harness, hours = default_kind(), HOURS[:340]
    error = np.where(hours < 100, 0, np.minimum(-24 + 3 * np.maximum((hours - 100) // 20, 0), 0))
    stamps, vib = hours + error, bearing(hours, life=1e9)
    harness.feed(stamps[:300], hours[:300], vib=vib[:300])
    assert harness.state.table["track"]["clock_offset"][0] == pytest.approx(24 * HOUR)
    harness.catch_up()
    before = harness.rejected
    harness.event("replaced", 299.5, hour=297 if timed else None)
    harness.feed(stamps[300:], hours[300:], vib=vib[300:])
    harness.catch_up()
    assert (harness.rejected, harness.estimate().readings) == (before, 40)
    assert harness.estimate().age == pytest.approx(42 if timed else 39, abs=0.6)


def test_one_outage_does_not_make_the_agent_patient():
    assert silences(lambda hour: not 200 < hour < 500 and hour < 700, 5) == pytest.approx([205.5, 704.5])
