"""Publishing a message, and finding out whether it really arrived.

A PUBACK does not show that: under MQTT 3.1.1 it has no failure code, and brokers send it for a message that
they then drop. So the sender subscribes to the message's topic, publishes, and waits to receive its own
message. The subscription is at QoS 0, which brokers deliver ahead of a queue of readings.

The status message, which goes first on each connection, shows whether the agent may read its own topics.
"""

import functools
import logging
import math
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from lifeleft.background import in_background
from lifeleft.mqtt import connection
from lifeleft.mqtt.messages import RETAINED
from lifeleft.mqtt.session import POLL_SECONDS, Session
from lifeleft.mqtt.topics import with_dots_as_levels

log = logging.getLogger(__name__)

READ_BACK_SECONDS = 3.0
ANSWER_SECONDS = 15.0
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 10.0, 60.0
_SUBACK_SECONDS = 1.0  # after this a message goes out regardless, since the SUBACK may be behind a backlog
_RETRY_READING_SECONDS = 3600.0
_UNCONFIRMED = "so delivery is unconfirmed: an alert that the broker drops silently would count as sent"
CHECKING = "checking whether the agent's messages arrive"


@dataclass
class _Attempt:
    subscribed: bool = False  # to the message's topic, or about to be
    asked: float = 0.0
    suback: tuple[int, int] | None = None  # the packet id and the filter's place, until it is answered
    sent: float = 0.0
    puback: int = 0  # packet ids, until they are answered
    round_trip: int = 0
    taken: float = 0.0  # when the broker had answered, and kept the connection

    @property
    def awaits_subscribe(self) -> bool:
        return self.subscribed and not self.asked


@dataclass(eq=False)
class Outgoing:
    topic: str
    payload: bytes
    what: str  # such as "an alert"
    qos: int = 1
    retain: bool = True
    read_back: bool = True
    essential: bool = True  # while it fails, the agent is not ready
    repeat: bool = True  # until it arrives
    number: int = 0  # for the caller
    failure: str | None = None
    confirmed: bool = False  # it came back
    disconnects: int = 0  # connections that ended while it was under way
    attempt: _Attempt = field(default_factory=_Attempt)


