"""The agent's lasting session with a broker, driven entirely from the caller's thread."""

import logging
import os
import select
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from lifeleft.background import in_background
from lifeleft.config.network import Broker
from lifeleft.errors import InputError
from lifeleft.limits import PAYLOAD_BYTES
from lifeleft.mqtt import connection
from lifeleft.mqtt.capabilities import BYTES_A_MESSAGE, RateLimit, capabilities_of
from lifeleft.mqtt.messages import Message, Messages
from lifeleft.mqtt.negotiation import Negotiation
from lifeleft.mqtt.packets import StockClient, best_client
from lifeleft.mqtt.subscriptions import Filters, Subscriptions
from lifeleft.mqtt.topics import with_dots_as_levels

log = logging.getLogger(__name__)

RECEIVE_MAXIMUM = 16_384
_BATCH_BYTES = 1 << 18
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.25, 5.0
_ANSWER_SECONDS = 10.0
_REMIND_SECONDS = 300.0
_SHUTDOWN_SECONDS = 2.0
POLL_SECONDS = 0.02
"""For what cannot wake the caller: a background thread, or a limit on the rate."""
STARTING = "not connected yet", "subscribing"


def _sleep(seconds: float, wakeup: int, readers: list[Any], writers: list[Any]) -> list[Any]:
    """The writers that are ready. `wakeup` is drained, so that it ends this sleep alone."""
    readable, writable, _ = select.select([wakeup, *readers], writers, [], seconds)
    if wakeup in readable:
        os.read(wakeup, 1024)
    return writable


