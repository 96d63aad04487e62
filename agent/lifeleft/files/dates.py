"""From cells to times, in seconds since 1970."""

import functools
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.durations import hours_in
from lifeleft.files.numbers import is_missing
from lifeleft.files.table import Column, Table
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.phrases import quoted
from lifeleft_filters.core.spelling import if_offered, option

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-zä]{3,9})([-/. 年]) ?(\d{1,2}|[a-zä]{3,9})(?:\2|[,.] |月) ?(\d{4}|\d{1,2})日?"
    rf"(?:(?:[t_]|,?\s+){_CLOCK}\s*(?:(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?|([a-z]{{3,4}})))?"
)
_MONTH_NAMES = "jan feb mar,mär,mrz apr may,mai jun jul aug sep oct,okt nov dec,dez"
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split(",")}
# Only the abbreviations that mean one thing the world over.
_ZONE_HOURS = {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pdt": -7}
_PLAIN = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)(?:Z|\+00:00)?", re.ASCII)
_EPOCH = datetime(1970, 1, 1)
_EXCEL_DAYS_AT_EPOCH = 25_569
_TIME_WORDS = re.compile(
    r"date|datum|stamp|epoch|unix|zeit|(?<![a-z])(ts|t|time|day|when)(?![a-z])", re.IGNORECASE
)
_DATE_WORDS = re.compile(r"date|datum|stamp", re.IGNORECASE)


class _Parts(NamedTuple):
    """A date as written. Where the year is last and the month is a number, the order is ambiguous."""

    year: int
    month: int
    day: int
    ambiguous: bool
    seconds: float
    offset: timedelta | None


@functools.lru_cache(4096)  # the same samples are looked at many times
def looks_like_date(text: str) -> bool:
    return _split(text) is not None


def looks_like_clock(text: str) -> bool:
    return bool(re.fullmatch(_CLOCK, text.lower()))


def lacks_zone(text: str) -> bool:
    """Whether this is a date with a time of day, and no zone."""
    parts = _split(text)
    return parts is not None and parts.offset is None and ":" in text


def holds_dates(column: Column) -> bool:
    sample = [text for text in column.sample() if not is_missing(text)]
    if not any(map(looks_like_date, sample[:: len(sample) // 20 + 1])):
        return False
    # A spreadsheet shows a duration as a date in 1900.
    return 2 * sum(looks_like_date(text) and hours_in(text) is None for text in sample) > len(sample)


def _split(text: str) -> _Parts | None:
    match = _DATE.fullmatch(text.lower())
    if not match:
        return None
    first, mark, second, third, hour, minute, seconds, half, utc, sign, hours, minutes, zone = match.groups()
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    else:
        year, month, day = (third, second, first) if first.isdecimal() else (third, first, second)
    if not day.isdecimal() or len(day) > 2 or len(year) < 2 or (zone and zone not in _ZONE_HOURS):
        return None
    if (month[:3] not in _MONTHS and not month.isdecimal()) or (mark == " " and month.isdecimal()):
        return None
    clock_hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour or 0)
    offset = timedelta(hours=_ZONE_HOURS.get(zone, 0)) if utc or zone else None
    if sign:
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0)) * int(f"{sign}1")
    in_minute = float((seconds or "0").replace(",", "."))
    if clock_hour > 24 or int(minute or 0) > 59 or in_minute >= 61:
        return None
    return _Parts(
        int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100,
        _MONTHS.get(month[:3]) or int(month),
        int(day),
        ambiguous=len(first) < 4 and month.isdecimal() and mark != ".",  # 03.04.2026 is April everywhere
        seconds=clock_hour * 3600 + int(minute or 0) * 60 + in_minute,
        offset=offset,
    )


def read_dates(table: Table, column: Column, owners: Ints, pattern: str | None) -> Floats:
    """NaN where a cell is empty. `owners` is each row's device, for the hour that repeats in autumn."""
    if not pattern and (times := _read_plain(column, table.notation.timezone)) is not None:
        return times
    texts, codes = column.distinct()
    zone, (early, late) = _zone(table.notation.timezone), np.full((2, len(texts)), np.nan)
    day_first = functools.cache(lambda: _is_day_first(table, column, texts))
    zoneless, has_zones = None, False
    for at, text in enumerate(texts):
        moment = _by_pattern(column, text, pattern) if pattern else _by_shape(column, text, day_first)
        if moment is None:
            continue
        if moment.tzinfo is not None:
            early[at], has_zones = moment.timestamp(), True
        elif zone:
            moment = moment.replace(tzinfo=zone)
            early[at], late[at] = moment.timestamp(), moment.replace(fold=1).timestamp()
        else:
            early[at], zoneless = (moment - _EPOCH).total_seconds(), zoneless or text
    if zoneless and has_zones:
        table.refuse(
            f"{column.about(column.row_of(zoneless))} has no time zone, but other rows have; "
            f"name it with {option('timezone')}"
        )
    return _resolve_folds(early[codes], late[codes], owners)


