"""Keeps the Sparkplug scanner in step with the reader, which alone takes births, deaths and gaps."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from lifeleft.mqtt.messages import Message, Messages
from lifeleft.rejections import RejectedError
from lifeleft.sources.message import Rules
from lifeleft.sources.scanning.columns import ASKING, END, SCOPE, SOURCE, START, Columns
from lifeleft.sources.scanning.lexicon import GENERAL, SPARKPLUG, TEXTS, TOPICS, VALUE, WORD, grown
from lifeleft.sources.scanning.meanings import Meanings, text_of
from lifeleft.sources.scanning.sparkplug_kernel import BIRTHS, LAST, NEWEST, NODE, PROPERTIES, scan_sparkplug
from lifeleft.sources.sparkplug.births import Birth
from lifeleft.sources.sparkplug.metrics import is_good
from lifeleft.sources.sparkplug.reader import SparkplugReader, device_name
from lifeleft.sources.sparkplug.schema import Metric
from lifeleft_filters.core.arrays import Ints

_SCOPES = -5  # of the entries that stand for a birth's names and aliases
_ALIAS_TAG = b"\x10"


class SparkplugScanner:
    def __init__(self, reader: SparkplugReader, meanings: Meanings, rules: Sequence[Rules]) -> None:
        self._reader, self._meanings, self._rules = reader, meanings, rules
        self._senders, self._nodes = np.zeros((16, 4), np.int64), np.zeros((16, 3), np.int64)
        self._sender_names: list[tuple[str, str]] = []
        self._node_rows: dict[str, int] = {}
        self._scopes: dict[object, int] = {}  # births that declare the same metrics share one
        self._births: dict[int, Birth] = {}
        self._fields: dict[tuple[int, bytes], int] = {}

    def topic(self, topic: str, prefix: str, source: int) -> tuple[int, object, int, int] | None:
        """As `Scanner._topic`, for a topic of data."""
        levels, settings = topic.split("/"), self._rules[source].source
        is_data = levels[2:3] == {4: ["NDATA"], 5: ["DDATA"]}.get(len(levels)) and levels[1] != "STATE"
        if not is_data or "" in levels or prefix or settings.waveform or settings.time_format:
            return None
        node, device, row = f"{levels[1]}/{levels[3]}", "".join(levels[4:]), len(self._sender_names)
        try:
            name = device_name(node, device)
        except RejectedError:
            return None
        if row == len(self._senders):
            self._senders = grown(self._senders, 2 * row)
        if node not in self._node_rows:
            if len(self._node_rows) == len(self._nodes):
                self._nodes = grown(self._nodes, 2 * len(self._nodes))
            self._node_rows[node] = len(self._node_rows)
            self._take_over(node)
        self._sender_names.append((node, device))
        self._senders[row] = self._node_rows[node], -1, -1, 0
        return SPARKPLUG, name, row, source

    def left_over(
        self, batch: Messages, places: Ints, sources: NDArray[Any], now: float, columns: Columns
    ) -> Iterator[tuple[int, Message]]:
        data, spans, lexicon, out = batch.octets, batch.spans, self._meanings.lexicon, tuple(columns)
        while True:
            state = self._senders, self._nodes, sources
            places = places[scan_sparkplug(data, spans, places, lexicon.lookup, state, now, out) :]
            if not len(places):
                return
            if columns.devices[index := int(places[0])] == ASKING:
                self._answer(batch.data, columns)
                continue
            (message,), places, forgotten = batch.at(places[:1]), places[1:], self._reader.forgotten
            levels = message[0].split("/")
            nodes = (
                [node] if len(levels) > 3 and (node := f"{levels[1]}/{levels[3]}") in self._node_rows else []
            )
            self.hand_back(nodes)
            yield index, message
            if self._reader.forgotten != forgotten:
                self.hand_back([each for each in self._node_rows if each not in nodes])
                nodes, levels = list(self._node_rows), []
            for node in nodes:
                self._take_over(node)
                self._nodes[self._node_rows[node], BIRTHS] += levels[2:3] not in (["NDATA"], ["DDATA"])

    def hand_back(self, nodes: Sequence[str] | None = None) -> None:
        """Tell the reader how far these nodes, or all, have counted."""
        for node in self._node_rows if nodes is None else nodes:
            _, last, newest = self._nodes[self._node_rows[node]].tolist()
            if last >= 0 and (sequence := self._reader.sequences.get(node)):
                sequence.restart(last, newest)

    def _take_over(self, node: str) -> None:
        sequence = self._reader.sequences.get(node)
        last, newest = (sequence and sequence.position()) or (-1, 0)
        self._nodes[self._node_rows[node], LAST : NEWEST + 1] = (
            (last, newest) if newest < 1 << 63 else (-1, 0)
        )

    def _answer(self, data: bytes, columns: Columns) -> None:
        scope, start, end, source = columns.notes[[SCOPE, START, END, SOURCE]].tolist()
        raw, meanings, rules = data[start:end], self._meanings, self._rules[source]
        if scope == TOPICS:
            self._follow_birth(int(meanings.lexicon.entries[start]["target"]), source)
        elif scope == PROPERTIES:
            try:
                meaning = WORD if is_good(Metric(properties=raw)) else GENERAL
            except DecodeError:
                meaning = GENERAL
            meanings.lexicon.add(scope, raw, meaning)
        elif scope >= TEXTS:
            meanings.add_text(scope, raw, rules)
        elif scope in self._births:
            self._field(scope, raw, rules)
        elif name := self._births[scope - 1].names.get(Metric.FromString(_ALIAS_TAG + raw).alias):
            meanings.lexicon.add(scope, raw, VALUE, target=self._field(scope - 1, name.encode(), rules))
        else:
            meanings.lexicon.add(scope, raw, GENERAL)

    def _field(self, scope: int, raw: bytes, rules: Rules) -> int:
        """One entry serves a metric's name and its alias, so that a repeat is noticed."""
        if (scope, raw) not in self._fields:
            name = text_of(raw)
            datatype = min(self._births[scope].datatypes.get(name or "", 0), 1 << 30)
            plain = name if name and name.isprintable() else None
            self._fields[scope, raw] = self._meanings.add_field(scope, raw, plain, rules, datatype)
        return self._fields[scope, raw]

    def _follow_birth(self, row: int, source: int) -> None:
        birth, node = self._reader.births.find_alive(*self._sender_names[row]), self._senders[row, NODE]
        scope, since = -1, 0
        if birth and not birth.assumed:
            if (key := (source, *map(tuple, birth.metrics))) not in self._scopes:
                lexicon = self._meanings.lexicon
                first, _ = (lexicon.add(_SCOPES, b"%d" % len(lexicon.names), GENERAL) for _ in range(2))
                self._scopes[key], self._births[first] = first, birth
                lexicon.held_bytes += birth.size
            scope, since = self._scopes[key], birth.aliases_since
        self._senders[row] = node, self._nodes[node, BIRTHS], scope, since
