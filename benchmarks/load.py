"""The load: timestamped JSON at QoS 1, as raw packets so that the publisher is never the slow part."""

import itertools
import random
import socket
import time
from collections.abc import Iterable, Iterator

from tests.fixtures.agent import EPOCH

Message = tuple[bytes, bytes]

_IN_FLIGHT = 2_000
_ACK_BYTES = 4
_CONNECT = b"\x10\x10\x00\x04MQTT\x04\x02\x00\x00\x00\x04load"


def plant(
    devices: int, rounds: range, hours_a_round: float, first_device: int = 0, worn_every: int = 1
) -> Iterator[Message]:
    """Each device in turn. One in `worn_every` wears as the test model says, and may alert after 50 hours."""
    chance = random.Random(first_device)
    rates = [chance.gauss(0.05, 0.008) * (number % worn_every == 0) for number in range(devices)]
    topics = [b"plant/pump-%d/data" % number for number in range(first_device, first_device + devices)]
    chance.seed(rounds.start)
    for hours in (step * hours_a_round for step in rounds):
        stamp = EPOCH + round(3600 * hours)
        for topic, rate in zip(topics, rates, strict=True):
            yield topic, b'{"ts":%d,"vib":%.3f}' % (stamp, 2 + rate * hours + chance.gauss(0, 0.05))


def usual_plant(
    devices: int, rounds: range, hours_a_round: float, first_device: int = 0
) -> Iterator[Message]:
    """A fifth of the devices are degrading."""
    return plant(devices, rounds, hours_a_round, first_device, worn_every=5)


def _packet(topic: bytes, payload: bytes, number: int) -> bytes:
    """For a message of under 16 kB."""
    size = len(topic) + len(payload) + 4
    head = bytes(
        (0x32, size, 0, len(topic)) if size < 128 else (0x32, size & 127 | 128, size >> 7, 0, len(topic))
    )
    return head + topic + (number % 65535 + 1).to_bytes(2) + payload


def publish(port: int, messages: Iterable[Message], rate: float | None = None) -> int:
    """As fast as the broker takes them, or at `rate` a second. Return how many there were."""
    chunk = 500 if rate is None else max(int(rate / 1000), 1)
    packets = (_packet(topic, payload, number) for number, (topic, payload) in enumerate(messages))
    sent, owed, began = 0, _ACK_BYTES, time.monotonic()
    with socket.create_connection(("127.0.0.1", port), timeout=300) as broker:
        broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        broker.sendall(_CONNECT)

        def settle(most: int) -> None:
            nonlocal owed
            while owed > most * _ACK_BYTES:
                if not (answer := broker.recv(1 << 16)):
                    raise ConnectionError("the broker hung up")
                owed -= len(answer)

        settle(0)
        while part := list(itertools.islice(packets, chunk)):
            broker.sendall(b"".join(part))
            sent, owed = sent + len(part), owed + _ACK_BYTES * len(part)
            settle(_IN_FLIGHT)
            if rate:
                time.sleep(max(began + sent / rate - time.monotonic(), 0))
        settle(0)
    return sent
