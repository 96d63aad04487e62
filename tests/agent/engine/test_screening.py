import numpy as np
import pytest

from lifeleft_filters.core.codes import Status
from lifeleft_filters.model import Model
from tests.filters.test_model_files import FROZEN
from tests.fixtures.engine import EngineHarness, bearing, default_kind

HOURS = np.arange(1700.0)
NIGHTS, WEEKENDS = HOURS % 24 >= 16, HOURS % 168 >= 120
RESTS = {
    "nights": NIGHTS,
    "first seen at rest": HOURS % 24 < 8,
    "weekends": WEEKENDS,
    "one shift on weekdays": (HOURS % 24 >= 8) | WEEKENDS,
    "on demand": np.random.default_rng(1).random(len(HOURS)) < 0.4,
}


def resting(rests, values, level=0.1, hours=HOURS, **keys):
    """The machine, and its twin that sends nothing at rest."""
    machine, twin = default_kind(**keys), default_kind(**keys)
    at_rest = np.random.default_rng(2).normal(level, 0.1 * abs(level), len(hours))
    machine.feed(hours, vib=np.where(rests, at_rest, values))
    twin.feed(hours[~rests], vib=values[~rests])
    return machine, twin


def failure_age(harness):
    return harness.estimate().age + harness.estimate().percentiles[1]


@pytest.mark.parametrize("level", [0.0, 0.3])
@pytest.mark.parametrize("pattern", RESTS)
def test_readings_at_rest_say_nothing_of_wear_or_repair(pattern, level, request):
    machine, twin = resting(RESTS[pattern], bearing(HOURS), level)
    assert failure_age(machine) == pytest.approx(failure_age(twin), abs=20)
    assert (machine.estimate().age, machine.estimate().flags) == (HOURS[-1], ["stops_recognised"])
    assert set(machine.fired()) - {"likely-maintenance"} == {"plan-work"}
    assert machine.fired().count("likely-maintenance") <= 1
    if pattern == "nights":
        request.applymarker(pytest.mark.xfail(reason="the median of `trend` is 17 h shorter", strict=True))
    assert failure_age(machine) == pytest.approx(failure_age(twin), abs=15)


@pytest.mark.parametrize("minutes", [60, 5])
def test_a_temperature_that_cools_to_the_room_is_at_rest_too(minutes):
    hours = np.arange(0, 1700, minutes / 60)
    running, heat = 70 + (bearing(hours) - 2) * 4, np.full(len(hours), 20.0)
    for at in range(1, len(hours)):
        aim = 20 + 3 * np.sin(hours[at] / 200) if hours[at] % 24 >= 16 else running[at]
        heat[at] = aim + (heat[at - 1] - aim) * np.exp(-minutes / 40)
    harness = default_kind(90.4)
    harness.feed(hours, vib=heat + np.random.default_rng(0).normal(0, 0.2, len(hours)))
    assert (harness.estimate().status, harness.estimate().flags) == (Status.DEGRADING, ["stops_recognised"])
    assert failure_age(harness) == pytest.approx(2000, abs=150)
    assert harness.states("plan-work")[-1]


@pytest.mark.parametrize(
    "name", [name for name, case in FROZEN.items() if case["values"][0][0] < case["values"][-1][0]]
)
def test_stops_are_recognised_for_every_kind(name):
    model, case = Model.from_document(FROZEN[name]["model"]), FROZEN[name]
    ages, values = np.array(case["ages"]), np.array(case["values"])
    rests = (np.arange(len(ages)) % 10 >= 8) & (np.arange(len(ages)) < len(ages) - 3)
    # Far to the healthy side of a new machine, whichever way each sensor goes.
    at_rest = values[:2].mean(axis=0) - 3 * (values[-2:].mean(axis=0) - values[:2].mean(axis=0))
    at_rest[len(model.signals) :] = values[0, len(model.signals) :]
    given = np.where(
        rests[:, None], 0 if len(model.signals) == 1 and "graded" not in name else at_rest, values
    )
    machine, twin, names = EngineHarness(model), EngineHarness(model), model.signals + model.conditions
    machine.feed(ages, **dict(zip(names, given.T, strict=True)))
    twin.feed(ages[~rests], **dict(zip(names, values[~rests].T, strict=True)))
    assert "stops_recognised" in machine.estimate().flags
    assert machine.estimate().percentiles == pytest.approx(twin.estimate().percentiles, rel=0.1)


def test_a_loss_of_oil_pressure_alerts_each_time_and_suggests_when():
    harness, hours = default_kind(2.0, rising=False), HOURS[:400]
    harness.feed(hours, vib=np.where(hours % 96 >= 88, 0.0, bearing(hours, life=1e9) + 2))
    assert harness.states("limit-passed") == [True, False] * 3 + [True]
    assert all("`when`" in alert.summary for alert in harness.alerts("limit-passed") if alert.firing)


