import math

import numpy as np
import pytest

from lifeleft.engine.inputs import ClockJump
from lifeleft.engine.windows import median, sample_slot
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.model import Model
from tests.fixtures.agent import MODEL
from tests.fixtures.engine import HOUR, EngineHarness

NAN = math.nan


class Mean(Model):
    """Several sensors in front of the plain model, so that frames can be tested apart from any fusion."""

    def __post_init__(self):
        pass

    def update(self, beliefs, rows, ages, values, settings=None):
        level = np.nanmean(values[:, : len(self.signals)], axis=1)
        return update_signal(self.filter, beliefs, rows, ages, level[:, None])


def sensors(*signals, conditions=()):
    return Mean("power", Model.from_document(MODEL).filter, signals, conditions)


def test_a_duplicate_counts_once_and_an_older_reading_is_used():
    harness = EngineHarness()
    for hour in (0, 2, 2, 1, 3, 1):
        harness.send(hour, vib=2.0)
    harness.catch_up()
    assert (harness.estimate().readings, harness.estimate().age) == (4, 3)
    assert harness.rejected == {"duplicate": 2}
    assert harness.results.accepted == {"wear": 4}


def test_a_reading_without_a_time_does_not_make_the_next_one_late():
    harness = EngineHarness()
    harness.send(0, vib=2.0)
    harness.send(None, arrival=5, vib=2.2)
    harness.send(4.9, arrival=5, vib=2.2)
    harness.send(7, vib=2.3)
    assert [update[0] for update in harness.updates] == pytest.approx([0, 5, 5, 7])


def test_a_device_whose_clock_is_set_does_not_age_by_that():
    harness = EngineHarness()
    harness.send(-50_000, arrival=0, vib=2.0)
    harness.send(1, vib=2.05)
    assert harness.estimate().age == 1


@pytest.mark.parametrize("jump", [-400_000, 9_000])
def test_a_jump_of_the_gateways_clock_ages_nothing(jump):
    harness = EngineHarness()
    harness.send(None, arrival=0, vib=2.0)
    harness.send(0, "stamped", vib=2.0)
    harness.apply(ClockJump(jump * HOUR))
    harness.send(None, arrival=jump + 2, vib=2.1)
    harness.send(2, "stamped", arrival=jump + 2, vib=2.1)
    assert (harness.estimate().age, harness.estimate("stamped").age) == (2, 2)


def test_a_stopped_machine_does_not_age_and_its_readings_are_ignored():
    harness = EngineHarness(when="rpm > 100")
    harness.send(0, vib=2.0)
    for hour, values in enumerate([{"rpm": 900}, {"vib": 2.0}, {"rpm": 0}, {"vib": 0.1}], 1):
        harness.send(hour, **values)
    harness.send(50, rpm=900, vib=2.1)
    harness.send(51, vib=2.15)
    assert harness.updates == [[1, 2.0], [2, 2.1], [3, 2.15]]
    assert harness.rejected == {"missing_field": 1, "stopped": 1}


@pytest.mark.parametrize(
    ("when", "used"),
    [
        ("x > 1", [2]),
        ("x >= 1", [1, 2]),
        ("x != 1", [0, 2]),
        ("x", [1, 2]),
        ("x == false", [0]),
        ("x > 0 and x < 2", [1]),
        ("x < 1 or x > 1 and vib > 9", [0]),
        ("absent > 0 or x = 2", [2]),
    ],
)
def test_when(when, used):
    harness = EngineHarness(when=when)
    for x in range(3):
        harness.send(x, x=x, vib=2 + x / 100)
    assert [update[1] for update in harness.updates] == [2 + x / 100 for x in used]


