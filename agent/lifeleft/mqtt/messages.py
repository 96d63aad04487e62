"""A batch of messages that stays as the bytes that came. One becomes Python objects only if asked for."""

import zlib
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from lifeleft.mqtt.framing import PACKET_ID, PAYLOAD, PAYLOAD_END, SPAN_COLUMNS, TOPIC, TOPIC_END
from lifeleft_filters.core.arrays import Flags, Ints
from lifeleft_filters.core.jit import entry_kernel

Message = tuple[str, bytes, int, int]
"""Topic, payload, packet id (0 at QoS 0) and the packet's first byte, which holds these flags:"""
RETAINED, REDELIVERED = 0x01, 0x08

_CRC_OF_BYTE = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])


class Messages:
    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._parts: list[tuple[bytes, Ints]] = []
        self.size = self._count = 0  # in bytes, and in messages
        self.extend(messages)

    def add(self, data: bytes, spans: Ints) -> None:
        """`spans` has a row for each message, with the columns of `framing`. It is kept."""
        if len(spans):
            spans[:, :PACKET_ID] += self.size
            self._parts.append((data, spans))
            self.size, self._count = self.size + len(data), self._count + len(spans)

    def extend(self, messages: Iterable[Message]) -> None:
        if isinstance(messages, Messages):
            self.add(messages.data, messages.spans.copy())
            return
        pieces, spans, at = [], [], 0
        for topic, payload, packet_id, flags in messages:
            pieces += [name := topic.encode(errors="replace"), payload]
            spans.append(
                (at, at + len(name), at + len(name), at := at + len(name) + len(payload), packet_id, flags)
            )
        self.add(b"".join(pieces), np.array(spans, np.int64))

    def _whole(self) -> tuple[bytes, Ints]:
        if len(self._parts) != 1:
            data, spans = b"".join(part[0] for part in self._parts), [part[1] for part in self._parts]
            self._parts = [(data, np.concatenate([np.empty((0, SPAN_COLUMNS), np.int64), *spans]))]
        return self._parts[0]

    @property
    def data(self) -> bytes:
        return self._whole()[0]

    @property
    def spans(self) -> Ints:
        return self._whole()[1]

    @property
    def octets(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.data, np.uint8)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Message]:
        return iter(self.at(slice(None)))

    def at(self, places: Ints | slice) -> list[Message]:
        data, spans = self._whole()
        return [
            (data[topic:topic_end].decode("utf-8", "replace"), data[payload:payload_end], packet_id, flags)
            for topic, topic_end, payload, payload_end, packet_id, flags in spans[places].tolist()
        ]

    def keep(self, kept: Flags) -> None:
        self._parts, self._count = [(self.data, self.spans[kept])], int(kept.sum())

    def with_topics_as_long_as(self, topics: Iterable[str]) -> Ints:
        """Narrows a search for some topics, without making a text of each."""
        lengths = self.spans[:, TOPIC_END] - self.spans[:, TOPIC]
        wanted = np.zeros(1 << 16, np.bool_)
        wanted[[min(len(topic.encode()), 0xFFFF) for topic in topics]] = True
        return np.flatnonzero(wanted[lengths])

    def packet_ids(self) -> list[int]:
        """Of those that need an acknowledgement."""
        every = self.spans[:, PACKET_ID]
        ids: list[int] = every[every != 0].tolist()
        return ids

    def fingerprints(self) -> Ints:
        """A number for each message: its packet id, and below that the CRC-32 of its topic and payload."""
        found = np.empty(len(self), np.int64)
        _fill_fingerprints(self.octets, self.spans, found)
        return found


@entry_kernel
def _fill_fingerprints(data: NDArray[np.uint8], spans: Ints, found: Ints) -> None:
    for index in range(len(spans)):
        crc = 0xFFFFFFFF
        for at in range(spans[index, TOPIC], spans[index, TOPIC_END]):
            crc = _CRC_OF_BYTE[(crc ^ int(data[at])) & 255] ^ crc >> 8
        for at in range(spans[index, PAYLOAD], spans[index, PAYLOAD_END]):
            crc = _CRC_OF_BYTE[(crc ^ int(data[at])) & 255] ^ crc >> 8
        found[index] = spans[index, PACKET_ID] << 32 | crc ^ 0xFFFFFFFF
