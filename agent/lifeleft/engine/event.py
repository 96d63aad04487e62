"""The input that reports maintenance. `lifeleft event` imports it, so it needs no numpy."""

from typing import Literal, NamedTuple, get_args

EventKind = Literal["replaced", "failed", "forget"]
EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)


class Event(NamedTuple):
    """Maintenance, as reported."""

    monitor: str
    device: str
    kind: EventKind
    arrival: float
    time: float | None = None
    age: float | None = None
