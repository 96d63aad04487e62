"""What happens to devices and their alerts between a change of model and their rebuild."""

import json

import pytest

from lifeleft.engine import processing
from lifeleft.engine.inputs import Rebuild
from tests.fixtures.agent import SOURCE, wearing
from tests.fixtures.gateway import Gateway


def config(limit, resolve_below=0.025):
    return (
        f'{SOURCE}[[monitor]]\nname = "wear"\nsignal = "vib"\nfails_above = {limit}\n'
        f'alert = [{{name = "soon", within = "48h", resolve_below = {resolve_below}}}]\n'
    )


def readings(device, hours, rise, start=2.0):
    return [
        (f"plant/{device}/data", wearing(hour) | {"vib": start + rise * hour / 100 + 0.02 * (-1) ** hour})
        for hour in hours
    ]


def said(gateway):
    """The state and id of each message about the rule, oldest first."""
    waiting = gateway.pipeline.store.outbox.waiting("mqtt", 0, 99)
    alerts = [json.loads(payload) for _, topic, payload in waiting if topic.endswith("/alert/soon")]
    return [(alert["state"], alert["id"]) for alert in alerts]


def test_devices_at_risk_are_rebuilt_first_though_readings_come_meanwhile(tmp_path, monkeypatch):
    fleet = {"healthy": (0,), "rough": (0, 4.0), "worn": (2.6,), "warned": (4.5,), "failed": (6,)}
    with Gateway(tmp_path, config(7.1)) as gateway:
        gateway.take(each for device, path in fleet.items() for each in readings(device, range(100), *path))
        gateway.pipeline.snapshot(force=True)
    monkeypatch.setattr(processing, "_BUDGET", processing._COST_OF_A_DEVICE)
    with Gateway(tmp_path, config(12)) as gateway:
        gateway.take(readings("worn", [100], 2.6) + readings("rough", [100], 0, 4.0))
        state, order = gateway.pipeline.engine.monitors["wear"], []
        for _ in fleet:
            gateway.pipeline.apply(Rebuild(0.0))
            done = [name for name in fleet if not state.table["track"]["rebuild"][state.row_of(name)]]
            order += set(done) - set(order)
    assert order == ["failed", "warned", "worn", "rough", "healthy"]


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed"])
def test_a_firing_alert_stays_firing_until_the_rebuild_and_its_id_is_not_used_again(tmp_path, killed):
    with Gateway(tmp_path, config(7.1)) as gateway:
        gateway.take(readings("a", range(20), 4.5))
        gateway.pipeline.snapshot(force=True)
        gateway.take(readings("a", range(20, 100), 4.5))
        if not killed:
            gateway.pipeline.snapshot(force=True)
        ((_, first),) = said(gateway)
    with Gateway(tmp_path, config(12, resolve_below=0.05)) as gateway:
        gateway.take(readings("a", range(100, 110), 4.5))
        assert said(gateway) == [("firing", first)]
        gateway.pipeline.rebuild(10)
        gateway.take(readings("a", range(110, 210), 4.5))
        fired, resolved, (state, second) = said(gateway)
    assert (fired, resolved, state) == (("firing", first), ("resolved", first), "firing")
    assert second != first


def test_the_id_of_an_alert_that_ended_before_a_kill_and_an_edit_is_not_used_again(tmp_path):
    with Gateway(tmp_path, config(7.1)) as gateway:
        gateway.take(readings("a", range(100), 4.5))
        gateway.take(readings("a", range(100, 200), 0))
        assert [state for state, _ in said(gateway)] == ["firing", "resolved"]
    with Gateway(tmp_path, config(12)) as gateway:
        gateway.pipeline.rebuild(10)
        gateway.take(readings("a", range(200, 400), 4.5, -7.0))
        (_, first), _, (state, second) = said(gateway)
    assert (state, second != first) == ("firing", True)
