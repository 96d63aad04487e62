"""Publishing the newest estimates at a bounded rate, for the agent and for a cluster's worker."""

import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.mqtt.home_assistant import discovery
from lifeleft.outputs.payloads import encode, estimate_document

Publish = Callable[[Iterable[tuple[str, bytes]]], None]
"""Takes topics and payloads, to be retained."""

_ROUND_SECONDS = 0.2


class EstimateSender:
    def __init__(self, publish: Publish, client_id: str, config: Config) -> None:
        self._publish, self._client_id = publish, client_id
        self._topics = Topics(config.mqtt.prefix, config.mqtt.discovery_prefix)
        self.configure(config)
        self._last_round = 0.0
        self.next_round = 0.0  # infinite while no estimate is waiting

    def configure(self, config: Config) -> None:
        self._interval, self._rate = config.mqtt.publish_every, config.limits.estimates_per_second

    def wake(self) -> None:
        """There may be new estimates."""
        self.next_round = min(self.next_round, self._last_round + _ROUND_SECONDS)

    def send(self, engine: Engine, hurry: bool = False, blocked: bool = False) -> int:
        """Return how many went out. In a `hurry` the limits on rate do not apply."""
        now = time.monotonic()
        if now < self.next_round and not hurry:
            return 0
        budget = math.ceil(self._rate * min(now - self._last_round, 1.0) / len(engine.monitors))
        self._last_round, self.next_round = now, now + _ROUND_SECONDS
        if blocked:
            return 0
        sent, self.next_round = 0, math.inf
        for watch in engine.monitors.values():
            sent += self._send_due(watch, now, 1000 if hurry else budget, 0.0 if hurry else self._interval)
        return sent

    def _send_due(self, watch: MonitorState, now: float, budget: int, interval: float) -> int:
        table = watch.table
        waiting = table["unpublished"].nonzero()[0]
        if not len(waiting):
            return 0
        published = table["published"][waiting]
        due = (published <= now - interval).nonzero()[0]
        if len(due) > budget:
            due = due[published[due].argsort(kind="stable")[:budget]]
        if len(due) < len(waiting):
            earliest = np.delete(published, due).min() + interval
            self.next_round = min(self.next_round, max(earliest, now + _ROUND_SECONDS))
        if len(due):
            rows = waiting[due]
            self._introduce(watch, rows[published[due] == -np.inf].tolist())
            self._publish(
                (self._topics.estimate(each.monitor, each.device), encode(estimate_document(each)))
                for each in watch.estimates(rows)
            )
            table["unpublished"][rows], table["published"][rows] = False, now
        return len(due)

    def _introduce(self, watch: MonitorState, rows: list[int]) -> None:
        """To Home Assistant, ahead of each device's first estimate on this connection."""
        for device in map(watch.table.name, rows):
            if topic := self._topics.discovery(watch.name, device):
                self._publish([(topic, discovery(watch.spec, device, self._topics, self._client_id))])


def republish(engine: Engine) -> None:
    """Estimates go at QoS 0, so any may have been lost with a connection."""
    for watch in engine.monitors.values():
        rows = watch.visible()
        watch.table["unpublished"][rows], watch.table["published"][rows] = True, -np.inf
