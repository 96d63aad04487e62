"""Reading a maintenance event from its MQTT payload."""

import math
from collections.abc import Callable

from pydantic_core import from_json

from lifeleft.config.source import Source
from lifeleft.config.spans import future_time
from lifeleft.constants import GREATEST_AGE
from lifeleft.engine.event import EVENT_KINDS, Event
from lifeleft.names import clean_name
from lifeleft.outputs.acknowledgements import Acknowledgement
from lifeleft.phrases import printable
from lifeleft.rejections import RejectedError, Rejection, shown
from lifeleft.sources.times import EARLIEST, Clock, FutureTimeError

_CLOCK = Clock(Source(topic="{device}"))
_DAY = 86400.0
_LONGEST, _LONGEST_NOTE = 1 << 16, 1000


def read_time(given: object, now: float, latest_time: Callable[[], float] = float) -> float:
    """In any spelling that a source takes; one without a zone is UTC. Raises ValueError."""
    try:
        return float(_CLOCK.read(given, now))
    except RejectedError as error:
        # If the devices are ahead of the gateway too, it is the gateway's clock that is wrong.
        if isinstance(error, FutureTimeError) and (
            now < EARLIEST or now + 600 < latest_time() > error.time - _DAY
        ):
            return error.time
        raise ValueError(f"the time {shown(given)} is unreadable, before 2001 or in the future") from None


def read_event(
    monitor: str,
    device: str,
    payload: bytes,
    now: float,
    retained: bool,
    latest_time: Callable[[], float] = float,
) -> Event | Acknowledgement | Rejection:
    try:
        event = _parse(monitor, clean_name(device, "device"), payload, now, latest_time)
    except RejectedError as error:
        return Rejection("bad_event", error.detail)
    except ValueError as error:
        return Rejection("bad_event", f"the event for {shown(device)} cannot be used: {error}")
    if retained and event.time is None:
        return Rejection(
            "stale_event", f"a retained event for {shown(device)} has no time, so it may be an old one"
        )
    return event


def _line(document: dict[str, object], key: str) -> str:
    text = " ".join(str(document.get(key) or "").split())
    if len(text) > _LONGEST_NOTE:
        raise ValueError(f"its {key} is over {_LONGEST_NOTE:,} characters")
    return printable(text)


def _parse(
    monitor: str, device: str, payload: bytes, now: float, latest_time: Callable[[], float]
) -> Event | Acknowledgement:
    document = from_json(payload[:_LONGEST].removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"))
    if not isinstance(document, dict) or document.get("event") not in (*EVENT_KINDS, "acknowledged"):
        raise ValueError('it should be {"event": "replaced"}, or "failed", "forget" or "acknowledged"')
    time, age = document.get("time"), document.get("age")
    time = None if time is None else read_time(time, now, latest_time)
    if document["event"] == "acknowledged":
        alert, by, note = (_line(document, key) for key in ("alert", "by", "note"))
        if not isinstance(document.get("alert"), str) or not alert:
            raise ValueError('it should give the alert\'s name, as in "alert": "plan-work"')
        until = _line(document, "until")
        shelved = future_time("date to shelve until", until, time or now) if until else None
        return Acknowledgement(monitor, device, alert, now, by, note, shelved, time)
    if age is not None:
        age = float(str(age)) if type(age) in (int, float, str) else math.nan
        if not 0 <= age < GREATEST_AGE:
            raise ValueError("its age should be a number, and not negative")
    return Event(
        monitor,
        device,
        document["event"],
        now,
        time,
        age,
    )
