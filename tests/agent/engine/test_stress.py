"""The effective age in the engine: live, late, rebuilt, and with a stress that cannot be trusted."""

import numpy as np
import pytest

from lifeleft.engine.history import NoHistory
from lifeleft.engine.inputs import Readings
from lifeleft.engine.points import AGE, inputs_of
from lifeleft_filters.core.codes import Status
from lifeleft_filters.stressed_model import MEAN_FACTOR, with_stresses
from tests.agent.cluster.test_share import Worker
from tests.agent.store.test_store import columns, stored
from tests.fixtures.agent import EPOCH
from tests.fixtures.engine import EngineHarness
from tests.fixtures.stress import HEAT, LOAD, fitted, limit_only, worn

HOURS = np.arange(800.0)
STEP = np.where(HOURS <= 500, 100.0, 140.0)
VIB, EFFECTIVE = worn(HOURS, STEP, life=1500)
RULE = {"name": "soon", "within": "14d"}


def fed(vib=VIB, load=STEP, model=None, hours=HOURS, batch=10**9, **keys):
    harness = EngineHarness(model or limit_only(), alert=[RULE], **keys)
    harness.feed(hours, batch=batch, vib=vib, load=load)
    harness.catch_up()
    return harness


def effective_age(harness):
    last = harness.points()[-1]
    return last[AGE] * inputs_of(last[None])[0, MEAN_FACTOR]


@pytest.mark.parametrize("keys", [{}, {"every": "5h"}, {"every": "5h", "every_value": "max"}])
@pytest.mark.parametrize("model", [fitted(), limit_only()], ids=["fitted", "limit"])
def test_a_stress_at_its_reference_changes_nothing(model, keys):
    hours, load = HOURS[:80], np.full(80, 100.0)
    vib = worn(hours, load)[0]
    stressed, plain = (
        fed(vib, load, each, hours, **keys).estimate() for each in (model, with_stresses(model, ()))
    )
    assert np.isfinite(plain.percentiles).all()
    assert stressed._replace(details={}) == plain


def test_after_a_change_of_load_the_life_is_that_at_the_new_load_in_the_users_own_unit():
    estimate = fed().estimate()
    low, median, high = estimate.percentiles
    assert (estimate.age, estimate.flags) == (pytest.approx(799), [])
    assert low < (truth := (1500 - EFFECTIVE[-1]) / 1.96) < high
    assert median == pytest.approx(truth, rel=0.25)


def test_batches_make_no_difference():
    load = np.where(HOURS < 20, np.nan, np.where(HOURS > 600, 0.0, STEP))
    assert columns(fed(load=load, batch=7)) == columns(fed(load=load))


def test_a_stress_on_its_own_topic_is_integrated_between_readings():
    """Equal times at 60 and 100 °C wear far faster than a steady 80."""
    harness = EngineHarness(fitted(HEAT))
    for hour in range(41):
        if hour % 10 == 0:
            harness.send(hour, vib=2 + 0.05 * hour)
        harness.send(hour, celsius=60 + 40 * (hour % 2))
    assert harness.estimate().readings == 5
    assert effective_age(harness) == pytest.approx(20 * (1 + HEAT.factor(100.0)[0]))


def test_several_stresses_multiply():
    harness = EngineHarness(fitted(LOAD, HEAT))
    harness.feed(HOURS[:11], vib=VIB[:11], load=np.full(11, 50), celsius=np.full(11, 80))
    assert effective_age(harness) == pytest.approx(10 * 0.25 * HEAT.factor(80.0)[0])


def test_a_counter_that_stands_at_rest_is_not_slowed_twice():
    harness, running = EngineHarness(fitted(), age="counter"), HOURS[:241] % 24 < 8
    counter = np.append(0, np.cumsum(running)[:-1])
    for hour in range(241):
        if hour % 48 == 0:
            harness.send(hour, vib=2 + hour / 100, counter=counter[hour])
        harness.send(hour, load=200.0 * running[hour])
    assert effective_age(harness) == pytest.approx(4 * 80)