def _read_plain(column: Column, zone: str | None) -> Floats | None:
    """The fast way, for a column of ISO 8601 times in UTC that are all written like the first."""
    if typed := column.typed("UTC times") or (None if zone else column.typed("local times")):
        return np.where(typed.empty, np.nan, typed.values.astype(np.int64) / 1e6)
    first = _PLAIN.fullmatch(column.cells[0])
    if not first or zone or (np.strings.str_len(column.cells) != first.end()).any():
        return None
    try:
        texts = column.cells.astype(f"S{first.end()}")
        letters = texts.view(np.uint8).reshape(len(texts), -1)
        for at, letter in enumerate(first[0]):
            low, high = b"09" if letter.isdecimal() and at < first.end(1) else letter.encode() * 2
            if letters[:, at].min() < low or letters[:, at].max() > high:
                return None
        # Through lists, since numpy crashes on a bad date in a large array of bytes.
        parts = np.array_split(texts.astype(f"S{first.end(1)}"), len(texts) // 10_000 + 1)
        return np.concatenate([np.array(part.tolist(), "M8[us]").astype(np.int64) / 1e6 for part in parts])
    except (ValueError, TypeError):
        return None


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{option('timezone', quoted(name or ''))} is unknown; write it like Europe/Berlin"
        ) from None


def _resolve_folds(early: Floats, late: Floats, owners: Ints) -> Floats:
    """Within the repeated hour, a device's clock has gone back once it shows a time that is not later."""
    previous: dict[int, float] = {}
    for row in np.flatnonzero(late > early):
        if early[row] <= previous.get(owners[row], -np.inf) <= late[row]:
            early[row] = late[row]
        previous[owners[row]] = early[row]
    return early


def _by_pattern(column: Column, text: str, pattern: str) -> datetime | None:
    try:
        return None if is_missing(text) else datetime.strptime(text, pattern)
    except (ValueError, re.error):
        raise InputError(
            f"{column.about(column.row_of(text))} does not match {option('date_format', quoted(pattern))}"
        ) from None


def _by_shape(column: Column, text: str, day_first: Callable[[], bool]) -> datetime | None:
    if text[4:14:3] in ("--T:", "-- :"):  # ISO 8601, which the library reads twenty times as fast
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    if (parts := _split(text)) is None:
        if is_missing(text):
            return None
        raise InputError(
            f"{column.about(column.row_of(text))} is not a date in a known form; correct it"
            + if_offered(
                "date_format", f", or describe the form, as in {option('date_format', quoted('%Y%m%d %H%M'))}"
            )
        )
    year, month, day, ambiguous, seconds, offset = parts
    if ambiguous and not day_first():
        month, day = day, month
    try:
        zone = None if offset is None else timezone(offset)
        return datetime(year, month, day, tzinfo=zone) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        order = f", with the {'day' if day_first() else 'month'} first" if ambiguous else ""
        raise InputError(f"{column.about(column.row_of(text))} is not a real date{order}") from None


def _is_day_first(table: Table, column: Column, texts: list[str]) -> bool:
    def ambiguous() -> Iterator[tuple[str, _Parts]]:
        return ((text, parts) for text in texts if (parts := _split(text)) and parts.ambiguous)

    if table.notation.day_first is not None:
        return table.notation.day_first
    for _, parts in ambiguous():
        if max(parts.day, parts.month) > 12:
            return parts.day > 12
    for text, (year, month, day, *_) in ambiguous():
        if day != month and day and month and year:
            table.refuse(
                f"{column.about(column.row_of(text))} could be {day} {datetime(year, month, 1):%B} or "
                f"{month} {datetime(year, day, 1):%B}; "
                f"pass {option('day_first', True)} or {option('day_first', False)}",
                "order of day and month",
            )
            break
    return True


def is_named_as_time(column: Column) -> bool:
    return bool(_TIME_WORDS.search(column.name))


def counts_time(column: Column, values: Floats) -> str | None:
    """The --date-format of a column of numbers whose name and size both say that it holds dates."""
    known = values[~np.isnan(values)]
    if not len(known) or not is_named_as_time(column):
        return None
    low, high = known.min(), known.max()
    if _DATE_WORDS.search(column.name):
        for pattern, scale in (("%Y%m%d", 1), ("%Y%m%d%H%M%S", 1e6)):
            if 1990_00_00 * scale < low and high < 2100_00_00 * scale:
                return pattern
    return sized_like_dates(known)


def sized_like_dates(values: Floats) -> str | None:
    """The --date-format under which all the numbers would be dates since about 1990."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if any(6e8 * scale < low and high < 4.2e9 * scale for scale in (1, 1e3, 1e6, 1e9)):
        return "unix"
    return "excel" if low > 32_874 and high < 55_000 else None


def from_numbers(table: Table, column: Column, values: Floats, form: str) -> Floats:
    """Times from Unix times in seconds to nanoseconds, or from a spreadsheet's day numbers."""
    if form == "unix":
        return values / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], np.nanmax(values))
    if not table.notation.date_format and not _DATE_WORDS.search(column.name):
        row = int(np.argmin(np.isnan(values)))
        date = _EPOCH + timedelta(days=values[row] - _EXCEL_DAYS_AT_EPOCH)
        table.refuse(
            f"{column.about(row)} could be an age, or a spreadsheet's number for {date:%Y-%m-%d}; "
            f"pass {option('date_format', 'none')} if it is an age, or {option('date_format', 'excel')}"
        )
    # A day number is written with too few digits to hold fractions of a second.
    return np.round((values - _EXCEL_DAYS_AT_EPOCH) * 86400.0)
