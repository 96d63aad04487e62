"""Numbers, times and lives in words, the same way in alerts, tables and pages."""

import math
from datetime import UTC, datetime, timedelta

from lifeleft.durations import SECONDS_IN
from lifeleft_filters.core.phrases import number as number
from lifeleft_filters.core.phrases import printable as printable

_EPOCH = datetime(1970, 1, 1)
_LAST_DATE = datetime(9000, 1, 1, tzinfo=UTC).timestamp()
_SCALES = ((730 * 86400.0, "years"), (3 * 86400.0, "days"), (2 * 3600.0, "h"), (120.0, "min"), (0.0, "s"))


def percent(chance: float) -> str:
    """Never rounds to a certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _unit_for(seconds: float) -> str:
    return next(unit for least, unit in _SCALES if abs(seconds) >= least)


def duration(seconds: float) -> str:
    unit = _unit_for(seconds)
    return f"{number(seconds / SECONDS_IN[unit])} {unit}"


def amount(age: float, unit: str, unit_seconds: float | None) -> str:
    """Some age. Time by the clock takes the unit that reads best; a counter keeps its own."""
    return duration(age * unit_seconds) if unit_seconds else f"{number(age)} {unit}"


def span(size: float, in_seconds: bool, unit: str) -> str:
    """A span from the config, much as it was written there."""
    return duration(size) if in_seconds else f"{number(size)} {unit}"


def interval(low: float, high: float, unit: str, unit_seconds: float | None) -> str:
    """Such as "19 to 41 days", or "at least 19 days" if the high end is beyond the horizon."""
    if unit_seconds:
        unit = _unit_for((high if math.isfinite(high) else low) * unit_seconds)
        low, high = (end * unit_seconds / SECONDS_IN[unit] for end in (low, high))
    # More figures would claim a precision that the interval itself denies.
    first, last = (number(float(f"{end:.{2 if high > 1.3 * low else 3}g}")) for end in (low, high))
    return f"{first} to {last} {unit}" if math.isfinite(high) else f"at least {first} {unit}"


def iso_time(time: float) -> str | None:
    """In UTC, or None for a time that is unknown or too far off to write."""
    if not 0 <= time < _LAST_DATE:
        return None
    return (_EPOCH + timedelta(0, time)).isoformat() + "Z"


def date(time: float, now: float) -> str | None:
    """With the time of day only when it is near."""
    if not 0 <= time < _LAST_DATE:
        return None
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment.day} {moment:%b %Y}" + (f" {moment:%H:%M} UTC" if abs(time - now) < 3 * 86400 else "")
