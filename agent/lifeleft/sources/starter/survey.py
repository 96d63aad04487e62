"""Sorting sampled messages into sources, each tried on the messages that suggested it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from pydantic import ValidationError

from lifeleft.config.source import Source
from lifeleft.config.topic_pattern import TopicPattern
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.decoder import Decoder
from lifeleft.sources.starter.recognise import SourceTable, recognise

_MAX_SOURCES = 50
_MAX_GROUPS = 500
_MAX_TOPICS = 20_000
_MESSAGES_A_TOPIC = 5
_NOT_SENSORS = re.compile(r"lifeleft/|homeassistant/.*/config$|tasmota/discovery/|tele/.*/(STATE|INFO\d)$")
_GENERIC_LEVEL = re.compile(
    r"|data|telemetry|state|status|values?|sensors?|readings?|measurements?|metrics|json|up|events?|raw", re.I
)
_NEEDS_NO_ESCAPE = re.compile(r"([^{}*+#\s]([^{}*+#]*[^{}*+#\s])?)?")

Messages = dict[str, list[bytes]]


@dataclass
class Finding:
    """A source, and what it made of the messages received."""

    table: SourceTable
    topics: int
    decoded: Decoded


@dataclass
class _Group:
    """Topics that seem to be one kind of sensor."""

    table: SourceTable
    named_by_topic: bool
    topics: list[str] = field(default_factory=list)


def survey(received: Iterable[tuple[str, bytes, bool]], now: float) -> tuple[list[Finding], list[str]]:
    """The sources that give readings, in the order that they need, and the topics that none reads."""
    unread: Messages = defaultdict(list)
    for topic, payload, _ in received:
        wanted = not _NOT_SENSORS.match(topic) and (topic in unread or len(unread) < _MAX_TOPICS)
        if wanted and len(unread[topic]) < _MESSAGES_A_TOPIC:
            unread[topic].append(payload)
    findings: list[Finding] = []
    for group in _group_topics(unread, now)[:_MAX_GROUPS]:
        if len(findings) < _MAX_SOURCES and (finding := _find_source(group, unread, now)):
            findings.append(finding)
    return findings, list(unread)


def _group_topics(messages: Messages, now: float) -> list[_Group]:
    groups: dict[object, _Group] = {}
    probes: dict[object, Decoder | None] = {}
    for topic, payloads in messages.items():
        table = max((recognise(topic, payload) for payload in payloads), key=_specificity)
        kind = tuple(table.items())
        similarity: object = None
        named_by_topic = table.get("format") == "value"
        if "topic" not in table:
            levels = topic.split("/")
            fields: frozenset[str] = frozenset()
            if not table.keys() & {"format", "preset", "tag"}:
                if kind not in probes:
                    probes[kind] = _decoder(table | {"topic": "#", "device_name": "any"})
                probed = _try(probes[kind], {topic: payloads}, now)
                fields = frozenset(name for _, _, values in probed.readings for name in values)
                named_by_topic = fields == {"value"}
            ending = levels[-1] if _GENERIC_LEVEL.fullmatch(levels[-1]) else None
            similarity = (len(levels), levels[0] if len(levels) > 2 else "", ending, fields)
        groups.setdefault((kind, similarity), _Group(table, named_by_topic)).topics.append(topic)
    # A source with {field} matches widely, so it goes last, where it takes only what the others leave.
    return sorted(groups.values(), key=lambda group: (group.named_by_topic, -len(group.topics)))


def _specificity(table: SourceTable) -> tuple[bool, int]:
    """One message may lack its time, or be damaged and pass for a bare value."""
    return table.get("format") != "value", len(table)


def _find_source(group: _Group, unread: Messages, now: float) -> Finding | None:
    """Find a source that reads the group, and take the topics that it matches out of `unread`."""
    own = {topic: unread[topic] for topic in group.topics if topic in unread}
    for table in _candidates(group) if own else ():
        decoded = _try(_decoder(table), own, now)
        if any("set decimal_comma" in each.detail for each in decoded.rejections):
            table = table | {"decimal_comma": True}
            decoded = _try(_decoder(table), own, now)
        # Sparkplug data is seldom readable by a new subscriber, which has missed the births.
        if decoded.readings or table.get("format") == "sparkplug":
            pattern = TopicPattern(table["topic"])
            taken = {
                topic: unread.pop(topic) for topic in list(unread) if topic in own or pattern.match(topic)
            }
            return Finding(table, len(taken), _try(_decoder(table), taken, now))
    return None


def _candidates(group: _Group) -> Iterator[SourceTable]:
    if "topic" in group.table:
        yield group.table
        if group.table.get("preset") == "telegraf":
            yield group.table | {"device": "tags.host"}
        return
    levels = [set(column) for column in zip(*(topic.split("/") for topic in group.topics), strict=True)]
    pattern = [_literal(texts) for texts in levels]
    distinctive = [
        index for index, texts in enumerate(levels) if not all(map(_GENERIC_LEVEL.fullmatch, texts))
    ]
    if group.named_by_topic:
        pattern[distinctive.pop() if distinctive else -1] = "{field}"
    # First with the device that the payload names, if it names one.
    yield {"topic": "/".join(pattern)} | group.table
    varying = [index for index in distinctive if len(levels[index]) > 1]
    numbered = [index for index in distinctive if re.search(r"\d", min(levels[index]))]
    for index in varying or numbered[-1:] or distinctive[-1:]:
        pattern[index] = "{device}"
    table = {"topic": "/".join(pattern)} | group.table
    yield table if distinctive else table | {"device_name": "machine"}


def _literal(texts: set[str]) -> str:
    text = min(texts)
    return text if len(texts) == 1 and text.isprintable() and _NEEDS_NO_ESCAPE.fullmatch(text) else "+"


def _decoder(table: SourceTable) -> Decoder | None:
    try:
        return Decoder([Source.model_validate(table)])
    except (ValidationError, ImportError):  # without protobuf, `check` will say what to install
        return None


def _try(decoder: Decoder | None, messages: Messages, now: float) -> Decoded:
    decoded = Decoded()
    if decoder is None:
        return decoded
    for topic, payloads in messages.items():
        for payload in payloads:
            # Never as retained: an old message still shows what the next will look like.
            decoder.decode(topic, payload, now, False, decoded)
    return decoded
