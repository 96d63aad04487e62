import math

import pytest

from lifeleft.engine.inputs import Tick
from lifeleft.engine.results import Forgotten
from lifeleft.service.events import read_event
from lifeleft_filters.core.codes import Status
from tests.fixtures.agent import EPOCH
from tests.fixtures.engine import HOUR, EngineHarness

SOON = {"name": "soon", "within": "24h"}


def endings(harness):
    return [each.failed for each in harness.engine.history.ended]


def test_a_replacement_begins_a_life_like_a_new_devices_and_resolves_its_alerts():
    harness = EngineHarness(alert=[SOON])
    harness.wear(range(90))
    harness.event("replaced", 90)
    harness.event("replaced", 90)
    assert (harness.estimate().status, harness.estimate().readings, endings(harness)) == (
        Status.LEARNING,
        0,
        [False],
    )
    assert math.isnan(harness.estimate().mean)
    harness.wear([89])
    assert harness.rejected == {"duplicate": 1}
    harness.wear(range(100, 190), since=100)
    harness.wear(range(90), "new")
    assert harness.estimate().percentiles == pytest.approx(harness.estimate("new").percentiles)
    first, resolved, second = (each for each in harness.alerts("soon") if each.estimate.device == "a")
    assert (first.id == resolved.id != second.id, resolved.summary) == (True, "a (wear) was replaced.")


def test_an_event_with_a_time_applies_once_and_the_new_age_runs_from_it():
    harness = EngineHarness()
    harness.wear(range(50))
    for hour in (50, 51):
        harness.event("failed", hour, hour=45)
        harness.event("replaced", hour, hour=45)
        harness.wear([hour], since=45)
    harness.event("forget", 52, hour=30)
    assert (harness.estimate().age, harness.estimate().readings) == (6, 2)
    assert (endings(harness), harness.rejected) == ([True], {"stale_event": 3})


def test_a_failed_device_stays_failed_until_it_is_replaced():
    harness = EngineHarness()
    harness.wear(range(50))
    harness.event("failed", 50)
    harness.wear([51])
    assert (harness.estimate().status, harness.estimate().percentiles) == (Status.FAILED, (0, 0, 0))
    assert harness.rejected == {"device_failed": 1}
    harness.event("replaced", 52)
    harness.wear(range(60, 63), since=60)
    assert (harness.estimate().age, harness.estimate().readings, endings(harness)) == (2, 3, [True])


def test_a_device_joins_with_an_age_and_is_not_shown_before_it_reports():
    harness = EngineHarness()
    harness.event("replaced", 0, age=40)
    assert len(harness.state.visible()) == 0
    harness.wear(range(10), since=-40)
    assert harness.estimate().age == 49
    assert harness.estimate().percentiles[1] == pytest.approx(51, rel=0.1)


@pytest.mark.parametrize(
    ("age", "counter", "expected"), [(None, 2, 2), (None, 32, 3), (10, 32, 13), (10, 2, 12), (10, 12, 12)]
)
def test_after_a_replacement_a_counter_may_start_again_or_run_on(age, counter, expected):
    harness = EngineHarness(age="cycle")
    for cycle in range(30):
        harness.send(cycle, cycle=cycle, vib=2 + cycle / 20)
    harness.event("replaced", 30, age=age)
    harness.send(31, cycle=counter, vib=2.1)
    assert harness.estimate().age == expected


def test_a_forgotten_device_returns_as_a_new_one():
    harness = EngineHarness(alert=[SOON], forget_after="2d")
    harness.wear(range(90))
    harness.apply(Tick(EPOCH + 130 * HOUR, EPOCH))
    assert "a" in harness.state.table.rows
    harness.apply(Tick(EPOCH + 140 * HOUR, EPOCH))
    assert harness.results.changes[-1] == Forgotten("wear", "a")
    harness.event("forget", 141)
    assert harness.rejected == {"bad_event": 1}
    harness.wear(range(200, 290), since=200)
    assert harness.states("soon") == [True, False, True]
    assert len({alert.id for alert in harness.alerts("soon")}) == 2


@pytest.mark.parametrize(
    "payload",
    [
        b"replaced",
        b"[]",
        b'{"event": "fixed"}',
        b'{"event": []}',
        b'{"event": "failed", "age": -1}',
        b'{"event": "failed", "age": NaN}',
        b'{"event": "failed", "age": true}',
        b'{"event": "failed", "age": 1' + b"0" * 400 + b"}",
        b'{"event": "failed", "time": "2999-01-01"}',
        b'{"event": "failed", "time": {}}',
        b"[" * 9999,
    ],
    ids=range(11),
)
def test_a_malformed_event_is_rejected(payload):
    assert read_event("wear", "a", payload, EPOCH, retained=False).reason == "bad_event"


def test_a_retained_event_needs_its_time():
    assert read_event("wear", "a", b'{"event": "replaced"}', EPOCH, retained=True).reason == "stale_event"
    event = read_event(
        "wear", "a", b'{"event": "replaced", "time": "2023-11-14T23:13:20+01:00", "age": "3"}', EPOCH, True
    )
    assert (event.time, event.age) == (EPOCH, 3)
