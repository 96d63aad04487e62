"""Scans Sparkplug B data messages whose metrics are plain numbers of one time. Its twin is `sparkplug/`."""

import math
from typing import Any

from numpy.typing import NDArray

from lifeleft.mqtt.framing import FIRST_BYTE, PAYLOAD, PAYLOAD_END, TOPIC, TOPIC_END
from lifeleft.mqtt.messages import REDELIVERED, RETAINED
from lifeleft.sources.scanning.columns import (
    COUNT,
    LEFT_OVER,
    LONGEST_PAYLOAD,
    SOURCE,
    Columns,
    ask,
    begin,
    is_repeated,
    put,
)
from lifeleft.sources.scanning.lexicon import (
    GENERAL,
    SPARKPLUG,
    TEXTS,
    TOPICS,
    VALUE,
    Entry,
    Lookup,
    Octets,
    find,
)
from lifeleft.sources.scanning.literals import as_written, epoch_seconds
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.jit import entry_kernel, kernel

NODE, BIRTHS_SEEN, METRICS, ALIASES_SINCE = range(4)
"""The columns of `senders`. `METRICS` is the scope of its names, or -1; the next scope is of its aliases."""
BIRTHS, LAST, NEWEST = range(3)
"""The columns of `nodes`: a count of births and deaths, and its last message's number (or -1) and time."""
PROPERTIES = -4  # the scope of metrics' properties

_VARINT, _EIGHT_BYTES, _LENGTH, _FOUR_BYTES = 0, 1, 2, 5
# A tag is a field's number and its wire type.
_TIMESTAMP, _METRIC, _SEQ = 1 << 3, 2 << 3 | _LENGTH, 3 << 3
_NAME, _ALIAS, _TIME, _DATATYPE, _PROPERTIES = 1 << 3 | _LENGTH, 2 << 3, 3 << 3, 4 << 3, 9 << 3 | _LENGTH
_HISTORICAL, _TRANSIENT, _NULL, _INT, _LONG, _BOOLEAN = (field << 3 for field in (5, 6, 7, 10, 11, 14))
_FLOAT, _DOUBLE, _STRING = 12 << 3 | _FOUR_BYTES, 13 << 3 | _EIGHT_BYTES, 15 << 3 | _LENGTH


@entry_kernel
def scan_sparkplug(
    data: Octets,
    spans: Ints,
    places: Ints,
    lookup: Lookup,
    state: tuple[Ints, Ints, NDArray[Any]],
    now: float,
    out: tuple[Any, ...],
) -> int:
    """Return how many of `places` it took. Of the next, `devices` says whether it is left over or asks."""
    columns, (senders, nodes, sources) = Columns(*out), state
    for done in range(len(places)):
        index = places[done]
        start, end, scope = spans[index, PAYLOAD], spans[index, PAYLOAD_END], TOPICS + 0 * index
        topic, columns.devices[index] = (
            find(lookup, scope, data, spans[index, TOPIC], spans[index, TOPIC_END]),
            LEFT_OVER,
        )
        if topic < 0 or spans[index, FIRST_BYTE] & (RETAINED | REDELIVERED) or end - start >= LONGEST_PAYLOAD:
            return done
        route: Entry = lookup[1][topic]
        if route.meaning != SPARKPLUG:
            return done
        sender, columns.notes[SOURCE] = senders[route.target], route.detail
        node = nodes[sender[NODE]]
        if sender[BIRTHS_SEEN] != node[BIRTHS]:
            columns.devices[index] = ask(columns.notes, scope, topic, topic)
            return done
        if sender[METRICS] < 0 or node[LAST] < 0:
            return done
        begin(columns, index)
        outcome, sent, number, time = _scan_payload(data, start, end, lookup, sender[METRICS], columns, index)
        if time:
            columns.stamps[index] = epoch_seconds(float(time), now + sources[route.detail].tolerance)
        in_turn = (number < 0 or (number - node[LAST]) % 256 == 1) and not 0 < sent < sender[ALIASES_SINCE]
        if (
            outcome < 0
            or not in_turn
            or not columns.notes[COUNT]
            or (time and math.isnan(columns.stamps[index]))
        ):
            columns.devices[index] = min(outcome, LEFT_OVER)
            return done
        if number >= 0:
            node[LAST], node[NEWEST] = number % 256, sent
        columns.devices[index] = topic
    return len(places)


@kernel
def _varint(data: Octets, at: int, end: int) -> tuple[int, int]:
    """Its value, or -1 if it is cut or has over 63 bits; and the place after it."""
    value = 0
    for place in range(at, min(at + 9, end)):
        value |= (int(data[place]) & 127) << 7 * (place - at)
        if data[place] < 128:
            return value, place + 1
    return -1, end


@kernel
def _field(data: Octets, at: int, end: int) -> tuple[int, int, int, int]:
    """Its tag, or -1 if it is malformed; its number, if it is one; and where its value starts and ends."""
    tag, start = int(data[at]), at + 1
    if tag & 7 == _FOUR_BYTES or tag & 7 == _EIGHT_BYTES:
        number, after = 0, start + (4 if tag & 7 == _FOUR_BYTES else 8)
    else:
        number, after = _varint(data, start, end)
        if tag & 7 == _LENGTH:
            start, after = after, after + min(number, LONGEST_PAYLOAD)
    return tag if number >= 0 and after <= end else -1, number, start, after