class Session:
    """Each connection gets a new paho client, so nothing queued for one can leak into the next.

    `will` is a topic and a payload. Unless it is `lasting`, the broker forgets the session at its end.
    """

    def __init__(
        self,
        settings: Broker,
        client_id: str,
        payload_bytes: int = PAYLOAD_BYTES,
        will: tuple[str, bytes] | None = None,
        lasting: bool = True,
    ) -> None:
        self.settings, self.client_id, self.payload_bytes = settings, client_id, payload_bytes
        self.will, self._lasting = will, lasting
        self.credentials = connection.Credentials(settings)
        self.capabilities = capabilities_of(settings)
        self.publish_rate = RateLimit(self.capabilities.publishes_per_second)
        self.subscribe_rate = RateLimit(self.capabilities.subscribes_per_second)
        self.subscriptions = Subscriptions()
        self.problem: str | None = STARTING[0]  # None once subscribed
        self.warnings: dict[str, list[str]] = {}  # the guarantees that do not hold, by their cause
        self.connections = 0
        self.subscribed = False  # on this connection, though perhaps with refusals
        self.session_expected = False
        self.new_sessions = 0  # how often the broker had none
        self.listening_since = self.caught_up = 0.0  # on the monotonic clock
        self.answers: dict[int, list[ReasonCode]] = {}  # by the packet id of what was sent
        self.unanswered: set[int] = set()  # the packet ids of publishes at QoS 1
        self.read_back: dict[str, list[Message]] = {}  # what has come on these topics of the agent's own
        self.farewell: str | None = None  # why the broker ended the last connection, if it said
        self._negotiation = Negotiation(settings, will is not None)
        self._kind = best_client()
        self._client: StockClient | None = None
        self._opening: Future[StockClient] | None = None
        self._unwanted: list[str] = []
        self._answer: ReasonCode | None = None
        self._connack: object = None
        self._subscribe_id = 0
        self._due, self._retry = 0.0, _FIRST_RETRY_SECONDS
        self._said = ("", -_REMIND_SECONDS)
        self._warned: set[str] = set()

    @property
    def connected(self) -> bool:
        return self._client is not None and self._client.socket() is not None and self._client.is_connected()

    @property
    def congested(self) -> bool:
        """The broker is not taking what was written; paho would queue more without bound."""
        return self._client is not None and self._client.want_write()

    @property
    def version(self) -> str:
        return "5" if self._negotiation.offer.protocol == paho.MQTTv5 else "3.1.1"

    def warn(self, cause: str, *sentences: str) -> None:
        """Replace the warnings that have this cause. Each is logged once."""
        self.warnings = self.warnings | {cause: [f"{self.settings.url} {each}" for each in sentences]}
        for warning in self.warnings[cause]:
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning)

    def follow(self, filters: Filters, unwanted: Sequence[str] = ()) -> None:
        """`unwanted` are subscriptions that the session may still have from an earlier config."""
        changed = filters[:2] != self.subscriptions.wanted[:2]
        self.subscriptions.wanted = filters
        self._unwanted = [
            each
            for each in dict.fromkeys((*self._unwanted, *unwanted))
            if each not in (*filters.sources, *filters.events)
        ]
        if changed and self.connected:
            self.problem = STARTING[1]
        self._subscribe()

    def maintain(self, may_connect: bool = True) -> None:
        """Connect, retry and keep alive. The last connection's messages must be settled before the next."""
        now = time.monotonic()
        if self._client is not None:
            self._client.loop_misc()
            if self._client.socket() is None or (self._answer is None and now > self._due):
                self._lost(now)
            else:
                self._subscribe()
        elif self._opening is not None:
            if self._opening.done() and may_connect:
                self._opened(self._opening, now)
        elif may_connect and now >= self._due:
            self._opening = in_background(self._open, "connect")

    def _open(self) -> StockClient:
        """In a thread of its own, so that an unreachable broker holds up nothing else."""
        protocol, retain, qos = self._negotiation.offer
        kind: dict[str, Any] = {} if protocol == paho.MQTTv5 else {"clean_session": not self._lasting}
        kind |= {"protocol": protocol, "transport": self.settings.transport}
        client = self._kind(self.client_id, self.payload_bytes + 1, **kind)
        client.max_inflight_messages_set(0)
        if self.will:
            client.will_set(*self.will, qos=qos, retain=retain)
        self.credentials.apply(client)
        options: dict[str, Any] = {}
        if protocol == paho.MQTTv5:
            options = {"clean_start": not self._lasting, "properties": Properties(PacketTypes.CONNECT)}
            options["properties"].SessionExpiryInterval = int(self.settings.session_expiry) * self._lasting
            options["properties"].ReceiveMaximum = RECEIVE_MAXIMUM
        connection.connect(client, self.settings, **options)
        return client

    def _opened(self, opening: Future[StockClient], now: float) -> None:
        self._opening = None
        try:
            client = opening.result()
        except InputError as error:
            self._back_off(str(error), now)
            return
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe = client.on_unsubscribe = self._on_subscribe
        client.on_publish = self._on_publish
        self.answers, self.unanswered, self.read_back, self.farewell = {}, set(), {}, None
        self._client, self._answer, self._due = client, None, now + _ANSWER_SECONDS

    def drop(self) -> None:
        """End this connection, and make another soon."""
        if self._client is not None:
            self._lost(time.monotonic())

    def excuse_loss(self) -> None:
        """The broker ended the connection over one message, so there is no need to stay away for long."""
        self._retry = _FIRST_RETRY_SECONDS

    def _lost(self, now: float) -> None:
        assert self._client is not None
        if (sock := self._client.socket()) is not None:
            sock.close()
        self._client, self.subscribed = None, False
        if self._answer is not None and not self._answer.is_failure:
            self.subscriptions.note_disconnect(now)
            brief = now - self.listening_since < 2 * _LAST_RETRY_SECONDS
            hint = f"; is another client using the id {self.client_id}?" if brief and self._retry > 1 else ""
            self._retry = self._retry if brief else _FIRST_RETRY_SECONDS
            why = f": the broker ended it ({self.farewell})" if self.farewell else ""
            self._back_off(f"lost the connection to {self.settings.url}{why}{hint}", now)
        elif self._negotiation.offer_less(self._answer, hung_up=sock is None):
            self._due = now + self.capabilities.pause
        else:
            self._back_off(connection.explain_refusal(self.settings, self._answer, self._connack), now)

    def _back_off(self, problem: str, now: float) -> None:
        self._complain(problem)
        self._negotiation.restart()
        self._due = now + max(self._retry, self.capabilities.pause)
        self._retry = min(1.5 * self._retry, _LAST_RETRY_SECONDS)

    def _complain(self, problem: str) -> None:
        self.problem, now = problem, time.monotonic()
        if problem != self._said[0] or now > self._said[1] + _REMIND_SECONDS:
            log.warning("%s (will keep trying)", problem)
            self._said = problem, now

    def _on_connect(
        self, _: object, __: object, flags: paho.ConnectFlags, answer: ReasonCode, connack: object
    ) -> None:
        self._answer, self._connack = answer, connack
        if answer.is_failure:
            return
        if self.session_expected and not flags.session_present:
            log.warning(
                "%s has lost the agent's session, so what was published while the agent was away is lost",
                self.settings.url,
            )
        self.new_sessions += not flags.session_present
        self.session_expected = self._lasting
        if not self._negotiation.is_certain():
            raise _UncertainError
        self.connections += 1
        self.listening_since, self.problem = time.monotonic(), STARTING[1]
        told, offer = capabilities_of(self.settings, connack), self._negotiation.offer
        self.capabilities = told._replace(retain=told.retain and offer.retain, qos=min(told.qos, offer.qos))
        self.warn("connack", *self.capabilities.lost_guarantees(self.settings, self.will is not None))
        self._subscribe()

    def _subscribe(self) -> None:
        if not self.connected or self.subscribe_rate.available < 1:
            return
        subscriptions = self.subscriptions
        while self._unwanted and self.subscribe_rate.available >= 1:
            self.unsubscribe(some := self.capabilities.for_one_packet(self._unwanted))
            del self._unwanted[: len(some)]
            for each in some:
                subscriptions.granted.pop(each, None)
        if self._unwanted or self.subscribe_rate.available < 1:
            return
        if filters := subscriptions.next_packet(self.capabilities, time.monotonic()):
            self._subscribe_id = self.subscribe(filters, self.capabilities.qos, own=False)
        elif self.problem and subscriptions.answered:
            self._report_subscriptions()

    def _report_subscriptions(self) -> None:
        subscriptions, (sources, events, _) = self.subscriptions, self.subscriptions.wanted
        self.subscribed = True
        if refused := subscriptions.refusals(sources):
            advice = "check its access list" if self.capabilities.wildcards else "list each topic as a source"
            self._complain(f"the broker refused the subscription to {refused}; {advice}")
            return
        granted = [each for each in (*sources, *events) if each in subscriptions.granted]
        reading = f", reading {', '.join(granted)}" if granted else ""
        log.info(
            "connected to %s as %s (MQTT %s)%s", self.settings.url, self.client_id, self.version, reading
        )
        self.problem, self._said, warnings = None, ("", 0.0), []
        if self.capabilities.qos and (low := [each for each in granted if not subscriptions.granted[each]]):
            warnings.append(f"grants only QoS 0 on {', '.join(low)}, so those messages can be lost")
        if refused := subscriptions.refusals(events):
            whose = "" if self.capabilities.wildcards else " of devices that have sent no reading"
            warnings.append(f"refused the subscription to {refused}, so maintenance events{whose} are lost")
        self.warn("suback", *warnings)

    def _on_subscribe(
        self, _: object, __: object, packet_id: int, grants: list[ReasonCode], ___: object
    ) -> None:
        if packet_id == self._subscribe_id:
            self._subscribe_id = 0
            self.subscriptions.note_answer(grants, time.monotonic())
            self._subscribe()
        else:
            self.answers[packet_id] = grants

    def _on_publish(self, _: object, __: object, packet_id: int, answer: ReasonCode, ___: object) -> None:
        # paho calls this at QoS 0 too, as soon as it has written the message.
        if packet_id in self.unanswered:
            self.unanswered.remove(packet_id)
            self.answers[packet_id] = [answer]

    def _on_disconnect(
        self, _: object, __: object, flags: paho.DisconnectFlags, why: ReasonCode, told: object
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self.farewell = connection.describe(why, told)

    def _longest_sleep(self) -> float:
        if self._opening is not None:
            return POLL_SECONDS if not self._opening.done() else 0.0
        if self._client is None:
            return max(self._due - time.monotonic(), 0.0)
        if self._client.socket() is None or self._client.is_readable():
            return 0.0
        self.caught_up = time.monotonic()
        return POLL_SECONDS if self.subscribe_rate.available < 1 else self.capabilities.keepalive / 4

    def wait(
        self, seconds: float, wakeup: int, reading: bool = True, others: Sequence["Session"] = ()
    ) -> bool:
        """Sleep until a session has something to read, which gives True, or `wakeup` has data."""
        clients = {}
        for session in (self, *others):
            if reading:
                seconds = min(seconds, session._longest_sleep())
            if session._client is not None and (sock := session._client.socket()) is not None:
                clients[sock] = session._client
        writers = [sock for sock, client in clients.items() if client.want_write()]
        for sock in _sleep(seconds, wakeup, list(clients) if reading else [], writers):
            clients[sock].loop_write()
        return reading and any(client.is_readable() for client in clients.values())

    def receive(self, into: list[Message] | Messages) -> bool:
        """Append what has arrived. True if more is waiting than one batch should take."""
        if (client := self._client) is None:
            return False
        client.inbox, now = Messages(), time.monotonic()
        try:
            if not (full := client.receive(_BATCH_BYTES)):
                self.caught_up = now
        except _UncertainError:
            client.disconnect()
            self._client, self._due, full = None, now + self.capabilities.pause, False
            self._negotiation.restart()
        except Exception as error:  # paho raises all sorts on a malformed packet
            log.error("dropping the connection: the broker sent a packet that cannot be read (%r)", error)
            self._lost(now)
            full = False
        arrived, client.inbox = client.inbox, Messages()
        if self.read_back and len(arrived):
            kept, own = np.ones(len(arrived), np.bool_), arrived.with_topics_as_long_as(self.read_back)
            kept[own] = list(map(self._is_for_caller, arrived.at(own)))
            arrived.keep(kept)
        if len(arrived):
            into.extend(arrived)
        return full

    def _is_for_caller(self, message: Message) -> bool:
        if (copies := self.read_back.get(with_dots_as_levels(message[0]))) is None:
            return True
        copies.append(message)
        return message[2] != 0  # it came through a source's filter, and must be acknowledged

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        """Ids mean nothing beyond their connection, so after a loss they are dropped."""
        if self._client is not None:
            self._client.acknowledge(packet_ids)

    # The caller of each method below checks `connected` first. A packet id is the key to `answers`.

    def subscribe(self, filters: Sequence[str], qos: int, own: bool) -> int:
        """With `own`, what the agent itself publishes there comes back."""
        assert self._client is not None
        self.subscribe_rate.spend()
        if self.version != "5":
            return self._client.subscribe([(each, qos) for each in filters])[1] or 0
        retained = (
            SubscribeOptions.RETAIN_SEND_ON_SUBSCRIBE if own else SubscribeOptions.RETAIN_SEND_IF_NEW_SUB
        )
        options = SubscribeOptions(qos, noLocal=not own, retainHandling=retained)
        return self._client.subscribe([(each, options) for each in filters])[1] or 0

    def unsubscribe(self, filters: Sequence[str]) -> int:
        assert self._client is not None
        self.subscribe_rate.spend()
        return self._client.unsubscribe(list(filters))[1] or 0

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = True) -> int:
        """As far as the broker allows the QoS and the retain flag."""
        assert self._client is not None
        qos, retain = min(qos, self.capabilities.qos), retain and self.capabilities.retain
        self.publish_rate.spend(max(len(payload) / BYTES_A_MESSAGE, 1))
        packet_id = self._client.publish(topic, payload, qos, retain).mid
        if qos:
            self.unanswered.add(packet_id)
        return packet_id

    def publish_many(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Topics and payloads at QoS 0, retained if the broker allows. The caller keeps to the rate."""
        assert self._client is not None
        self._client.publish_many(messages, self.capabilities.retain)

    def close(self) -> None:
        """A clean disconnect withdraws the will, so a lasting session first publishes that itself."""
        if self.connected and (client := self._client):
            if not (self.will and self._lasting):
                client.disconnect()
            elif self.capabilities.qos and len(self.unanswered) < self.capabilities.in_flight:
                will, deadline = self.publish(*self.will, 1), time.monotonic() + _SHUTDOWN_SECONDS
                while self.connected and will in self.unanswered and time.monotonic() < deadline:
                    client.loop_write()
                    client.is_readable(0.05)
                    self.receive([])  # unacknowledged, so the broker keeps them
                if will not in self.unanswered:
                    client.disconnect()
        if self._client is not None and (sock := self._client.socket()) is not None:
            sock.close()
        self._client, self._opening, self.problem, self.subscribed = None, None, "disconnected", False


class _UncertainError(Exception):
    """Stops the reading of a connection that is given up, before any message is taken from it."""
