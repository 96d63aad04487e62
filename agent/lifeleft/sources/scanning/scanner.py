"""Runs the scanners over a batch, and gives the messages that they leave to the general decoder."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lifeleft.mqtt.messages import Message, Messages
from lifeleft.rejections import RejectedError
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.decoder import Decoder
from lifeleft.sources.scanning.columns import END, SCOPE, SERIAL, SOURCE, START, Columns, blank_columns
from lifeleft.sources.scanning.json_kernel import SETTINGS, scan_json
from lifeleft.sources.scanning.lexicon import DEVICE, GENERAL, NUMBER, OBJECT, TEXTS, TIME, TOPICS, VALUE
from lifeleft.sources.scanning.meanings import Meanings, text_of

if TYPE_CHECKING:
    from lifeleft.sources.scanning.sparkplug import SparkplugScanner

MOST_BYTES = 64 << 20  # about 400,000 topics
_REVIEW_SECONDS = 3600.0
_ROOTS, _BARE_NUMBERS = -2, -3  # scopes that no message names


class Scanner:
    """`own_roots` start the agent's own topics, which are never scanned."""

    columns: Columns  # of the latest batch

    def __init__(self, decoder: Decoder, fields: Sequence[str], own_roots: tuple[str, ...]) -> None:
        self._decoder, self.fields, self._own_roots = decoder, fields, own_roots
        self._rules = [entry.rules for entry in decoder.entries]
        self._numbers = {id(entry): number for number, entry in enumerate(decoder.entries)}
        sources = [rules.source for rules in self._rules]
        settings = [
            (each.clock_tolerance, not each.timezone, bool(each.device), each.decimal_comma)
            for each in sources
        ]
        self._settings = np.array(settings, SETTINGS)
        self._serial, self._reviewed = 0, (0.0, 0)
        self._sparkplug: SparkplugScanner | None = None
        self._start_afresh()
        # Compiled now, so that the first message does not wait for it.
        for _ in self.left_over(Messages(), 0.0, Decoded()):
            pass

    def _start_afresh(self) -> None:
        self._meanings, self._bare_numbers = Meanings(self.fields), dict[tuple[int, str], int]()
        self._roots = [
            self._meanings.lexicon.add(_ROOTS, b"%d" % at, GENERAL, "") for at in range(len(self._rules))
        ]
        if reader := self._decoder.sparkplug:
            from lifeleft.sources.scanning.sparkplug import SparkplugScanner

            if self._sparkplug:
                self._sparkplug.hand_back()
            self._sparkplug = SparkplugScanner(reader, self._meanings, self._rules)

    @property
    def names(self) -> list[Any]:
        """Of the entries in `columns`, until the next batch."""
        return self._meanings.lexicon.names

    def left_over(self, batch: Messages, now: float, out: Decoded) -> Iterator[tuple[int, Message]]:
        """In order, with their places. Decode each before taking the next; `columns` is whole up to it."""
        if self._meanings.lexicon.size > MOST_BYTES or self._is_mostly_unused(now):
            self._start_afresh()
        columns = self.columns = blank_columns(len(batch), self.fields, self._serial)
        data, spans, lexicon, at = batch.octets, batch.spans, self._meanings.lexicon, 0
        while (at := scan_json(data, spans, at, lexicon.lookup, self._settings, now, tuple(columns))) < len(
            batch
        ):
            self._answer(batch.data, columns, now, out)
        places = (columns.devices < 0).nonzero()[0]
        if self._sparkplug:
            yield from self._sparkplug.left_over(batch, places, self._settings, now, columns)
        else:
            yield from zip(places.tolist(), batch.at(places), strict=True)
        self._serial = int(columns.notes[SERIAL])

    def _is_mostly_unused(self, now: float) -> bool:
        """Topics come and go, and an entry cannot be removed alone."""
        since, serial = self._reviewed
        if abs(now - since) < _REVIEW_SECONDS:
            return False
        self._reviewed, lexicon = (now, self._serial), self._meanings.lexicon
        entries = lexicon.entries[: len(lexicon.names)]
        return bool((entries["seen"][entries["scope"] == TOPICS] <= serial).sum() > len(entries) / 2)

    def _answer(self, data: bytes, columns: Columns, now: float, out: Decoded) -> None:
        scope, start, end, source = columns.notes[[SCOPE, START, END, SOURCE]].tolist()
        raw, meanings, rules = data[start:end], self._meanings, self._rules[source]
        if scope == TOPICS:
            meanings.lexicon.add(TOPICS, raw, *self._topic(text_of(raw), now, out))
        elif scope >= TEXTS:
            meanings.add_text(scope, raw, rules)
        elif (key := text_of(raw)) and (parent := meanings.lexicon.names[scope]):
            meanings.add_field(scope, raw, f"{parent}.{key}", rules)
        elif key and key in (*rules.source.time, *rules.source.device):
            is_time, is_device = key in rules.source.time, key in rules.source.device
            meanings.lexicon.add(
                scope, raw, GENERAL if is_time and is_device else TIME if is_time else DEVICE
            )
        else:
            meanings.add_field(scope, raw, key, rules)

    def _topic(self, topic: str | None, now: float, out: Decoded) -> tuple[int, object, int, int]:
        """Its meaning, device, target and source."""
        general = GENERAL, None, 0, 0
        try:
            route = topic and not topic.startswith(self._own_roots) and self._decoder.match(topic, now, out)
        except RejectedError:
            return general
        if not topic or not route:
            return general
        entry, device, field = route
        number, source = self._numbers[id(entry)], entry.rules.source
        if self._sparkplug and source.format == "sparkplug":
            return self._sparkplug.topic(topic, field, number) or general
        if not entry.fast_path or not (device or (source.device and source.format == "json")):
            return general
        if source.format == "json":
            return OBJECT, device, self._roots[number], number
        if (key := (number, field)) not in self._bare_numbers:
            name = self._meanings.add_field(_BARE_NUMBERS, repr(key).encode(), field, entry.rules)
            self._bare_numbers[key] = name
        name = self._bare_numbers[key]
        return (
            (NUMBER, device, name, number)
            if self._meanings.lexicon.entries[name]["meaning"] == VALUE
            else general
        )
