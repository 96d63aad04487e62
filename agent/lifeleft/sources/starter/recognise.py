"""Guessing, from one message, the keys of a source that would read it."""

import re
from collections.abc import Iterator
from typing import Any

from lifeleft.config.presets import PRESETS
from lifeleft.config.topic_pattern import TopicPattern
from lifeleft.rejections import RejectedError
from lifeleft.sources.documents import find, parse_document

SourceTable = dict[str, Any]

_PRESET_OF_PATHS = {
    ("values.0.id", "values.0.v"): "kepware",
    ("metrics.0.fields",): "telegraf",
    ("fields", "tags", "name"): "telegraf",
    ("deviceInfo.devEui",): "chirpstack",
    ("end_device_ids.device_id",): "things-stack",
    ("_msgid", "topic", "payload"): "node-red",
    ("data.eventno", "data.payload"): "ifm",
    ("ts", "values"): "thingsboard-device",
}
_KNOWN_BY_TOPIC = ("tasmota", "zigbee2mqtt", "thin-edge", "umh", "thingsboard", "esphome")
_TIME_KEY = re.compile(
    r"t|ts|_?time|date|date_?time|.*time_?stamp(_?\w{1,3})?|.+(_at|_ts|_utc)|last_seen", re.I
)
_DEVICE_KEY = re.compile(r"(device|machine|asset|equipment)(_?(id|name))?|sensor_?id|serial(_?number)?", re.I)
_TAG_KEYS = (("tag", "name", "id"), ("value", "val", "v"), ("quality", "q"))
_LINE_PROTOCOL = re.compile(rb"[^ {\[]\S*(\\ \S*)* \S+=\S")
_DEVICE_TAG = re.compile(r",([^,= ]+)=")


def recognise(topic: str, payload: bytes) -> SourceTable:
    """Every key but `topic`, which takes several messages to tell, unless a preset has its own."""
    if topic.startswith("spBv1.0/"):
        return {"format": "sparkplug", "topic": "spBv1.0/#"}
    for preset in _KNOWN_BY_TOPIC:
        if table := _on_its_own_topic(preset, topic):
            return table
    try:
        document = parse_document(payload)
    except RejectedError:
        document = None
    if isinstance(document, list) and document:
        document = document[0]
    if isinstance(document, dict):
        table = _known_shape(document) or _general_mapping(document)
        return ("preset" in table and _on_its_own_topic(table["preset"], topic)) or table
    if _LINE_PROTOCOL.match(payload[:1000]):
        tags = _DEVICE_TAG.findall(payload[:1000].decode(errors="replace").partition(" ")[0])
        device = next(filter(_DEVICE_KEY.fullmatch, tags), None)
        return {"format": "influx"} | ({"device": device} if device else {})
    return {"format": "value"}


def _on_its_own_topic(preset: str, topic: str) -> SourceTable | None:
    if not (usual := PRESETS[preset].get("topic")):
        return None
    pattern = TopicPattern.widened(usual) or TopicPattern(usual)
    return {"preset": preset, "topic": usual} if pattern.match(topic) else None


def _known_shape(document: dict[str, Any]) -> SourceTable | None:
    if str(document.get("MessageType")).startswith("ua-") or {"NodeId", "Value"} <= document.keys():
        return {"format": "opcua"}
    if "bn" in document or ("n" in document and "v" in document):
        return {"format": "senml"}
    for paths, preset in _PRESET_OF_PATHS.items():
        if all(find(document, path) is not None for path in paths):
            return {"preset": preset}
    return None


def _general_mapping(document: dict[str, Any]) -> SourceTable:
    table: SourceTable = {}
    batches = (
        key for key, each in document.items() if isinstance(find(each, "0"), dict) and key.isidentifier()
    )
    record = document
    if batch := next(batches, None):
        first = find(document[batch], "0")
        if _tag_list(first) or _key_like(first, _TIME_KEY):
            table["records"], record = batch, first
    table |= _tag_list(record)
    for key, pattern in (("device", _DEVICE_KEY), ("time", _TIME_KEY)):
        if path := _key_like(record, pattern) or _key_like(document, pattern):
            table[key] = path
    return table


def _tag_list(record: dict[str, Any]) -> SourceTable:
    tag, value, quality = (next((key for key in keys if key in record), None) for keys in _TAG_KEYS)
    if not (tag and value and isinstance(record[tag], str)):
        return {}
    return {"tag": tag, "values": value} | ({"quality": quality} if quality else {})


def _key_like(record: dict[str, Any], pattern: re.Pattern[str]) -> str | None:
    for path, key, value in _leaves(record):
        # A small number called t is a temperature.
        small = pattern is _TIME_KEY and isinstance(value, int | float) and value < 1e8
        if len(path) < 100 and path.isprintable() and pattern.fullmatch(key) and not small:
            return path
    return None


def _leaves(record: dict[str, Any]) -> Iterator[tuple[str, str, object]]:
    """The path, key and value of what is at the top, then of what is one level down."""
    yield from ((key, key, each) for key, each in record.items() if not isinstance(each, dict | list))
    for outer, inner in record.items():
        if isinstance(inner, dict):
            yield from (
                (f"{outer}.{key}", key, each)
                for key, each in inner.items()
                if isinstance(each, str | int | float)
            )
