"""Late readings are used once each and in any order, and batches change nothing."""

import numpy as np
import pytest

from lifeleft.engine.inputs import Readings, Rebuild
from lifeleft.engine.monitor_state import STORED
from lifeleft.engine.points import AGE, TIME
from lifeleft_filters.core.codes import Status
from tests.fixtures.agent import EPOCH
from tests.fixtures.engine import HOUR, bearing, default_kind

HOURS = np.arange(400.0) * 4
COLUMNS = {"vib": bearing(HOURS), "counter": 5000 + HOURS / 2, "rpm": np.where(HOURS % 48 < 36, 900, 0)}
ORDERS = {
    "a backlog after live readings": np.r_[0:100, 350:400, 100:350],
    "newest first": np.r_[0:100, 399:99:-1],
    "mixed with live readings": np.r_[0:200, np.column_stack([np.r_[300:400], np.r_[200:300]]).ravel()],
    "older than all": np.r_[390:400, 0:390],
    "shuffled": np.random.default_rng(0).permutation(400),
    "twice": np.r_[0:100, 350:400, 100:350, 50:400],
}


def fed(order, rebuild_every=10**9, **keys):
    harness = default_kind(**keys)
    for start in range(0, len(order), rebuild_every):
        part = order[start : start + rebuild_every]
        harness.feed(HOURS[part], HOURS[-1], **{name: column[part] for name, column in COLUMNS.items()})
        harness.catch_up()
    return harness


@pytest.mark.parametrize("keys", [{}, {"age": "counter"}], ids=["clock", "counter"])
@pytest.mark.parametrize("rebuild_every", [37, 10**9])
@pytest.mark.parametrize("order", ORDERS)
def test_any_order_gives_the_forecast_of_the_right_order(order, rebuild_every, keys):
    late, timely = fed(ORDERS[order], rebuild_every, **keys), fed(np.arange(400), **keys)
    assert late.estimate().readings == late.results.accepted["wear"] == 400
    assert late.rejected == ({"duplicate": 350} if order == "twice" else {})
    assert late.estimate().age == pytest.approx(timely.estimate().age)
    assert late.estimate().percentiles == pytest.approx(timely.estimate().percentiles, rel=1e-3)
    assert late.states("plan-work")[-1]


@pytest.mark.parametrize("keys", [{"when": "rpm > 100"}, {"every": "1d"}], ids=["when", "every"])
@pytest.mark.parametrize("order", ["a backlog after live readings", "older than all", "twice"])
def test_late_readings_obey_the_monitors_settings(order, keys):
    late, timely = fed(ORDERS[order], **keys).estimate(), fed(np.arange(400), **keys).estimate()
    assert (late.readings, late.age) == (timely.readings, pytest.approx(timely.age, abs=8))
    assert late.percentiles == pytest.approx(timely.percentiles, rel=0.1)


def test_an_old_gap_is_filled_but_old_repeats_are_late():
    hours = np.arange(20_000.0)
    gap, values, harness = (hours > 1000) & (hours <= 1100), bearing(hours, life=1e9), default_kind()
    harness.feed(hours[~gap], vib=values[~gap])
    for _ in range(2):
        harness.feed(hours[900:1200], hours[-1], vib=values[900:1200])
        harness.catch_up()
        assert harness.estimate().readings == 20_000
    assert harness.rejected["late"] + harness.rejected["duplicate"] == 500
    harness.tick(hours[-1] + 0.5)
    assert not harness.fired()


def test_a_reading_from_before_a_replacement_goes_to_the_old_life():
    harness = default_kind()
    harness.feed(HOURS[:300], vib=COLUMNS["vib"][:300])
    harness.event("replaced", HOURS[350], hour=HOURS[349] + 1)
    harness.feed(HOURS[360:], vib=COLUMNS["vib"][10:50])
    harness.feed(HOURS[300:360], HOURS[-1], vib=np.r_[COLUMNS["vib"][300:350], COLUMNS["vib"][:10]])
    harness.catch_up()
    assert harness.points(life=0)[:, AGE] == pytest.approx(HOURS[:350])
    assert harness.points()[:, AGE] == pytest.approx(HOURS[350:] - HOURS[349] - 1)
    assert (harness.estimate().readings, harness.estimate().status) == (50, Status.STEADY)