def test_every_gives_one_update_a_window_from_its_median():
    harness = EngineHarness(every="10m")
    start = 400 / HOUR  # EPOCH is 400 s short of a whole ten minutes
    for minute in range(25):
        harness.send(start + minute / 60, vib=99.0 if minute % 5 == 0 else 2 + minute // 10 / 100)
        assert (harness.estimate().status == Status.LEARNING) == (minute < 10)
    np.testing.assert_allclose(harness.updates, [[4.5 / 60, 2.0], [14.5 / 60, 2.01]])
    assert harness.estimate().readings == harness.results.accepted["wear"] == 25


def test_the_median_of_grades_is_a_grade():
    assert (median(np.array([3.0, NAN, 2.0]), 3), median(np.array([3.0, 2.5]), 2)) == (2, 2.75)


def test_a_long_window_is_sampled_evenly():
    sample = np.zeros(64)
    for count in range(20_000):
        if (slot := sample_slot(count)) >= 0:
            sample[slot] = count
    assert 20 < (sample % 2).sum() < 44
    assert median(sample, 20_000) == pytest.approx(10_000, abs=3_000)


def test_a_counter_gives_the_age_and_a_glitch_in_it_is_rejected():
    harness = EngineHarness(age="cycle", age_unit="cycles")
    for cycle in (*range(1, 7), 6, 65_535, 7, 3, -1):
        harness.send(None, arrival=0, cycle=cycle, vib=2 + min(cycle, 8) / 20)
    assert [update[0] for update in harness.updates] == [1, 2, 3, 4, 5, 6, 7]
    assert harness.rejected == {"duplicate": 1, "bad_age": 2, "late": 1}
    assert "was it replaced?" in next(
        each.detail for each in harness.results.rejections if each.reason == "late"
    )


def test_a_real_leap_of_the_counter_is_followed_at_its_second_reading():
    harness = EngineHarness(age="cycle")
    for cycle in (0.1, 0.2, 0.3, 0.4, 0.5, 30, 31):
        harness.send(cycle, cycle=cycle, vib=2 + cycle / 20)
    assert harness.estimate().age == 31


def test_a_rising_counter_tells_apart_readings_of_the_same_second():
    harness = EngineHarness(age="cycle")
    for cycle in (1, 2, 2):
        harness.send(0, cycle=cycle, vib=2.0)
    assert (harness.estimate().readings, harness.rejected) == (2, {"duplicate": 1})


@pytest.mark.parametrize("order", [("cycle", "load", "x", "y"), ("y", "x", "load", "cycle")])
@pytest.mark.parametrize("stamped", [True, False])
def test_sensors_on_their_own_topics_equal_one_message(order, stamped):
    together, apart = (EngineHarness(sensors("x", "y", conditions=("load",)), age="cycle") for _ in range(2))
    for cycle in range(5):
        values = {"cycle": cycle, "load": cycle % 2, "x": 2 + cycle / 20, "y": 2.1}
        together.send(cycle, **values)
        for name in order:
            apart.send(cycle if stamped else None, arrival=cycle, **{name: values[name]})
    assert apart.updates == together.updates
    assert (len(apart.updates), apart.rejected) == (5, {})


def test_a_missing_sensor_is_missing_not_zero_and_not_its_last_value():
    harness = EngineHarness(sensors("x", "y", "z"))
    harness.send(0, x=2.0, y=2.0, z=2.0)
    harness.send(1, x=2.1, y=2.1)
    assert harness.estimate().flags == ["missing_sensor"]
    for hour, name in ((2, "x"), (2, "y"), (3, "x"), (3, "y"), (3, "z")):
        harness.send(hour, **{name: 2.2})
    np.testing.assert_equal(harness.updates[1:], [[1, 2.1, 2.1, NAN], [2, 2.2, 2.2, NAN], [3, 2.2, 2.2, 2.2]])
    assert harness.estimate().flags == []


def test_a_stale_sensor_is_not_joined_to_fresh_ones():
    harness = EngineHarness(sensors("x", "y"))
    harness.send(0, x=2.0)
    harness.send(100, y=7.0)
    np.testing.assert_equal(harness.updates, [[0, 2.0, NAN]])


def test_devices_beyond_the_limit_or_the_pattern_are_rejected_with_the_cause():
    harness = EngineHarness(most_devices=2, devices=["pump-*", "fan-?"])
    for device in ("pump-1", "fan-1", "pump-2", "fan-10"):
        harness.send(0, device, vib=2.0)
    assert harness.rejected == {"too_many_devices": 1, "no_monitor": 1}
    assert "not among its devices (pump-*, fan-?)" in harness.results.rejections[-1].detail
    harness.event("forget", 1, "fan-1")
    harness.send(1, "pump-2", vib=2.0)
    assert (set(harness.state.table.rows), harness.estimate("pump-2").readings) == ({"pump-1", "pump-2"}, 1)