@kernel
def _real(data: Octets, start: int, end: int) -> float:
    """From the four or eight bytes of IEEE 754, least first. NaN unless it is zero or normal."""
    bits, exponent_bits = 0, 8 if end - start == 4 else 11
    fraction_bits, greatest = 8 * (end - start) - 1 - exponent_bits, (1 << exponent_bits) - 1
    for place in range(start, end):
        bits |= (int(data[place]) & (127 if place == end - 1 else 255)) << 8 * (place - start)
    exponent, size = bits >> fraction_bits, math.nan if bits else 0.0
    if 0 < exponent < greatest:
        whole = float(bits & (1 << fraction_bits) - 1 | 1 << fraction_bits)
        size = math.ldexp(whole, exponent - greatest // 2 - fraction_bits)
    return -size if data[end - 1] > 127 else size


@kernel
def _integer(sent: int, tag: int, datatype: int) -> float:
    """Datatypes 1 to 4 are signed, of 8 to 64 bits, and 5 to 8 the same without a sign."""
    if not 1 <= datatype <= 8 or (tag == _INT and sent >> 32):
        return math.nan
    bits = min(8 << (datatype - 1) % 4, 32 if tag == _INT else 64)
    if bits == 64:
        return float(sent)
    low = sent & (1 << bits) - 1
    return float(low - (1 << bits) if datatype <= 4 and low >> bits - 1 else low)


@kernel
def _scan_payload(
    data: Octets, start: int, end: int, lookup: Lookup, scope: int, columns: Columns, index: int
) -> tuple[int, int, int, int]:
    """The outcome, negative unless it was read; the payload's time and number; and the metrics' time."""
    sent, number, time, uses_sent, at = 0, -1, 0, False, start
    while at < end:
        tag, value, first, at = _field(data, at, end)
        if tag == _TIMESTAMP:
            sent = value
        elif tag == _SEQ:
            number = value
        elif tag != _METRIC:
            return LEFT_OVER, 0, 0, 0
        else:
            own = _scan_metric(data, first, at, lookup, scope, columns, index)
            if own < 0 or (own and time and own != time):
                return min(own, LEFT_OVER), 0, 0, 0
            time, uses_sent = own or time, uses_sent or not own
    return LEFT_OVER if uses_sent and time and time != sent else 0, sent, number, time or sent


@kernel
def _scan_metric(
    data: Octets, at: int, end: int, lookup: Lookup, scope: int, columns: Columns, index: int
) -> int:
    """Return its own time, 0 if it has none, or `LEFT_OVER` or `ASKING`."""
    entries, notes = lookup[1], columns.notes
    key_scope, key, key_end, time, datatype, kind, sent, first, last = -1, 0, 0, 0, 0, 0, 0, 0, 0
    is_empty = False
    while at < end:
        tag, number, start, at = _field(data, at, end)
        if (tag == _NAME and at > start) or (tag == _ALIAS and key_scope != scope):
            key_scope, key, key_end = scope + int(tag == _ALIAS), start, at
        elif tag == _TIME:
            time = number
        elif tag == _DATATYPE:
            datatype = number
        elif tag in (_INT, _LONG, _FLOAT, _DOUBLE, _BOOLEAN, _STRING):
            kind, sent, first, last = tag, number, start, at
        elif tag == _PROPERTIES:
            properties = find(lookup, PROPERTIES + 0 * at, data, start, at)
            if properties < 0:
                return ask(notes, PROPERTIES + 0 * at, start, at)
            if entries[properties].meaning == GENERAL:
                return LEFT_OVER
        elif tag == _NULL and number:
            is_empty = True
        elif tag != _ALIAS and (tag not in (_HISTORICAL, _TRANSIENT, _NULL) or number or is_empty):
            return LEFT_OVER
    if key_scope < 0:
        return LEFT_OVER
    name = find(lookup, key_scope, data, key, key_end)
    if name < 0:
        return ask(notes, key_scope, key, key_end)
    if key_scope != scope and entries[name].meaning != GENERAL:
        name = int(entries[name].target)
    entry: Entry = entries[name]
    if entry.meaning == GENERAL or is_repeated(entry, notes):
        return LEFT_OVER
    if entry.meaning != VALUE or is_empty or not kind:
        return time
    if kind == _STRING:
        text = find(lookup, TEXTS + name, data, first, last)
        if text < 0:
            return ask(notes, TEXTS + name, first, last)
        return LEFT_OVER if entries[text].meaning == GENERAL else time
    if kind <= _LONG:
        value = _integer(sent, kind, datatype or int(entry.detail))
    elif kind == _BOOLEAN:
        value = 1.0 if sent else 0.0
    else:
        value = as_written(_real(data, first, last)) if kind == _FLOAT else _real(data, first, last)
    return time if put(columns, index, name, int(entry.target), value) else LEFT_OVER