def backfill(harness, hours, values):
    stamps = EPOCH + HOUR * hours
    harness.apply(
        Readings(["a"] * len(hours), stamps, stamps, ["vib"], values[:, None], True, historical=True)
    )
    harness.catch_up()


@pytest.mark.parametrize("live", ["none", "timed", "untimed", "announced"])
def test_a_backfill_raises_only_the_alerts_of_the_present_and_can_be_repeated(live):
    hours = np.arange(3600.0)
    values, harness = np.where(hours % 24 < 8, 0.1, bearing(hours % 2100)), default_kind()
    (timely := default_kind()).feed(hours, vib=values)
    if live == "announced":
        harness.event("replaced", 3600, age=3600)
    elif live != "none":
        harness.feed(hours[-10:] * (1 if live == "timed" else np.nan), hours[-10:], vib=values[-10:])
    for _ in range(2):
        backfill(harness, hours, values)
        estimate = harness.estimate()
        assert (estimate.readings, estimate.age, harness.fired()) == (
            3600,
            pytest.approx(3599),
            ["plan-work"],
        )
        assert estimate.percentiles == pytest.approx(timely.estimate().percentiles, rel=0.1)
    harness.feed(hours[:20] + 3600, vib=np.where(hours[:20] < 8, 0.1, bearing(hours[:20] + 1500)))
    assert (harness.estimate().age, harness.fired()) == (pytest.approx(3619), ["plan-work"])
    assert np.diff(harness.points()[:, TIME]).min() > 0


def test_rebuilding_many_devices_is_done_in_portions_with_the_alerting_ones_first():
    harness = default_kind()
    for device in range(40):
        values = bearing(HOURS, life=2000 if device == 39 else 1e9)
        harness.feed(np.roll(HOURS, -1), HOURS[-1], str(device), vib=np.roll(values, -1))
    harness.engine.merge_late(harness.results)
    harness.apply(Rebuild(0.0))
    waiting = [device for device in range(40) if "rebuilding" in harness.estimate(str(device)).flags]
    assert 25 < len(waiting) < 40
    assert 39 not in waiting


def dirty(seed):
    """Six devices with every fault at once, in order of arrival."""
    random, hours = np.random.default_rng(seed), np.tile(np.arange(500.0), 6)
    devices, chance = np.repeat(np.arange(6), 500), lambda share: random.random(3000) < share
    vib = bearing(hours, life=450, seed=seed) + chance(0.02) * 9
    vib = np.where((devices % 2 == 0) & ((hours + 8 * devices) % 24 < 8), 0.1, vib)
    vib = np.where(devices == 1, 2 + hours / 200 + hours % 12 / 6, vib)
    counter = np.where(chance(0.02) | (hours == devices * 2), 65_535, (hours + 700) % 1024)
    stamps = hours - DAYS * ((devices == 3) & (hours > 300)) + DAYS * chance(0.01)
    arrivals = hours + chance(0.05) * random.uniform(0, 30, 3000)
    values = np.column_stack([np.where(chance(0.03), np.nan, column) for column in (vib, counter)])
    order = np.argsort(arrivals, kind="stable").repeat(1 + chance(0.03))
    stamps, arrivals = (
        EPOCH + HOUR * each[order] for each in (np.where(chance(0.02), np.nan, stamps), arrivals)
    )
    names = devices[order].astype(str).tolist()
    return Readings(names, stamps, arrivals, ["vib", "counter"], values[order], ahead=stamps > arrivals + 300)


DAYS = 200 * 24


@pytest.mark.parametrize(
    "keys",
    [*(pytest.param(each, marks=pytest.mark.slow) for each in ({}, {"every": "3h"})), {"age": "counter"}],
    ids=["clock", "windows", "counter"],
)
def test_batching_changes_no_belief_and_no_alert_on_dirty_input(keys):
    readings, outcomes = dirty(len(keys)), []
    for batch in (1, 13, 10**9):
        harness, place = (
            default_kind(alert=[{"name": "soon", "within": "3d"}], **keys),
            np.arange(len(readings.stamps)),
        )
        for start in range(0, len(place), batch):
            harness.apply(readings.only((place >= start) & (place < start + batch)))
        harness.catch_up()
        table = [harness.state.table[name][:6].tolist() for name in STORED]
        outcomes.append([repr(each) for each in (harness.results.changes, table, +harness.rejected)])
    assert len(harness.results.changes) > 8
    assert [each[:2] for each in outcomes[1:]] == [outcomes[0][:2]] * 2
