"""Fast paths for the commonest messages. Each returns exactly what its format would, or None."""

import math
from collections.abc import Callable
from typing import Any

from pydantic_core import from_json

from lifeleft.config.source import Reading
from lifeleft.names import clean_name
from lifeleft.rejections import RejectedError
from lifeleft.sources.message import Rules
from lifeleft.sources.numbers import read_number, split_bound
from lifeleft.sources.times import EARLIEST

FastPath = Callable[[str | None, str, bytes, float], Reading | None]
"""Takes the topic's device and field, the payload and the time of arrival."""

_MAX_BYTES = 16_384  # too few to pass a limit on the number of values
_MAX_DEPTH = 4
_MAX_REMEMBERED = 10_000
_LONGEST_WORD = 64


def fast_path_for(rules: Rules) -> FastPath | None:
    source = rules.source
    if source.format == "value":
        return None if source.decimal_comma else _BareNumber(rules).read
    paths = source.time + source.device
    plain_paths = len(source.time) < 2 and len(source.device) < 2 and "." not in "".join(paths)
    extras = source.tag, source.quality, source.waveform, source.origin, "{" in "".join(source.device)
    shaped = source.records + source.values != (".", ".") or any(extras)
    if source.format != "json" or shaped or not plain_paths or source.time_format or "{field" in source.topic:
        return None
    return _OneObject(rules).read


class _BareNumber:
    def __init__(self, rules: Rules) -> None:
        self._fields = rules.fields

    def read(self, device: str | None, name: str, payload: bytes, _: float) -> Reading | None:
        try:
            value = from_json(payload) if len(payload) < _LONGEST_WORD else None
            field = self._fields.find(name or "value")
        except (ValueError, RejectedError):
            return None
        if not isinstance(value, float | int) or not math.isfinite(value) or not device:
            return None
        value = (
            -0.0 if value == 0 and payload.lstrip().startswith(b"-") else value
        )  # as text, -0 keeps its sign
        return (device, None, {name: float(value)}) if field == (name, None, None) else None


class _OneObject:
    """One JSON object, in which no name needs cleaning or has a rule, and no value is rejected."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._time_key = next(iter(rules.source.time), None)
        self._device_key = next(iter(rules.source.device), None)
        self._tolerance = rules.source.clock_tolerance
        self._plain_names: set[str] = set()
        self._words: set[str] = set()

    def read(self, device: str | None, _: str, payload: bytes, received: float) -> Reading | None:
        try:
            values = from_json(payload) if len(payload) < _MAX_BYTES else None
            if type(values) is not dict:
                return None
            time = values.pop(self._time_key, None)
            if self._device_key:
                sent = values.pop(self._device_key, None)
                device = clean_name(sent, "device") if type(sent) is str else None
            for name, value in values.items():
                if type(value) is int:
                    values[name] = float(value)
                elif type(value) is not float or value - value:  # zero unless NaN or infinite
                    values = self._flatten(values, "", {}, 0)
                    break
            if not self._plain_names.issuperset(values):
                for name in values:
                    self._check_name(name)
            if type(time) is int or type(time) is float:
                latest = received + self._tolerance
                seconds = time / (1.0 if time < latest else 1e3)
                time = (
                    seconds
                    if EARLIEST <= seconds <= latest
                    else float(self._rules.clock.read(time, received))
                )
            elif time is not None:
                time = float(self._rules.clock.read(time, received))
        except (ValueError, OverflowError, RejectedError):
            return None
        return (device, time, values) if device and values else None

    def _flatten(
        self, node: dict[str, Any], start: str, numbers: dict[str, float], depth: int
    ) -> dict[str, float]:
        """Raises ValueError at anything that needs the general mapping."""
        for key, value in node.items():
            kind, name = type(value), start + key
            if kind is dict and key and depth < _MAX_DEPTH:
                self._flatten(value, name + ".", numbers, depth + 1)
                continue
            if name not in self._plain_names:
                self._check_name(name)
            if kind is str:
                value = None if value in self._words else self._read_text(value)
            if kind is dict or kind is list or (value and value - value):
                raise ValueError
            if value is not None:
                numbers[name] = float(value)
        return numbers

    def _read_text(self, text: str) -> float | None:
        if split_bound(text)[0]:
            raise ValueError
        number = read_number(text, self._rules.source.decimal_comma)
        if number is None and len(text) < _LONGEST_WORD:
            _remember(self._words, text)
        return number

    def _check_name(self, name: str) -> None:
        if self._rules.fields.find(name) != (name, None, None):
            raise ValueError
        _remember(self._plain_names, name)


def _remember(known: set[str], text: str) -> None:
    if len(known) >= _MAX_REMEMBERED:
        known.clear()
    known.add(text)
