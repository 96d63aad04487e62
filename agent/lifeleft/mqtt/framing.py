"""The layout of an MQTT PUBLISH packet, as in section 3.3 of both the 3.1.1 and the 5.0 standard."""

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.jit import kernel

TOPIC, TOPIC_END, PAYLOAD, PAYLOAD_END, PACKET_ID, FIRST_BYTE, SPAN_COLUMNS = range(7)
"""The columns that describe a message within some bytes."""

_HEADER_BYTES = 1 << 18  # room for the longest topic, and for properties
_MALFORMED = -1


@kernel
def _read_length(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """A variable-length number and the place after it, which is past the end if the number is cut."""
    value = 0
    for count in range(4):
        if at + count >= len(data):
            return 0, len(data) + 1
        value |= (np.int64(data[at + count]) & 127).item() << 7 * count
        if data[at + count] < 128:
            return value, at + count + 1
    return _MALFORMED, at


@kernel
def _read_pair(data: NDArray[np.uint8], at: int) -> int:
    return 256 * np.int64(data[at]).item() + np.int64(data[at + 1]).item() if at + 1 < len(data) else 0


@kernel
def find_publishes(
    data: NDArray[np.uint8], start: int, has_properties: bool, longest: int, found: Ints
) -> tuple[int, int, int]:
    """Fill a row of `found` for each sound PUBLISH of QoS 0 or 1, up to the first other packet.

    Return their number, and where that other packet starts and ends. Its end is past the data if it is
    still arriving, negative if its length is malformed, and its start if there is no such packet.
    """
    count = 0
    while start < len(data) and count < len(found):
        first_byte = data[start]
        length, body = _read_length(data, start + 1)
        if length == _MALFORMED:
            return count, start, _MALFORMED
        end = body + length
        # A payload that will be cut anyway need not be waited for.
        if first_byte & 0xF4 != 0x30 or len(data) < min(end, body + _HEADER_BYTES + longest):
            return count, start, end
        payload = topic_end = body + 2 + _read_pair(data, body)
        packet_id = properties = 0
        if first_byte & 2:
            packet_id, payload = _read_pair(data, payload), payload + 2
        if has_properties:
            properties, payload = _read_length(data, payload)
            payload += properties
        if payload > end or properties < 0 or topic_end == body + 2 or (first_byte & 2 and not packet_id):
            return count, start, end
        found[count, TOPIC], found[count, TOPIC_END] = body + 2, topic_end
        found[count, PAYLOAD], found[count, PAYLOAD_END] = payload, min(end, payload + longest)
        found[count, PACKET_ID], found[count, FIRST_BYTE] = packet_id, first_byte
        count, start = count + 1, end
    return count, start, start


def publish_packet(topic: str, payload: bytes, has_properties: bool, retain: bool) -> bytes:
    """At QoS 0."""
    name = topic.encode()
    body = len(name).to_bytes(2) + name + b"\0" * has_properties + payload
    head, length = b"\x31" if retain else b"\x30", len(body)
    while length > 127:
        head, length = head + (length & 127 | 128).to_bytes(), length >> 7
    return head + length.to_bytes() + body
