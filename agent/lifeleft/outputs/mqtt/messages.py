"""The retained messages that the engine's announcements call for."""

import json
from collections.abc import Iterable, Iterator

from lifeleft.engine.engine import Engine
from lifeleft.engine.results import Alert, Forgotten
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.payloads import alert_document, encode
from lifeleft.phrases import iso_time
from lifeleft.store.outbox import AlertKey, OutboxMessage


def letters_for(
    announcements: Iterable[Alert | Forgotten], engine: Engine, topics: Topics
) -> Iterator[OutboxMessage]:
    for news in announcements:
        if isinstance(news, Alert):
            yield OutboxMessage(
                topics.alert(*_key(news)), encode(alert_document(news)), _key(news), news.firing
            )
        else:
            # An empty retained message takes a topic off the broker.
            if announcement := topics.discovery(*news):
                yield OutboxMessage(announcement, b"")
            yield OutboxMessage(topics.estimate(*news), b"")
            yield from (
                OutboxMessage(topics.alert(*news, name), b"")
                for name in engine.monitors[news.monitor].spec.alarms
            )


def corrections(
    said: dict[AlertKey, bytes], engine: Engine, topics: Topics, now: float
) -> Iterator[OutboxMessage]:
    """Bring what was last `said` to be firing into line with an engine whose config may have changed."""
    firing = {_key(alert): alert for alert in engine.firing()}
    for key, payload in said.items():
        document = json.loads(payload)
        if key not in firing or firing[key].id != document["id"]:
            summary = f"{key[1]} ({key[0]}) no longer has this alert, since the config has changed."
            document |= {"state": "resolved", "time": iso_time(now), "summary": summary}
            yield OutboxMessage(topics.alert(*key), encode(document), key)
        else:
            del firing[key]
    yield from letters_for(firing.values(), engine, topics)


def reminders(said: dict[AlertKey, bytes], topics: Topics) -> Iterator[OutboxMessage]:
    """The firing alerts once more, for a broker that may have lost its retained messages."""
    return (OutboxMessage(topics.alert(*key), payload) for key, payload in said.items())


def _key(alert: Alert) -> AlertKey:
    return alert.estimate.monitor, alert.estimate.device, alert.name