def test_a_rest_far_longer_than_the_habit_is_a_warning():
    harness, hours = default_kind(), HOURS[:1100]
    harness.feed(hours, vib=np.where(WEEKENDS[:1100] | (hours > 800), 0.1, bearing(hours, life=1e9)))
    (alert,) = harness.alerts("signal-implausible")
    assert "at rest far longer than usual" in alert.summary
    assert 4 * 24 < alert.estimate.age - 792 < 8 * 24
    assert harness.estimate().status == Status.LEARNING
    harness.feed([1100, 1101], vib=[2.0, 2.0])
    assert (harness.states("signal-implausible"), harness.estimate().status) == ([True, False], Status.STEADY)


def test_a_sensor_that_comes_loose_on_a_machine_that_never_stops_is_reported_at_once():
    harness, hours = default_kind(), HOURS[:403]
    harness.feed(hours, vib=bearing(hours, life=1e9) * np.where(hours >= 400, 0.1, 1))
    assert harness.fired() == ["signal-implausible"]


def test_a_repair_is_no_stop_even_on_a_machine_that_stops():
    hours = np.arange(2600.0)
    machine, _ = resting(hours % 24 >= 16, bearing(hours % 1800), hours=hours)
    assert machine.fired()[:2] == ["plan-work", "likely-maintenance"]
    assert machine.states("plan-work")[:2] == [True, False]
    assert machine.estimate().level == pytest.approx(3.2, abs=0.3)


@pytest.mark.parametrize("keys", [{"detect_stops": False}, {"when": "vib > -1"}], ids=["turned off", "when"])
def test_detection_gives_way_to_the_config(keys):
    machine, _ = resting(NIGHTS, bearing(HOURS), **keys)
    assert "stops_recognised" not in machine.estimate().flags
    assert "signal-implausible" in machine.fired()


def sawtooth(hours, period, height):
    return 2 + height * (hours % period) / period + np.random.default_rng(0).normal(0, 0.03, len(hours))


def test_a_part_that_is_renewed_near_its_limit_is_warned_of_in_every_life():
    harness = default_kind(alert=[{"name": "plan-work", "within": "2d"}])
    harness.feed(HOURS[:1000], vib=sawtooth(HOURS[:1000], 200, 4.8))
    assert harness.fired().count("plan-work") == 5


