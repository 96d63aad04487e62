"""The engine's inputs as Kafka records: the key is the device, and the value a JSON object.

Bridges and workers of different versions share a topic, so keys may be added but never changed.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import to_json
from typing_extensions import TypedDict

from lifeleft.cluster.origins import Origin
from lifeleft.engine.event import EventKind
from lifeleft.engine.inputs import Event, Input, Offline, Readings, Tick
from lifeleft.names import clean_name
from lifeleft.rejections import RejectedError, Rejection

_FIELDS_TO_EXPLAIN = 13


class _Reading(TypedDict):
    kind: Literal["reading"]
    arrival: float
    time: float | None
    values: dict[str, float]
    future_time: NotRequired[float]
    origin: NotRequired[Origin]


class _Event(TypedDict):
    kind: EventKind
    monitor: str
    arrival: float
    time: float | None
    age: Annotated[float, Field(ge=0)] | None
    origin: NotRequired[Origin]


class _Offline(TypedDict):
    kind: Literal["offline"]


class _Tick(TypedDict):
    kind: Literal["tick"]
    now: float
    listening_since: float


_RECORD: TypeAdapter[Any] = TypeAdapter(
    Annotated[_Reading | _Event | _Offline | _Tick, Field(discriminator="kind")],
    config=ConfigDict(allow_inf_nan=False),
)


def encode(
    given: Readings | Event | Offline, origin: Callable[[], Origin] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each record's device and value. `origin` gives that of the next record."""
    if isinstance(given, Event):
        event = {key: each for key, each in given._asdict().items() if key != "device"}
        yield given.device, to_json(event | ({"origin": origin()} if origin else {}))
    elif isinstance(given, Offline):
        yield given.device, to_json(_Offline(kind="offline"))
    else:
        for index, (device, (_, time, values)) in enumerate(zip(given.devices, given.originals, strict=True)):
            # Only the fields that monitors want, or else a few that let a worker say why none does.
            kept = {name: values[name] for name in given.fields if name in values}
            kept = kept or dict(itertools.islice(values.items(), _FIELDS_TO_EXPLAIN))
            record = _Reading(kind="reading", arrival=float(given.arrivals[index]), time=time, values=kept)
            if given.ahead is not None and given.ahead[index]:
                record["future_time"] = float(given.stamps[index])
            if origin and time is None:
                record["origin"] = origin()
            yield device, to_json(record)


def encode_tick(tick: Tick) -> bytes:
    """It has no key, and goes to every partition."""
    return to_json(_Tick(kind="tick", now=tick.now, listening_since=tick.listening_since))


def decode(key: object, value: object) -> tuple[str, dict[str, Any]] | Rejection:
    """Anybody may have written to the topic, and one bad record must not stop its partition for ever."""
    try:
        record = _RECORD.validate_json(value if isinstance(value, bytes) else b"")
        if record["kind"] == "tick":
            return "", record
        device = key.decode() if isinstance(key, bytes) else ""
        if clean_name(device, "device") == device:
            return device, record
    except (ValidationError, UnicodeError, RejectedError):
        pass
    example = value[:300] if isinstance(value, bytes) else b""
    return Rejection("invalid_payload", "a Kafka record is not one that a bridge writes", payload=example)


def inputs(records: Iterable[tuple[str, dict[str, Any]]], fields: Sequence[str]) -> Iterator[Input]:
    """Decoded records other than ticks, in order, with each run of readings as one batch."""
    for are_readings, group in itertools.groupby(records, lambda each: each[1]["kind"] == "reading"):
        run = list(group)
        if are_readings:
            readings = [(device, record["time"], record["values"]) for device, record in run]
            arrivals = np.array([record["arrival"] for _, record in run])
            future = {at: each["future_time"] for at, (_, each) in enumerate(run) if "future_time" in each}
            yield (
                Readings.gather(readings, fields, 0.0, 0.0)
                ._replace(arrivals=arrivals)
                .with_future_times(future)
            )
            continue
        for device, record in run:
            yield Offline(device) if record["kind"] == "offline" else Event(device=device, **record)
