"""What every output is told: that an alert fired or resolved, or that a device is gone."""

import json
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lifeleft.engine.engine import Engine
from lifeleft.engine.results import Alert, Forgotten
from lifeleft.outputs.payloads import alert_document, encode
from lifeleft.phrases import iso_time
from lifeleft.store.manifest import Key
from lifeleft.store.outbox import AlertChange, AlertKey


class DeviceRemoved(NamedTuple):
    monitor: str
    device: str
    alert_names: tuple[str, ...]


Notice = AlertChange | DeviceRemoved


def notice_of(change: Alert | Forgotten, engine: Engine) -> Notice:
    if isinstance(change, Forgotten):
        return DeviceRemoved(*change, tuple(filter(None, engine.monitors[change.monitor].spec.alert_names)))
    return AlertChange(_key(change), change.firing, encode(alert_document(change)))


def corrections(announced: dict[AlertKey, bytes], engine: Engine, now: float) -> Iterator[Notice]:
    """Bring the alerts that were `announced` as firing into line with an engine whose config may differ."""
    return _reconcile(announced, engine, now, "no longer has this alert, since the config has changed.", {})


def after_loss(published: Mapping[Key, bytes], engine: Engine, now: float) -> Iterator[Notice]:
    """Bring what was `published` into line with an engine that has lost some or all of its state."""
    alerts = {(key[0], key[1], key[2]): payload for key, payload in published.items() if key[2:]}
    why = (
        "may still have this problem: the alert ends only because the agent's state was lost, "
        "so check the machine."
    )
    yield from _reconcile(alerts, engine, now, why, {"state_lost": True})
    for monitor, device in sorted(published.keys() - alerts.keys() - estimate_keys(engine)):
        # Its alerts stay, to say why they ended.
        yield DeviceRemoved(monitor, device, ())


def estimate_keys(engine: Engine) -> set[Key]:
    monitors = engine.monitors.values()
    return {(state.name, device) for state in monitors for device in state.names(state.visible())}


def _reconcile(
    announced: dict[AlertKey, bytes], engine: Engine, now: float, why: str, extra_keys: dict[str, bool]
) -> Iterator[Notice]:
    firing = {_key(alert): alert for alert in engine.firing()}
    for key, payload in announced.items():
        document = json.loads(payload)
        if key not in firing or firing[key].id != document["id"]:
            summary = f"{key[1]} ({key[0]}) {why}"
            document |= {"state": "resolved", "time": iso_time(now), "summary": summary, **extra_keys}
            yield AlertChange(key, False, encode(document))
        else:
            del firing[key]
    yield from (notice_of(alert, engine) for alert in firing.values())


def _key(alert: Alert) -> AlertKey:
    return alert.estimate.monitor, alert.estimate.device, alert.name
