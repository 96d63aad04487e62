"""The MQTT output: the outbox until the broker confirms it, and the newest estimates at a bounded rate."""

import logging
import math
import time

from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.engine.estimate_queue import requeue_all
from lifeleft.mqtt.session import Session
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.mqtt.estimates import EstimatePublisher
from lifeleft.outputs.mqtt.messages import retained_messages
from lifeleft.outputs.notices import Notice
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.store.manifest import Manifest
from lifeleft.store.outbox import Outbox, OutboxMessage
from lifeleft.store.store import Commit

log = logging.getLogger(__name__)

_RETRY_REFUSED_SECONDS = 60.0


class MqttOutput:
    """An `Output`. It sends nothing until it is given a `session`."""

    name = "mqtt"

    def __init__(self, outbox: Outbox, manifest: Manifest, statistics: AgentStatistics) -> None:
        self.session: Session | None = None
        self._outbox, self._manifest, self._statistics = outbox, manifest, statistics
        self._connection: _Connection | None = None

    def configure(self, config: Config) -> None:
        self._config, self._topics = config, Topics(config.mqtt.prefix, config.mqtt.discovery_prefix)
        if self._connection:
            self._connection.estimates.configure(config)
            self.wake(new_messages=True)

    def render(self, notice: Notice) -> list[tuple[str, bytes]]:
        return retained_messages(notice, self._topics)

    @property
    def _current(self) -> "_Connection | None":
        connection = self._connection
        return connection if connection and connection.session is self.session and connection.open else None

    def prepare(self, commit: Commit) -> None:
        # Answers that came just before a connection was lost still count.
        if self._connection and self._connection.is_latest:
            commit.delivered += self._connection.collect_answers()
        if not self._current and self.session and self.session.connected:
            self._connection = _Connection(self.session, self._config, self._manifest)
            self._statistics.connections += 1
            if not self.session.session_kept:
                # The broker may have lost its retained messages too.
                commit.messages += (
                    OutboxMessage(self.name, self._topics.alert(*key), payload)
                    for key, payload in self._outbox.firing().items()
                )

    def wake(self, new_messages: bool) -> None:
        if connection := self._current:
            connection.estimates.wake()
            connection.outbox_sent &= not new_messages

    def deliver(self, engine: Engine, flush: bool) -> None:
        if not (connection := self._current):
            return
        if connection.new:
            # Estimates go at QoS 0, so any may have been lost with the last connection.
            requeue_all(engine)
            connection.new = False
        connection.send_outbox(self._outbox)
        # A message in the outbox may clear an estimate's topic, so those go first.
        blocked = connection.session.congested or not connection.outbox_sent
        self._statistics.estimates += connection.estimates.send(engine, flush, blocked)

    @property
    def due(self) -> float:
        return connection.estimates.next_round if (connection := self._current) else math.inf

    @property
    def busy(self) -> bool:
        connection = self._current
        return connection is not None and (not connection.confirmed or self.due < math.inf)


class _Connection:
    """What was sent on one connection. The next starts the outbox again."""

    def __init__(self, session: Session, config: Config, manifest: Manifest) -> None:
        self.session, self._number = session, session.connections
        self.estimates = EstimatePublisher(session.publish_retained, session.client_id, config, manifest)
        self.new, self.outbox_sent = True, False
        self._sent_up_to = 0
        self._in_flight: dict[int, tuple[int, str]] = {}  # by packet id
        self._refused: dict[str, set[int]] = {}  # by topic
        self._retry_at = math.inf

    @property
    def is_latest(self) -> bool:
        return self.session.connections == self._number

    @property
    def open(self) -> bool:
        return self.is_latest and self.session.connected

    @property
    def confirmed(self) -> bool:
        """The broker has answered every message."""
        return self.outbox_sent and not self._in_flight

    def collect_answers(self) -> list[int]:
        """The ids of the messages that the broker has taken, or that a later one has replaced."""
        delivered = []
        for packet_id, refusal in self.session.answers:
            message, topic = self._in_flight.pop(packet_id, (0, ""))
            if message and refusal is None:
                delivered += [message, *(older for older in self._refused.pop(topic, ()) if older < message)]
            elif message:
                if self._retry_at == math.inf:
                    log.warning(
                        "the broker refused an alert on %s (%s); check its access list", topic, refusal
                    )
                    self._retry_at = time.monotonic() + _RETRY_REFUSED_SECONDS
                self._refused.setdefault(topic, set()).add(message)
        self.session.answers.clear()
        return delivered

    def send_outbox(self, outbox: Outbox) -> None:
        if self._retry_at < time.monotonic() and not self._in_flight:
            self._sent_up_to, self._retry_at, self.outbox_sent = 0, math.inf, False
        room = self.session.send_window - len(self._in_flight)
        if room > 0 and not self.outbox_sent:
            messages = outbox.waiting(MqttOutput.name, self._sent_up_to, room)
            for self._sent_up_to, topic, payload in messages:
                self._in_flight[self.session.publish(topic, payload, 1)] = self._sent_up_to, topic
            self.outbox_sent = len(messages) < room