class Sender:
    """Messages go out in order, but one that fails does not hold up the others."""

    def __init__(self, session: Session, status: Outgoing) -> None:
        self.session, self._status = session, status
        self.readable: bool | None = None  # whether the agent receives its own messages
        self.finished: list[Outgoing] = []  # those that arrived, and those that failed and are not repeated
        self.failed: dict[Outgoing, None] = {}  # until they arrive
        self._waiting: deque[Outgoing] = deque()
        self._active: dict[str, Outgoing] = {}  # by topic
        self._held: dict[Outgoing, None] = {}  # those of the failed that wait for a retry
        self._to_unsubscribe: dict[str, None] = {}
        self._unsubscribing: dict[int, tuple[float, list[str]]] = {}  # since when, by packet id
        self._recent: dict[str, float] = {}  # when each topic was last used, if the broker limits that
        self._connection = 0  # its number, or 0 between two
        self._refused_last = False
        self._may_hurry = (
            session.settings.profile is None
        )  # a cloud service may store a retained message late
        self._unchecked = {status}  # and what was waiting at the start, which may have been refused before
        self._retry_at, self._retry_seconds = math.inf, FIRST_RETRY_SECONDS
        self._no_reading_until = 0.0 if session.settings.confirm_delivery else math.inf
        self._mqtt_5_answer: Future[str | None] | None = None
        self._logged: set[str] = set()
        if not session.settings.confirm_delivery:
            session.warn("reading", f"is used with confirm_delivery = false, {_UNCONFIRMED}")

    @property
    def problem(self) -> str | None:
        """Why the agent is not ready. An alert's failure is named before that of the status."""
        failed = (each for each in self.failed if each.essential and each is not self._status)
        first = next(failed, self._status)
        return first.failure or (CHECKING if self._unchecked else None)

    @property
    def room(self) -> int:
        return self.session.capabilities.in_flight - len(self._waiting) - len(self._active)

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._active)

    @property
    def has_unsent(self) -> bool:
        """Nothing else may be published yet: it would overtake a message, or share the blame for one."""
        active = self._active.values()
        return bool(self._waiting) or any(each.disconnects or not each.attempt.sent for each in active)

    @property
    def awaits_suback(self) -> bool:
        return any(each.attempt.suback and not each.attempt.sent for each in self._active.values())

    @property
    def due(self) -> float:
        if not self._connection:
            return math.inf
        return time.monotonic() + 5 * POLL_SECONDS if self.busy or self._to_unsubscribe else self._retry_at

    def send(self, message: Outgoing) -> None:
        self._waiting.append(message)
        if self._status in self._unchecked and message.repeat:
            self._unchecked.add(message)

    def set_status(self, payload: bytes) -> None:
        status = self._status
        if payload != status.payload and self._active.get(status.topic) is not status:
            status.payload = payload
            if status not in self._waiting and status not in self._held:
                self._waiting.appendleft(status)

    def withdraw(self, topic: str) -> list[Outgoing]:
        """Give up the messages on a topic that the broker cannot take."""
        found = [each for each in (*self._held, *self._waiting) if each.topic == topic]
        for message in found:
            self._unchecked.discard(message)
            self.failed.pop(message, None)
            self._held.pop(message, None)
        self._waiting = deque(each for each in self._waiting if each.topic != topic)
        return found

    def retry(self) -> None:
        self._waiting.extend(self._held)
        self._held, self._retry_at = {}, math.inf

    def collect(self) -> None:
        """Take the broker's answers. Those that came just before a connection was lost still count."""
        session = self.session
        if not self._connection:
            return
        if self._active or session.answers:
            for message in list(self._active.values()):
                self._judge(message)
            for packet_id in self._unsubscribing.keys() & session.answers.keys():
                for topic in self._unsubscribing.pop(packet_id)[1]:
                    if topic not in self._active and topic not in self._to_unsubscribe:
                        session.read_back.pop(with_dots_as_levels(topic), None)
            session.answers.clear()
        if not session.connected:
            self._note_disconnect()

    def advance(self) -> None:
        """Send what can be sent."""
        self.collect()
        session, now = self.session, time.monotonic()
        if not (session.subscribed and session.connected):
            return
        if not self._connection:
            self._begin_connection()
        if now >= self._retry_at:
            self._retry_seconds = min(2 * self._retry_seconds, LAST_RETRY_SECONDS)
            self.retry()
        if self._active or self._waiting or self._to_unsubscribe:
            self._unsubscribe()
            self._start(now)
            self._publish(now)
            self._ask_for_round_trip()

    def _begin_connection(self) -> None:
        self._connection = self.session.connections
        if not self._refused_last:
            self.retry()  # the broker may have been restarted with other settings
        self._refused_last = False
        if self._status not in self._held and self._status not in self._waiting:
            self._waiting.appendleft(self._status)

    def _wants_read_back(self, message: Outgoing, now: float) -> bool:
        possible = self.readable is not False or message is self._status
        return message.read_back and possible and now >= self._no_reading_until

    def _start(self, now: float) -> None:
        """Move messages from waiting to active, and subscribe to those that are read back."""
        session, capabilities = self.session, self.session.capabilities
        while self._waiting and self._may_start(message := self._waiting[0], now):
            self._waiting.popleft()
            if excess := capabilities.excess(message.topic, message.payload):
                self._fail(message, f"{message.what} on {message.topic} cannot be sent: {excess}")
            else:
                message.attempt = _Attempt(subscribed=self._wants_read_back(message, now))
                self._active[message.topic] = message
        due = [topic for topic, each in self._active.items() if each.attempt.awaits_subscribe]
        while due and session.subscribe_rate.available >= 1:
            topics = capabilities.for_one_packet(due)
            packet_id, due = session.subscribe(topics, 0, own=True), due[len(topics) :]
            for place, topic in enumerate(topics):
                attempt = self._active[topic].attempt
                attempt.asked, attempt.suback = now, (packet_id, place)
                session.read_back[with_dots_as_levels(topic)] = []
                self._to_unsubscribe.pop(topic, None)

    def _may_start(self, message: Outgoing, now: float) -> bool:
        """One that was under way when a connection ended goes alone, to show whether it was the cause."""
        active, capabilities = self._active, self.session.capabilities
        if active and (message.disconnects or next(iter(active.values())).disconnects):
            return False
        # aedes works on several packets at once, so an UNSUBSCRIBE could undo a later SUBSCRIBE.
        if any(
            message.topic in topics and now < at + _SUBACK_SECONDS
            for at, topics in self._unsubscribing.values()
        ):
            return False
        paused = now < self._recent.get(message.topic, -math.inf) + capabilities.pause
        held = len(self.session.subscriptions.granted) + len(self._to_unsubscribe)
        window = min(capabilities.in_flight, capabilities.subscriptions - held)
        return len(active) < window and message.topic not in active and not paused

    def _publish(self, now: float) -> None:
        session = self.session
        for message in self._active.values():
            attempt = message.attempt
            if attempt.sent:
                continue
            patience = self._suback_seconds(message)
            waits = attempt.awaits_subscribe or (attempt.suback and now < attempt.asked + patience)
            if waits or session.publish_rate.available < 1:
                return
            packet_id = session.publish(message.topic, message.payload, message.qos, message.retain)
            attempt.sent, attempt.puback = now, packet_id if packet_id in session.unanswered else 0
            if pause := session.capabilities.pause:
                self._recent = {topic: at for topic, at in self._recent.items() if at > now - pause}
                self._recent[message.topic] = now

    def _suback_seconds(self, message: Outgoing) -> float:
        if message.disconnects:
            return ANSWER_SECONDS  # to tell a refused SUBSCRIBE from a refused PUBLISH
        # An alert need not wait: if the subscription begins too late for it, the retained copy comes.
        hurried = self._may_hurry and self.readable and self.session.capabilities.retain
        return 0.0 if hurried and self._is_unique(message) else _SUBACK_SECONDS

    def _is_unique(self, message: Outgoing) -> bool:
        """Whether a retained copy can only be of this very message."""
        return message.repeat and message is not self._status

    def _ask_for_round_trip(self) -> None:
        """Some brokers refuse a message by ending the connection, even after a PUBACK. Any answer to a
        later packet rules that out, and an UNSUBSCRIBE from nothing changes nothing."""
        attempts = (each.attempt for each in self._active.values())
        due = [each for each in attempts if each.sent and not (each.puback or each.round_trip or each.taken)]
        if due and self.session.subscribe_rate.available >= 1:
            packet_id = self.session.unsubscribe([f"{self._status.topic}-none"])
            for attempt in due:
                attempt.round_trip = packet_id

    def _unsubscribe(self) -> None:
        session = self.session
        while self._to_unsubscribe and session.subscribe_rate.available >= 1:
            topics = session.capabilities.for_one_packet(self._to_unsubscribe)
            self._unsubscribing[session.unsubscribe(topics)] = time.monotonic(), topics
            for topic in topics:
                del self._to_unsubscribe[topic]

    def _judge(self, message: Outgoing) -> None:
        session, attempt, answers = self.session, message.attempt, self.session.answers
        if attempt.suback and (grants := answers.get(attempt.suback[0])) is not None:
            place, attempt.suback = attempt.suback[1], None
            if place < len(grants) and grants[place].is_failure:
                attempt.subscribed = False
                session.read_back.pop(with_dots_as_levels(message.topic), None)
                self._note_unreadable(message)
        if not attempt.sent:
            return
        if attempt.puback in answers:
            (answer,), attempt.puback = answers[attempt.puback], 0
            if answer.is_failure:
                self._fail(message, self._refusal(message, str(answer)))
                return
            attempt.taken = time.monotonic() if session.version == "5" else 0.0
        if attempt.round_trip in answers:
            attempt.round_trip, attempt.taken = 0, time.monotonic()
        copies = session.read_back.get(with_dots_as_levels(message.topic), ()) if attempt.subscribed else ()
        if not attempt.puback and any(
            payload == message.payload and (self._is_unique(message) or not flags & RETAINED)
            for _, payload, _, flags in copies
        ):
            self._note_readable(message)
            self._succeed(message, confirmed=True)
        elif attempt.taken and not attempt.subscribed:
            self._succeed(message)
        elif attempt.taken and session.caught_up > attempt.taken + READ_BACK_SECONDS:
            self._judge_missing(message)
        elif not attempt.taken and session.caught_up > attempt.sent + ANSWER_SECONDS:
            self._fail(message, f"the broker does not answer {message.what} on {message.topic}")
            session.drop()  # the message would take up a place in the broker's window for good

    def _judge_missing(self, message: Outgoing) -> None:
        """It was either dropped, or the agent may not read it. Only MQTT 5 can tell which."""
        session, refusal, self._may_hurry = self.session, None, False
        if message is not self._status:
            if self._active.get(self._status.topic) is self._status:
                return
            accepted = self.readable is False
        elif session.version == "5" or session.settings.protocol == "auto":
            accepted = session.version == "5" and session.capabilities.qos > 0
        else:
            if self._mqtt_5_answer is None:
                ask = functools.partial(connection.ask_over_mqtt_5, session.settings, message.topic)
                self._mqtt_5_answer = in_background(functools.partial(ask, message.payload), "connect")
            if not self._mqtt_5_answer.done():
                return
            refusal = self._mqtt_5_answer.result()
            if not (accepted := refusal is None):
                self._mqtt_5_answer = None
        if accepted:
            self._note_unreadable(message)
            self._succeed(message)
        elif refusal:
            self._fail(message, self._refusal(message, refusal))
        else:
            self._fail(
                message,
                f"{message.what} on {message.topic} did not come back from the broker, so it seems to "
                "have been dropped; let the agent write and read that topic, or if it may only write, "
                "set confirm_delivery = false",
            )

    def _refusal(self, message: Outgoing, why: str) -> str:
        advice = "its access list" if why == "Not authorized" else "its access list and its limits"
        return f"the broker refused {message.what} on {message.topic} ({why}); check {advice}"

    def _note_readable(self, message: Outgoing) -> None:
        if message is self._status:
            self.readable = True
            self.session.warn("reading")

    def _note_unreadable(self, message: Outgoing) -> None:
        if message is self._status:
            self.readable = False
        self.session.warn("reading", f"does not let the agent read its own topics, {_UNCONFIRMED}")

    def _end(self, message: Outgoing) -> None:
        self._unchecked.discard(message)
        if self._active.get(message.topic) is message:
            del self._active[message.topic]
            if message.attempt.subscribed:
                self._to_unsubscribe[message.topic] = None

    def _succeed(self, message: Outgoing, confirmed: bool = False) -> None:
        self._end(message)
        if message in self.failed:
            del self.failed[message]
            if not self.failed:
                log.info("the broker takes the agent's messages again")
                self._logged.clear()
                self._retry_seconds = FIRST_RETRY_SECONDS
            self.retry()
        message.failure, message.confirmed, message.disconnects = None, confirmed, 0
        self._refused_last = False
        if message is not self._status:
            self.finished.append(message)

    def _fail(self, message: Outgoing, failure: str) -> None:
        self._end(message)
        message.failure, self._refused_last = failure, True
        if not message.repeat:
            self.finished.append(message)
            return
        if message.what not in self._logged:
            self._logged.add(message.what)
            log.warning("%s (it is kept, and will be sent again)", failure)
        self.failed[message] = self._held[message] = None
        self._retry_at = min(self._retry_at, time.monotonic() + self._retry_seconds)

    def _note_disconnect(self) -> None:
        session, active = self.session, list(self._active.values())
        self._connection = 0
        if len(active) == 1 and (alone := active[0]).disconnects:
            if alone.attempt.sent:
                why = (
                    session.farewell
                    or f"it ends the connection; the message has {len(alone.payload):,} bytes"
                )
                self._fail(active.pop(), self._refusal(alone, why))
            elif alone.attempt.suback:
                self._no_reading_until = time.monotonic() + _RETRY_READING_SECONDS
                self._note_unreadable(self._status)
                session.excuse_loss()
        for message in active:
            message.disconnects += 1
        self._waiting.extendleft(reversed(active))
        self._active, self._to_unsubscribe, self._unsubscribing = {}, {}, {}
        if self._refused_last:
            session.excuse_loss()
            # Where each refusal costs a connection, a round of retries ends at its first refusal.
            again = [each for each in self._waiting if each.failure]
            self._waiting = deque(each for each in self._waiting if not each.failure)
            self._held = dict.fromkeys(again) | self._held
            if self._held:
                self._retry_at = min(self._retry_at, time.monotonic() + self._retry_seconds)
