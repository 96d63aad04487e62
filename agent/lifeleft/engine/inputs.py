"""Everything that can happen to the engine. The same inputs in the same order give the same state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifeleft.config.source import Reading
from lifeleft.engine.event import Event as Event
from lifeleft_filters.core.arrays import Flags, Floats


class Readings(NamedTuple):
    """A batch in columns, in order of arrival."""

    devices: Sequence[str]
    stamps: Floats  # the devices' own times; NaN where there is none
    arrivals: Floats  # by the gateway's clock
    fields: Sequence[str]
    values: Floats  # a column a field; NaN where a reading lacks it
    whole: bool = False  # no further sensor will follow for the same moment, as in a file's rows
    originals: Sequence[Reading] = ()  # only to say which fields an unwanted reading had
    ahead: Flags | None = None  # which stamps are in the gateway's future, if any
    historical: bool = False  # from a backfill: they arrive at their own times, and raise no past alerts
    monitors: Sequence[str] | None = None  # the only ones that get them, if not all do

    @classmethod
    def gather(
        cls, readings: Sequence[Reading], fields: Sequence[str], first: float, last: float
    ) -> "Readings":
        """Keep `fields` of decoded readings that arrived between the times `first` and `last`."""
        devices, stamps, found = zip(*readings, strict=True)
        count, absent = len(devices), math.nan
        values = np.empty((count, len(fields)))
        for column, field in enumerate(fields):
            values[:, column] = [each.get(field, absent) for each in found]
        arrivals = cls.evenly(count, first, last)
        return cls(devices, np.array(stamps, dtype=np.float64), arrivals, fields, values, originals=readings)

    @staticmethod
    def evenly(count: int, first: float, last: float) -> Floats:
        """Times of arrival."""
        return np.arange(count, dtype=np.float64) * ((last - first) / count) + first

    def with_future_times(self, times: dict[int, float]) -> "Readings":
        """`times` gives, by index, the stamps that were ahead of the gateway's clock."""
        if not times:
            return self
        stamps, ahead = self.stamps.copy(), np.zeros(len(self.stamps), np.bool_)
        stamps[list(times)], ahead[list(times)] = list(times.values()), True
        return self._replace(stamps=stamps, ahead=ahead)

    def part(self, start: int, end: int) -> "Readings":
        part = slice(start, end)
        return self._replace(
            devices=self.devices[part],
            stamps=self.stamps[part],
            arrivals=self.arrivals[part],
            values=self.values[part],
            originals=self.originals[part],
            ahead=None if self.ahead is None else self.ahead[part],
        )

    def only(self, wanted: Flags) -> "Readings":
        if wanted.all():
            return self
        devices = [device for device, keep in zip(self.devices, wanted.tolist(), strict=True) if keep]
        return self._replace(
            devices=devices,
            stamps=self.stamps[wanted],
            arrivals=self.arrivals[wanted],
            values=self.values[wanted],
            originals=(),
            ahead=None if self.ahead is None else self.ahead[wanted],
        )


class Tick(NamedTuple):
    """Time passing. Silence counts only since the agent has been able to hear."""

    now: float
    listening_since: float


class ClockJump(NamedTuple):
    """The gateway's clock was set; no time passed."""

    seconds: float


class Offline(NamedTuple):
    """A publisher declared its device dead."""

    device: str


class Rebuild(NamedTuple):
    """There is time to merge some late readings, and to rebuild some beliefs."""

    now: float


class Announced(NamedTuple):
    """What was last said of an alert. A journal that is replayed under another config may not lead there."""

    monitor: str
    device: str
    name: str
    id: str
    episode: int
    firing: bool


Input = Rebuild | Readings | Event | Tick | ClockJump | Offline | Announced
