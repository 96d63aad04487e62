"""The metrics in a payload, and the value that each stands for."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from lifeleft.limits import ITEMS_IN_MESSAGE, NESTING, PADDED_NAME_LENGTH, VALUES_IN_MESSAGE
from lifeleft.rejections import RejectedError
from lifeleft.sources.documents import too_deep
from lifeleft.sources.fields import to_signed
from lifeleft.sources.message import Message, Packed, Text
from lifeleft.sources.payloads import decode_text
from lifeleft.sources.sparkplug.schema import Metric, PropertySet, PropertyValue, Template

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED_BITS = {5: 8, 6: 16, 7: 32, 8: 64}
_ARRAYS = dict(enumerate(("<b", "<h", "<i", "<q", "<B", "<H", "<I", "<Q", "<f", "<d"), 22))
_STRING = 12
_FAMILY_OF_KIND = {
    **dict.fromkeys(("int_value", "long_value"), (*range(1, 9), 11)),
    **dict.fromkeys(("float_value", "double_value"), (9, 10)),
    "boolean_value": (11,),
    "string_value": (_STRING,),
}
_GOOD = 192
_ITEMS_IN_METRIC = ITEMS_IN_MESSAGE // VALUES_IN_MESSAGE
_SINGLE = struct.Struct("f")


class ResolvedMetric(NamedTuple):
    """A metric, with what it inherits from the templates around it."""

    name: str | None  # None if it has only an alias, and that is unknown
    time: int
    historical: bool = False
    quality: int = _GOOD
    alias: int | None = None
    by_alias: bool = False
    datatype: int = 0
    kind: str | None = None  # the protobuf field that holds its value, if it has one to read
    sent: Any = None


def walk(
    message: Message, packed: Sequence[bytes], names: Mapping[int, str], outer: ResolvedMetric, depth: int = 0
) -> Iterator[ResolvedMetric]:
    """The members of a template instance are named "instance/member"."""
    if depth > NESTING:
        raise too_deep()
    message.visit(_ITEMS_IN_METRIC * len(packed))
    for metric in map(Metric.FromString, packed):
        found = _describe(metric, names, outer)
        if found.kind != "template_value":
            yield found
        elif not (template := Template.FromString(found.sent)).is_definition:
            yield found._replace(kind=None, sent=None)
            yield from walk(message, template.metrics, names, found, depth + 1)


def _describe(metric: Any, names: Mapping[int, str], outer: ResolvedMetric) -> ResolvedMetric:
    alias = metric.alias if metric.HasField("alias") else None
    name = None if alias is None else names.get(alias)
    if metric.name and outer.name is not None:
        own = decode_text(metric.name[: 4 * PADDED_NAME_LENGTH])
        name = (f"{outer.name}/{own}" if outer.name else own)[:PADDED_NAME_LENGTH]
    kind = None if metric.is_null or metric.is_transient else metric.WhichOneof("value")
    return ResolvedMetric(
        name,
        # The payload's time is when it was published, which says nothing of when history was made.
        time=metric.timestamp or (0 if metric.is_historical else outer.time),
        historical=outer.historical or metric.is_historical,
        quality=_quality(metric) if metric.properties and outer.quality == _GOOD else outer.quality,
        alias=alias,
        by_alias=outer.by_alias or not metric.name,
        datatype=metric.datatype,
        kind=kind,
        sent=kind and getattr(metric, kind),
    )


def is_good(metric: Any) -> bool:
    return _quality(metric) == _GOOD


def _quality(metric: Any) -> int:
    properties = PropertySet.FromString(metric.properties)
    for key, packed in zip(properties.keys, properties.values, strict=False):
        if key.lower() == b"quality":
            value = PropertyValue.FromString(packed)
            return int(getattr(value, kind)) if (kind := value.WhichOneof("value")) else _GOOD
    return _GOOD


def fits(found: ResolvedMetric, declared: int) -> bool:
    """Whether its value is of the family of types that its birth declared. Widths are often mixed up."""
    family = _FAMILY_OF_KIND.get(found.kind or "")
    return family is None or not 0 < declared <= _STRING or declared in family


def value_of(found: ResolvedMetric, datatype: int) -> object:
    """A number, Text, None where there is nothing to read, or a RejectedError."""
    kind, sent = found.kind, found.sent
    if kind is None:
        return None
    if found.quality != _GOOD:
        return RejectedError("bad_quality", f"its quality is {found.quality}")
    if kind == "string_value":
        return Text(decode_text(sent))
    if kind == "bytes_value":
        return _array(sent, datatype)
    if kind == "float_value":
        return _as_written(sent)
    if kind not in ("int_value", "long_value"):
        return sent
    if not datatype:
        return RejectedError("no_birth", "without a birth or a datatype, an integer's sign is unknown")
    if datatype in _SIGNED_BITS:
        return to_signed(sent, min(_SIGNED_BITS[datatype], 32 if kind == "int_value" else 64))
    return sent % (1 << _UNSIGNED_BITS[datatype]) if datatype in _UNSIGNED_BITS else None


def _array(sent: bytes, datatype: int) -> object:
    """Any other datatype is left as bytes."""
    if not datatype:
        return RejectedError("no_birth", "without a birth or a datatype, an array cannot be read")
    if (code := _ARRAYS.get(datatype)) is None:
        return sent
    if len(sent) % struct.calcsize(code):
        return RejectedError("invalid_payload", "the array's bytes are no whole number of its items")
    return Packed(sent, code)


def _as_written(single: float) -> float:
    """3276.7 in place of 3276.699951171875, so that it equals what the user lists as invalid."""
    short = float(f"{single:.7g}")
    return short if abs(short) < 1e38 and _SINGLE.pack(short) == _SINGLE.pack(single) else single