def test_when_the_washes_end_the_rise_is_followed_again():
    harness, hours = default_kind(alert=[{"name": "plan-work", "within": "1d"}]), HOURS[:545]
    harness.feed(hours, vib=sawtooth(hours, 24, 2) + np.maximum(hours - 480, 0) // 24 * 2)
    assert harness.alerts("limit-passed")[0].estimate.age <= 544
    assert harness.states("plan-work")[-1]


@pytest.mark.parametrize("seed", range(6))
def test_noise_spikes_and_a_daily_swing_are_no_habit(seed):
    random, harness = np.random.default_rng(seed), default_kind()
    values = bearing(HOURS, 500 * seed, seed=seed, noise=0.07 * (seed + 1)) + 0.1 * seed * np.sin(
        HOURS / 3.82
    )
    harness.feed(HOURS, vib=values + (random.random(len(HOURS)) < 0.02) * random.uniform(-2, 12, len(HOURS)))
    assert not {"stops_recognised", "routine_recoveries"} & set(harness.estimate().flags)
    assert "signal-implausible" not in harness.fired()


def test_a_fused_sensor_that_is_being_ignored_is_named():
    model, case = Model.from_document(FROZEN["v1-fused"]["model"]), FROZEN["v1-fused"]
    values, harness = np.array(case["values"]), EngineHarness(model)
    values[60:, 1] += 40
    harness.feed(case["ages"], **dict(zip(model.signals + model.conditions, values.T, strict=True)))
    assert (harness.estimate().ignored_sensors, harness.estimate().flags) == (["flow"], ["ignored_sensor"])


@pytest.mark.parametrize("seed", range(6))
def test_a_rough_signal_with_frequent_dips_is_no_machine_that_stops(seed):
    random, harness = np.random.default_rng(seed), default_kind(4.0)
    harness.feed(
        np.arange(6000) / 3600,
        vib=np.maximum(3 - random.gamma(1 + seed / 2, 0.5, 6000) / (1 + seed / 4), 0.9),
    )
    assert (harness.estimate().flags, harness.results.outliers["wear"] < 600) == ([], True)
    assert harness.state.table["track"]["updates"][0] > 0.97 * 6000


def test_an_outage_between_two_rests_is_no_long_rest():
    harness, heard = default_kind(), (HOURS < 500) | (HOURS > 785)
    harness.feed(HOURS[heard], vib=np.where(NIGHTS, 0.1, bearing(HOURS, life=1e9))[heard])
    assert not harness.fired()


def test_the_swings_of_a_worn_machine_never_make_its_healthy_level_a_rest():
    harness, hours = default_kind(), HOURS[:1000]
    running = np.where(hours < 300, 2.0, np.where(hours % 24 < 8, 3.0, 6.0)) + bearing(hours, life=1e9) - 2
    harness.feed(hours, vib=np.where(NIGHTS[:1000], 0.1, running))
    harness.event("replaced", 1000, hour=1000)
    harness.feed(hours[:100] + 1001, vib=bearing(hours[:100], life=1e9))
    assert (harness.estimate().status, harness.estimate().level) == (Status.STEADY, pytest.approx(2, abs=0.1))


@pytest.mark.parametrize("spike", [1, 2], ids=["one reading", "two readings"])
def test_a_spike_at_a_start_does_not_make_the_running_level_a_slowing_down(spike):
    harness, hours = default_kind(), HOURS[:600]
    # It drifts down through each shift, so every reading is a new low.
    running = 5.5 - 0.02 * (hours % 24) + 4 * ((hours >= 480) & (hours < 480 + spike))
    values = np.where(NIGHTS[:600], 0.1, running + np.random.default_rng(0).normal(0, 0.003, 600))
    harness.feed(hours[:480], vib=values[:480])
    before = len(harness.updates)
    harness.feed(hours[480:], vib=values[480:])
    assert len(harness.updates) - before >= 5 * 16 - 2 * (spike - 1)
    assert "signal-implausible" not in harness.fired()


@pytest.mark.parametrize("minutes", [60, 10])
def test_a_motor_that_cools_in_small_steps_at_a_rare_shutdown_is_not_repaired(minutes):
    hours = np.arange(0, 900, minutes / 60)
    shut, heat = (hours % 400 >= 300) & (hours % 400 < 380), np.full(len(hours), 57.0)
    for at in range(1, len(hours)):
        aim = 24 if shut[at] else 57
        heat[at] = aim + (heat[at - 1] - aim) * np.exp(-minutes / 80)
    harness = default_kind(95.0)
    harness.feed(hours, vib=heat + np.random.default_rng(0).normal(0, 0.5, len(hours)))
    assert np.min(np.array(harness.updates)[:, 1]) > 33
    assert harness.fired().count("signal-implausible") == 1


def test_a_slow_fall_such_as_a_season_s_is_followed():
    harness, hours = default_kind(95.0), np.arange(4000.0)
    harness.feed(hours, vib=75 - hours / 100 + np.random.default_rng(0).normal(0, 0.5, 4000))
    assert (harness.state.table["track"]["updates"][0], harness.fired()) == (4000, [])


def swings(periods, rise):
    """Cycles that rise during the share `rise` of each period, and fall during the rest."""
    cycles = [np.interp(np.arange(each), [0, rise * each - 1, each - 1], [2, 4, 2]) for each in periods]
    values = np.concatenate(cycles)
    return values + np.random.default_rng(0).normal(0, 0.01, len(values))


@pytest.mark.parametrize(("earlier", "routine"), [(0, True), (8, False)])
def test_two_sharp_falls_are_no_habit_in_a_signal_that_often_swings(earlier, routine):
    harness, values = default_kind(), np.append(swings([60] * (earlier + 1), 0.5), swings([48] * 4, 0.99))
    harness.feed(HOURS[: len(values) - 10], vib=values[:-10])
    assert ("routine_recoveries" in harness.estimate().flags) == routine


def test_routine_recoveries_end_when_the_cycles_take_another_shape():
    harness, washes = default_kind(), swings([48] * 6, 0.99)
    harness.feed(HOURS[:288], vib=washes)
    assert "routine_recoveries" in harness.estimate().flags
    harness.feed(HOURS[288 : 288 + 192], vib=swings([48] * 4, 0.5))
    assert "routine_recoveries" not in harness.estimate().flags


@pytest.mark.parametrize(("seconds", "stop"), [(1, False), (600, True)])
def test_one_early_dip_is_a_stop_only_if_it_lasts(seconds, stop):
    harness, steps = default_kind(), np.arange(210)
    low = (steps // 10 == 10) | (steps >= 200)
    harness.feed(steps * seconds / 3600, vib=np.where(low, 0.1, bearing(steps, life=1e9, noise=0.02)))
    assert ("stops_recognised" in harness.estimate().flags) == stop


def test_spikes_among_routine_recoveries_are_neither_peaks_nor_a_run():
    hours = np.arange(3000.0)
    readings = 2 + 2.0 * (hours % 100) / 100 + np.random.default_rng(0).normal(0, 0.03, len(hours))
    readings[17::23] = 12.0
    plant = default_kind()
    plant.feed(hours, vib=readings)
    assert "routine_recoveries" in plant.estimate().flags
    assert plant.estimate().status == Status.STEADY
    assert plant.estimate().level == pytest.approx(4.0, abs=0.2)
    assert "limit-passed" not in plant.fired()


def test_a_daily_cycle_is_no_routine_recovery():
    hours, random = np.arange(5000.0), np.random.default_rng(1)
    for _ in range(10):
        plant, noise = (
            default_kind(),
            np.convolve(random.normal(0, 0.07, len(hours) + 3), np.ones(4), "valid"),
        )
        plant.feed(hours, vib=3 + 0.5 * np.sin(hours * np.pi / 12) + noise)
        assert plant.state.table["track"]["updates"][0] == len(hours)