@pytest.mark.parametrize("code", [65535.0, -999.0, 1e300])
def test_an_absurd_stress_is_flagged_and_never_reaches_the_clock(code):
    load = np.where(HOURS % 50 == 49, code, STEP)
    harness = fed(load=load)
    assert harness.estimate().flags == ["missing_stress"]
    assert effective_age(harness) == pytest.approx(EFFECTIVE[-1])
    harness.send(800, vib=VIB[-1], load=140)
    assert harness.estimate().flags == []


def test_a_stress_that_stops_coming_is_replaced_by_the_usual_one():
    load = np.where(HOURS % 24 < 12, 140.0, 20.0)
    vib, effective = worn(HOURS, load, life=1500)
    harness = fed(vib, np.where(HOURS > 500, np.nan, load))
    assert harness.estimate().flags == ["missing_stress"]
    assert effective_age(harness) == pytest.approx(effective[-1], rel=0.03)


def test_a_tag_that_reports_only_changes_is_not_missing():
    harness = fed(load=np.where(np.isin(HOURS, [0, 501]), STEP, np.nan))
    assert (harness.estimate().flags, effective_age(harness)) == ([], pytest.approx(EFFECTIVE[-1]))


def test_readings_before_the_first_stress_are_taken_to_have_had_it():
    load = np.full(len(HOURS), 130.0)
    vib = worn(HOURS, load, life=2000)[0]
    early = fed(vib[:300], np.full(300, np.nan), hours=HOURS[:300]).estimate()
    assert early.flags == ["missing_stress"]
    late = fed(vib, np.where(HOURS < 300, np.nan, load)).estimate()
    assert (late.flags, late.percentiles) == (
        [],
        pytest.approx(fed(vib, load).estimate().percentiles, rel=0.01),
    )


@pytest.mark.parametrize("since", [0, 300])
@pytest.mark.parametrize("model", [fitted(), limit_only()], ids=["fitted", "limit"])
def test_a_load_stuck_at_zero_gives_way_to_the_calendar(model, since):
    hours, load = HOURS / (10 if model.kind == "power" else 1), np.full(len(HOURS), 100.0)
    vib = worn(HOURS, load, life=1000)[0]
    harness, sound = fed(vib, load * (since > HOURS), model, hours), fed(vib, load, model, hours).estimate()
    assert (harness.estimate().flags, harness.states("soon")) == (["stress_ignored"], [True])
    assert harness.estimate().percentiles == pytest.approx(sound.percentiles, rel=0.1)
    harness.send(hours[-1] + hours[1], vib=vib[-1], load=100)
    assert harness.estimate().flags == []


@pytest.mark.parametrize("resting", [None, 0.1], ids=["still read", "falls at rest"])
def test_a_machine_that_is_really_idle_keeps_its_forecast_and_its_alert(resting):
    hours = np.arange(2000.0)
    load = 100.0 * (hours < 850)
    vib = worn(hours, load, life=1000)[0]
    harness = fed(np.where(load == 0, resting, vib) if resting else vib, load, hours=hours)
    assert "stress_ignored" not in harness.estimate().flags
    assert (harness.estimate().status, harness.states("soon")) == (Status.DEGRADING, [True])
    assert harness.estimate().percentiles[1] < 250


def test_a_backlog_brings_its_own_stress():
    load = np.where((HOURS > 300) & (HOURS <= 400), 200.0, 100.0)
    vib, effective = worn(HOURS, load, life=1500)
    order = np.r_[0:300, 401:450, 300:401]
    harness = EngineHarness(limit_only())
    harness.feed(HOURS[order], np.maximum.accumulate(HOURS[order]), vib=vib[order], load=load[order])
    harness.catch_up()
    harness.feed(HOURS[450:], vib=vib[450:], load=load[450:])
    assert effective_age(harness) == pytest.approx(effective[-1], rel=0.002)
    assert harness.estimate().percentiles == pytest.approx(fed(vib, load).estimate().percentiles, rel=0.05)


