"""Scans one JSON object of numbers, or one bare number, for each message. Its twin is `fast_paths.py`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifeleft.mqtt.framing import FIRST_BYTE, PAYLOAD, PAYLOAD_END, TOPIC, TOPIC_END
from lifeleft.mqtt.messages import REDELIVERED, RETAINED
from lifeleft.sources.scanning.columns import (
    ASKING,
    COUNT,
    DEEPEST,
    LEFT_OVER,
    LONGEST_PAYLOAD,
    PARENTS,
    SERIAL,
    SOURCE,
    Columns,
    ask,
    begin,
    is_repeated,
    put,
)
from lifeleft.sources.scanning.lexicon import (
    DEVICE,
    GENERAL,
    NUMBER,
    OBJECT,
    SKIPPED,
    TEXTS,
    TIME,
    TOPICS,
    VALUE,
    Entry,
    Lookup,
    Octets,
    find,
)
from lifeleft.sources.scanning.literals import epoch_seconds, read_number, read_time
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.jit import entry_kernel, kernel

SETTINGS = np.dtype(
    (np.record, [("tolerance", float), ("is_utc", bool), ("names_device", bool), ("decimal_comma", bool)])
)
"""Of a source. A topic's `detail` is its index."""
LONGEST_TOPIC = 256

_OPEN, _CLOSE, _QUOTE, _BACKSLASH, _COLON, _COMMA, _SPACE, _TAB, _FEED, _RETURN = b'{}"\\:, \t\n\r'
_TRUE, _FALSE, _NULL = (int.from_bytes(word) for word in (b"true", b"false", b"null"))
_A, _Z = b"az"


@entry_kernel
def scan_json(
    data: Octets,
    spans: Ints,
    first: int,
    lookup: Lookup,
    sources: NDArray[np.void],
    now: float,
    out: tuple[Any, ...],
) -> int:
    """Return the message at which it stopped to ask, or the number of messages."""
    columns, entries = Columns(*out), lookup[1]
    for index in range(first, len(spans)):
        start, end, at, stop = (
            spans[index, TOPIC],
            spans[index, TOPIC_END],
            spans[index, PAYLOAD],
            spans[index, PAYLOAD_END],
        )
        if (
            spans[index, FIRST_BYTE] & (RETAINED | REDELIVERED)
            or stop - at >= LONGEST_PAYLOAD
            or end - start > LONGEST_TOPIC
        ):
            continue
        scope = TOPICS + 0 * index  # as a variable, or numba would compile `find` once more for the constant
        topic = find(lookup, scope, data, start, end)
        if topic < 0:
            ask(columns.notes, scope, start, end)
            return index
        route: Entry = entries[topic]
        begin(columns, index)
        route.seen, columns.notes[SOURCE], device = columns.notes[SERIAL], route.detail, LEFT_OVER
        if route.meaning == OBJECT:
            device = _scan_object(data, at, stop, lookup, sources[route.detail], now, columns, index, topic)
        elif route.meaning == NUMBER:
            value, at = read_number(data, _after_space(data, at, stop), stop)
            name = int(route.target)
            if _after_space(data, at, stop) == stop and put(
                columns, index, name, int(entries[name].target), value
            ):
                device = topic
        if device == ASKING:
            return index
        columns.devices[index] = device
    return len(spans)


@kernel
def _after_space(data: Octets, at: int, end: int) -> int:
    while at < end and (data[at] == _SPACE or data[at] == _FEED or data[at] == _TAB or data[at] == _RETURN):
        at += 1
    return at


@kernel
def _closing_quote(data: Octets, at: int, end: int) -> int:
    """Of the text that opens here. -1 if none does, or it has an escape or a control character."""
    if at < end and data[at] == _QUOTE:
        for place in range(at + 1, end):
            if data[place] == _QUOTE:
                return place
            if data[place] == _BACKSLASH or data[place] < _SPACE:
                break
    return -1


@kernel
def _is_ascii(data: Octets, start: int, end: int) -> bool:
    while start < end and data[start] < 128:
        start += 1
    return start == end


@kernel
def _read_bare(data: Octets, at: int, end: int) -> tuple[float, bool, int]:
    """A number, true or false, or else NaN; whether it is not null; and the place after it."""
    if not _A <= data[at] <= _Z:
        value, after = read_number(data, at, end)
        return value, True, after
    word = 0
    while at < end and _A <= data[at] <= _Z and word < _FALSE >> 7:
        word, at = word << 8 | int(data[at]), at + 1
    return 1.0 if word == _TRUE else 0.0 if word == _FALSE else math.nan, word != _NULL, at


@kernel
def _scan_object(
    data: Octets,
    at: int,
    end: int,
    lookup: Lookup,
    source: Any,
    now: float,
    columns: Columns,
    index: int,
    topic: int,
) -> int:
    """Return the entry of the device, or `LEFT_OVER`, or `ASKING`."""
    entries, notes = lookup[1], columns.notes
    scope, depth, device = int(entries[topic].target), 0, LEFT_OVER if source.names_device else topic
    at = _after_space(data, at, end)
    if at == end or data[at] != _OPEN:
        return LEFT_OVER
    while True:  # `at` is on the brace or the comma before a name
        at = _after_space(data, at + 1, end)
        quote = _closing_quote(data, at, end)
        if quote < 0:
            return LEFT_OVER
        name = find(lookup, scope, data, at + 1, quote)
        if name < 0:
            return ask(notes, scope, at + 1, quote)
        entry: Entry = entries[name]
        meaning, colon = entry.meaning, _after_space(data, quote + 1, end)
        at = _after_space(data, min(colon + 1, end), end)
        if at == end or data[colon] != _COLON or meaning == GENERAL or is_repeated(entry, notes):
            return LEFT_OVER
        if data[at] == _OPEN and depth < DEEPEST and meaning != TIME and meaning != DEVICE:
            notes[PARENTS + depth], scope, depth = scope, name, depth + 1
            continue

        value, has_value, quote = math.nan, True, _closing_quote(data, at, end)
        if quote < 0:
            value, has_value, at = _read_bare(data, at, end)
        else:
            first, at = at + 1, quote + 1
            if meaning == TIME:
                value = read_time(data, first, quote, bool(source.is_utc))
            elif meaning == VALUE and not source.decimal_comma:
                value, after = read_number(data, first, quote)
                value = value if after == quote else math.nan
            if meaning == SKIPPED and _is_ascii(data, first, quote):
                has_value = False
            elif meaning != TIME and math.isnan(value):
                text, has_value = find(lookup, TEXTS + name, data, first, quote), False
                if text < 0:
                    return ask(notes, TEXTS + name, first, quote)
                if entries[text].meaning == GENERAL:
                    return LEFT_OVER
                if meaning == DEVICE:
                    device = text

        if has_value and meaning == TIME:
            value = columns.stamps[index] = epoch_seconds(value, now + source.tolerance)
        if has_value and (meaning == DEVICE or math.isnan(value)):
            return LEFT_OVER
        if has_value and meaning == VALUE and not put(columns, index, name, int(entry.target), value):
            return LEFT_OVER
        at = _after_space(data, at, end)
        while at < end and data[at] == _CLOSE:
            at = _after_space(data, at + 1, end)
            if depth == 0:
                return device if at == end and notes[COUNT] else LEFT_OVER
            depth -= 1
            scope = notes[PARENTS + depth]
        if at == end or data[at] != _COMMA:
            return LEFT_OVER
