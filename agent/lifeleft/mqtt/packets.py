"""Two paho clients with one face: the stock one, and one that reads and writes a batch at a time.

paho spends some 50 µs on each packet, far more than all the rest of the agent. `BatchedClient` frames
PUBLISH packets itself and hands every other packet, and any malformed one, to paho unchanged. It is the
only code that touches paho's private names.
"""

import inspect
import logging
import select
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from lifeleft.mqtt.framing import PACKET_ID, SPAN_COLUMNS, find_publishes, publish_packet
from lifeleft.mqtt.messages import REDELIVERED, Messages

log = logging.getLogger(__name__)

_READ_BYTES = 1 << 16
_FOUND_ROWS = 2048
_PING_RESPONSE = b"\xd0\x00"
_PRIVATE = {
    "_packet_read": [],
    "_sock_recv": ["bufsize"],
    "_packet_queue": ["command", "packet", "mid", "qos"],
}


class StockClient(paho.Client):
    """paho's public interface alone. A payload is cut to `longest` bytes."""

    def __init__(self, client_id: str, longest: int, **options: Any) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2, client_id, manual_ack=True, reconnect_on_failure=False, **options
        )
        self.longest = longest
        self.inbox = Messages()
        self.on_message = self._keep

    def _keep(self, _: paho.Client, __: object, message: paho.MQTTMessage) -> None:
        first_byte = paho.PUBLISH | message.dup * REDELIVERED | message.qos << 1 | message.retain
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="replace")
        packet_id = message.mid if message.qos == 1 else 0
        self.inbox.extend([(topic, bytes(message.payload[: self.longest]), packet_id, first_byte)])

    def is_readable(self, seconds: float = 0.0) -> bool:
        sock = self.socket()
        # TLS, with or without WebSockets, may hold bytes that `select` does not see.
        if sock is not None and hasattr(sock, "pending") and sock.pending():
            return True
        return sock is not None and bool(select.select([sock], [], [], seconds)[0])

    def receive(self, most_bytes: int) -> bool:
        """Move what has arrived into `inbox`. True if it stopped at the limit."""
        while most_bytes > 0 and self.is_readable():
            before = self.inbox.size
            self.loop_read()
            most_bytes -= 40 + self.inbox.size - before
        return most_bytes <= 0

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        for packet_id in packet_ids:
            self.ack(packet_id, 1)

    def publish_many(self, messages: Iterable[tuple[str, bytes]], retain: bool) -> None:
        """At QoS 0."""
        for topic, payload in messages:
            self.publish(topic, payload, retain=retain)


class BatchedClient(StockClient):
    """Serves one connection only, since it keeps what is left of that connection's bytes."""

    _rest = b""  # the start of a packet that is still arriving
    _skip = 0  # bytes still to come of a payload that was cut
    _handed = b""
    _handing = False
    _budget = 0

    def receive(self, most_bytes: int) -> bool:
        self._budget = most_bytes
        self.loop_read()
        return self._budget <= 0

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        if packet_ids and self.socket() is not None:
            packets = (np.array(packet_ids) | (paho.PUBACK << 24 | 2 << 16)).astype(">u4").tobytes()
            self._packet_queue(paho.PUBACK, packets, 0, 1)

    def publish_many(self, messages: Iterable[tuple[str, bytes]], retain: bool) -> None:
        has_properties = self.protocol == paho.MQTTv5
        if packets := b"".join([publish_packet(*message, has_properties, retain) for message in messages]):
            # Said to be of QoS 1, since paho then expects no record of a single message to come with it.
            self._packet_queue(paho.PUBLISH, packets, 0, 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._handing:
            return super()._sock_recv(bufsize)
        part, self._handed = self._handed[:bufsize], self._handed[bufsize:]
        return part

    def _hand_over(self, packet: bytes) -> MQTTErrorCode:
        self._handed, self._handing = packet, True
        try:
            return super()._packet_read()
        finally:
            self._handing = False

    def _packet_read(self) -> MQTTErrorCode:
        pieces, is_open = list[bytes](), self.socket() is not None
        while self._budget > 0 and is_open:  # all at once, or framing would keep pace with a trickle
            try:
                pieces.append(self._sock_recv(_READ_BYTES))
            except BlockingIOError:
                break
            except OSError:
                pieces.append(b"")
            self._budget, is_open = self._budget - len(pieces[-1]), bool(pieces[-1])
        if data := b"".join(pieces):
            skipped = min(self._skip, len(data))
            self._skip -= skipped
            if result := self._frame(self._rest + data[skipped:]):
                return result
        if pieces and self.socket() is not None:
            if not is_open:
                return MQTTErrorCode.MQTT_ERR_CONN_LOST
            # Any bytes show that the broker lives, and its real answer to a ping may be behind a backlog.
            self._hand_over(_PING_RESPONSE)
        return MQTTErrorCode.MQTT_ERR_AGAIN

    def _frame(self, data: bytes) -> MQTTErrorCode:
        view, start = np.frombuffer(data, np.uint8), 0
        found = np.empty((min(len(data) // 5 + 1, _FOUND_ROWS), SPAN_COLUMNS), np.int64)
        while start < len(data):
            first = start
            count, start, end = find_publishes(view, start, self.protocol == paho.MQTTv5, self.longest, found)
            if count:  # with only their own bytes, as there may be many other packets between
                spans = found[:count].copy()
                spans[:, :PACKET_ID] -= first
                self.inbox.add(data[first:start], spans)
            if end < 0:
                return MQTTErrorCode.MQTT_ERR_PROTOCOL
            if end > len(data):
                break
            if end > start and ((result := self._hand_over(data[start:end])) > 0 or self.socket() is None):
                return result
            start = end
        self._rest, self._skip = data[start:], max(start - len(data), self._skip)
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def best_client() -> type[StockClient]:
    """The batched client, unless this version of paho has changed what it relies on."""
    for name, expected in _PRIVATE.items():
        method = getattr(paho.Client, name, None)
        if method is None or list(inspect.signature(method).parameters)[1 : len(expected) + 1] != expected:
            log.warning("this paho-mqtt has changed %s, so packets are read one by one, at more cost", name)
            return StockClient
    # Compiled now, so that the first message does not wait for it.
    find_publishes(np.frombuffer(b"", np.uint8), 0, False, 0, np.empty((1, SPAN_COLUMNS), np.int64))
    return BatchedClient