@pytest.mark.parametrize("snapshot", [False, True])
def test_a_kill_changes_nothing(tmp_path, snapshot):
    with stored(tmp_path, model=limit_only(), alert=[RULE]) as harness:
        harness.feed(HOURS[:600], vib=VIB[:600], load=STEP[:600])
        if snapshot:
            harness.snapshot()
    with stored(tmp_path, model=limit_only(), alert=[RULE]) as harness:
        harness.feed(HOURS[600:], vib=VIB[600:], load=STEP[600:])
        assert harness.estimate() == fed().estimate()


@pytest.mark.parametrize("before", [(), (LOAD.model_copy(update={"coefficient": 1}),)], ids=["none", "other"])
def test_a_stress_that_is_added_or_edited_applies_to_the_history(tmp_path, before):
    hours = np.arange(6000.0)
    load = np.where(hours % 1000 < 400, 70.0, 120.0) if before else np.full(len(hours), 120.0)
    vib, effective = worn(hours, load, life=1.4 * worn(hours, load)[1][-1])
    with stored(tmp_path, model=with_stresses(limit_only(), before)) as harness:
        harness.feed(hours[:-5], vib=vib[:-5], load=load[:-5])
        harness.snapshot()
    with stored(tmp_path, model=limit_only()) as harness:
        harness.feed(hours[-5:], vib=vib[-5:], load=load[-5:])
        assert effective_age(harness) == pytest.approx(effective[-1], rel=0.01)
        assert harness.estimate().percentiles[1] == pytest.approx(
            fed(vib, load, hours=hours).estimate().percentiles[1], rel=0.1
        )
        assert harness.exported()[-1][3:5] == [vib[-1], 120.0]


def test_a_new_life_starts_a_new_clock_with_the_last_stress():
    harness = fed()
    harness.event("replaced", 800)
    for hour in range(801, 811):
        harness.send(hour, vib=2.0)
    assert (effective_age(harness), harness.estimate().flags) == (pytest.approx(9 * 1.96), [])


def test_a_clusters_worker_says_the_same():

    worker, times = Worker(model=limit_only(), alert=[RULE]), EPOCH + 3600 * HOURS
    for part in np.array_split(np.arange(len(HOURS)), 4):
        for at in part:
            worker.send(
                Readings.gather(
                    [("a", times[at], {"vib": VIB[at], "load": STEP[at]})],
                    ["vib", "load"],
                    times[at],
                    times[at],
                )
            )
        worker.take_over(model=limit_only(), alert=[RULE])
    assert worker.state.estimates(np.array([0]))[0] == fed().estimate()


def test_without_a_history_a_stuck_load_keeps_the_belief_and_the_alert():
    vib = worn(HOURS, np.full(len(HOURS), 100.0), life=1000)[0]
    harness = fed(vib, 100.0 * (HOURS < 680), history=NoHistory())
    assert (harness.estimate().flags, harness.states("soon")) == (["stress_ignored"], [True])
    low, _, high = harness.estimate().percentiles
    assert low < 200 < high


def test_a_horizon_cuts_each_device_in_its_own_age_whatever_the_others_do():
    harness, hours = EngineHarness(fitted(), horizon=150), HOURS[:20]
    for device, load in (("slow", 50.0), ("fast", 150.0)):
        harness.feed(hours, device=device, vib=worn(hours, np.full(20, load))[0], load=np.full(20, load))
    slow, fast = harness.state.estimates(np.arange(2))
    assert (slow.percentiles[1], slow.mean) == (np.inf, pytest.approx(150))
    assert fast.percentiles[1] == pytest.approx(100 / 2.25 - 19, rel=0.1)
    assert (slow, fast) == (harness.estimate("slow"), harness.estimate("fast"))


@pytest.mark.parametrize("keys", [{}, {"age": "hours"}, {"every": "1d", "when": "load > 5"}])
def test_the_warm_up_takes_any_monitor(keys):
    harness = EngineHarness(fitted(), **keys)
    harness.engine.warm_up()
    assert harness.state.device_count == 0
