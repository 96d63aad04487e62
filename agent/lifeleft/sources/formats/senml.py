"""SenML in JSON (RFC 8428): records whose base name, time and value hold until replaced."""

from typing import Any

from lifeleft.limits import PADDED_NAME_LENGTH
from lifeleft.rejections import RejectedError, shown
from lifeleft.sources.documents import parse_document
from lifeleft.sources.message import Message, Text
from lifeleft.sources.numbers import read_number

_RELATIVE_BELOW = 2**28
_VERSION = 10


def read(message: Message) -> None:
    pack = parse_document(message.payload)
    base: dict[str, Any] = {}
    records = pack if isinstance(pack, list) else [pack]
    message.expect(len(records))
    for record in records:
        _check(record)
        base.update({label: record[label] for label in ("bn", "bt", "bv", "bs") if label in record})
        name = _text(base, "bn") + _text(record, "n")
        time = _number(base, "bt") + _number(record, "t")
        if time < _RELATIVE_BELOW:
            # From "now", which for a retained message is unknown.
            time = message.received + time if time and not message.retained else 0
        message.add(None, time or None, [(name, _value(record, base))])


def _check(record: object) -> None:
    if not isinstance(record, dict):
        raise RejectedError("invalid_payload", f"a SenML record should be an object, not {shown(record)}")
    for label in record:
        if label.endswith("_"):
            raise RejectedError(
                "invalid_payload", f"the must-understand SenML label {shown(label)} is unknown"
            )
    if _number(record, "bver") > _VERSION:
        raise RejectedError("invalid_payload", f"SenML version {shown(record['bver'])} is unknown")


def _value(record: dict[str, Any], base: dict[str, Any]) -> object:
    if isinstance(record.get("vb"), bool):
        return record["vb"]
    if isinstance(record.get("vs"), str):
        return Text(record["vs"])
    for label in ("v", "s"):
        if record.get(label) is not None:
            try:
                return _number(base, "b" + label) + _number(record, label)
            except RejectedError as error:
                return error
    return None


def _text(record: dict[str, Any], label: str) -> str:
    text = record.get(label) or ""
    if not isinstance(text, str):
        raise RejectedError("invalid_payload", f'SenML "{label}" should be text, not {shown(text)}')
    return text[:PADDED_NAME_LENGTH]


def _number(record: dict[str, Any], label: str) -> float:
    sent = record.get(label)
    number = read_number(sent, False) if isinstance(sent, str) else 0 if sent is None else sent
    if not isinstance(number, int | float) or (isinstance(number, int) and number.bit_length() > 1000):
        raise RejectedError("invalid_payload", f'SenML "{label}" should be a number, not {shown(sent)}')
    return float(number)
