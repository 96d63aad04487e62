import numpy as np
import pytest

from lifeleft_sim.faults import BACKLOGS, HOUR
from lifeleft_sim.machines import FAN, GEARBOX, SHAPES, YEAR
from lifeleft_sim.plant_year import DISTURBANCES, edited_limit, simulate_plant

MACHINES = 20


def plant_with(*disturbances):
    return simulate_plant(MACHINES, YEAR, 1, disturbances)


@pytest.fixture(scope="module")
def twin():
    return plant_with()


def readings_of(plant, name):
    """In order of arrival."""
    number = [machine.name for machine in plant.machines].index(name)
    return plant.messages[(plant.messages["machine"] == number) & ~plant.messages["replaced"]]


def test_a_seed_gives_one_plant_and_a_larger_plant_starts_with_a_smaller():
    small, large, other = simulate_plant(2, seed=1), simulate_plant(3, seed=1), simulate_plant(2, seed=2)
    assert small.actions == large.actions != other.actions
    for column in ("hour", "stamp", "value", "counter"):
        np.testing.assert_array_equal(
            readings_of(small, "pump-001")[column], readings_of(large, "pump-001")[column]
        )
    assert not np.array_equal(small.machines[1].readings, other.machines[1].readings)


def test_the_twin_sends_every_hour_on_time_and_reports_every_repair(twin):
    assert (twin.faults, twin.actions) == ([], [])
    assert twin.messages["replaced"].sum() == sum(len(machine.parts) - 1 for machine in twin.machines) > 0
    for machine in twin.machines:
        readings = readings_of(twin, machine.name)
        np.testing.assert_array_equal(readings["stamp"] // HOUR, np.arange(YEAR))
        np.testing.assert_allclose(readings["value"], machine.readings, atol=5e-4)


def test_a_part_fails_when_its_true_level_passes_the_limit_and_wears_only_while_running(twin):
    for machine in twin.machines:
        margin = (machine.sensor.limit - machine.levels) * (1 if machine.sensor.rising else -1)
        for part in machine.parts:
            life = slice(part.fitted, part.removed)
            past = (margin[life] <= 0).nonzero()[0] + part.fitted
            assert part.failed == (past[0] if len(past) else None)
            assert not np.diff(margin[life])[~machine.running[life][1:]].any()
    assert {part.shape for machine in twin.machines for part in machine.parts} == {"healthy", *SHAPES}


def test_a_disturbance_is_the_same_alone_as_among_the_others(twin):
    everything = plant_with(*DISTURBANCES)
    assert (np.diff(everything.messages["arrival"]) >= 0).all()
    for name in DISTURBANCES:
        alone = plant_with(name)
        assert alone.faults == [fault for fault in everything.faults if fault.disturbance == name] != []
        assert alone.actions or alone.messages.tobytes() != twin.messages.tobytes()
    for machine, clean in zip(everything.machines, twin.machines, strict=True):
        assert machine.parts == clean.parts
        np.testing.assert_array_equal(machine.readings, clean.readings)


def test_at_rest_a_sensor_reads_its_resting_level_or_sends_nothing():
    plant = plant_with("shifts", "weekends", "shutdowns")
    for machine in plant.machines:
        readings = readings_of(plant, machine.name)
        if machine.silent_at_rest:
            np.testing.assert_array_equal(readings["hour"], machine.running.nonzero()[0])
        elif not machine.running.all():
            assert np.median(readings["value"][~machine.running]) == pytest.approx(
                machine.sensor.resting, 0.3
            )
    assert {fault.detail for fault in plant.faults} == {"silent", "resting level"}


def test_a_backlog_comes_after_its_outage_in_the_recorded_way():
    plant = plant_with("outages")
    long = [fault for fault in plant.faults if fault.end - fault.start > 50 and fault.end < YEAR - 100]
    assert {fault.detail for fault in long} == set(BACKLOGS)
    for fault in long:
        readings = readings_of(plant, fault.machine)
        (at,) = ((fault.start <= readings["hour"]) & (readings["hour"] < fault.end)).nonzero()
        assert (readings["arrival"][at] >= fault.end * HOUR).all()
        assert (len(at) < fault.end - fault.start) == (fault.detail == "partly lost")
        assert (np.diff(readings["hour"][at]) < 0).any() == (fault.detail == "out of order")
        assert (np.diff(at) > 1).any() == (fault.detail == "mixed with live")


@pytest.mark.parametrize(("name", "column", "kinds"), [("counters", "counter", 3), ("clocks", "stamp", 5)])
def test_a_counter_or_a_clock_jumps_only_where_the_record_says(twin, name, column, kinds):
    plant = plant_with(name)
    assert len({fault.detail for fault in plant.faults}) == kinds
    for machine in plant.machines:
        error = readings_of(plant, machine.name)[column] - readings_of(twin, machine.name)[column]
        jumps = set((np.abs(np.diff(error, prepend=0)) > 0).nonzero()[0].tolist())
        own = [fault for fault in plant.faults if fault.machine == machine.name]
        single = {fault.end for fault in own if fault.detail in ("glitch", "one wrong stamp")}
        assert jumps == {fault.start for fault in own} | single


def test_messages_wait_at_the_broker_while_the_gateway_is_off(twin):
    plant = plant_with("boots")
    np.testing.assert_array_equal(plant.messages["stamp"], twin.messages["stamp"])
    assert [action.kind for action in plant.actions] == ["power off", "boot", "set clock"] * 2
    hours = plant.messages["arrival"] // HOUR
    for fault in plant.faults:
        assert not ((fault.start <= hours) & (hours < fault.end)).any()


def test_an_edit_makes_a_limit_a_little_stricter():
    assert [edited_limit(FAN, 1), edited_limit(FAN, 0), edited_limit(GEARBOX, 1)] == [7.0, 7.1, 2.54]


def test_an_unknown_disturbance_is_named():
    with pytest.raises(ValueError, match="no such disturbance: storms"):
        plant_with("storms")
