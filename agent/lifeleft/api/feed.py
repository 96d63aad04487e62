"""Sending a history to a broker, as the devices would have."""

import json
import math
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from lifeleft.api.broker import broker_settings
from lifeleft.config.load import load_config
from lifeleft.config.network import Mqtt
from lifeleft.mqtt.connection import Publisher
from lifeleft.mqtt.topics import escape
from lifeleft_filters.data.history import History

TIME_KEY = "ts"
_DEVICE_KEY = "device"
Progress = Callable[[str, float], None]


def find_broker(url: str | None, config: Path | None) -> Mqtt:
    return load_config(config).mqtt if config else broker_settings({"url": url} if url else {})


class HistoryMessages:
    """One message for each row. `topic` may hold {device}."""

    def __init__(self, history: History, age_key: str, topic: str) -> None:
        self._history, self._age_key, self._topic = history, age_key, topic
        # An escaped name would reach the agent escaped, so then the payload names the device.
        self._in_topic = "{device}" in topic and all(escape(name) == name for name in history.devices)

    def source(self) -> dict[str, str]:
        """The keys of the [[source]] that reads these messages."""
        if self._in_topic:
            return {"topic": self._topic, "time": TIME_KEY}
        return {"topic": self._topic.replace("{device}", "+"), "device": _DEVICE_KEY, "time": TIME_KEY}

    def publish(
        self, broker: Mqtt, rate: float | None, connected: Callable[[], None], progress: Progress
    ) -> None:
        """In order of age, at `rate` messages a second or else at full speed."""
        topics = [self._topic.replace("{device}", escape(name)) for name in self._history.devices]
        with Publisher(broker) as publisher:
            connected()
            began, times = time.monotonic(), _distinct_times()
            for sent, (device, fields) in enumerate(self._readings()):
                if rate:
                    publisher.wait(began + sent / rate - time.monotonic())
                payload = json.dumps({TIME_KEY: next(times), **fields}, separators=(",", ":"))
                publisher.publish(topics[device], payload.encode())
                progress(f"sending to {broker.url}", sent / len(self._history.ages))

    def _readings(self) -> Iterator[tuple[int, dict[str, str | float]]]:
        history = self._history
        owners, keys = history.owners(), (self._age_key, *history.columns)
        for row in history.ages.argsort(kind="stable"):
            name = history.devices[owners[row]]
            fields: dict[str, str | float] = {} if self._in_topic else {_DEVICE_KEY: name}
            for key, value in zip(keys, (history.ages[row], *history.values[row]), strict=True):
                if not math.isnan(value):
                    fields[key] = int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
            yield owners[row], fields


def _distinct_times() -> Iterator[str]:
    """The present, never twice the same, since the agent counts a repeated time once."""
    last = datetime.now(UTC)
    while True:
        while (now := datetime.now(UTC)) <= last:
            time.sleep(1e-4)
        last = now
        yield f"{now:%Y-%m-%dT%H:%M:%S.%f}Z"
