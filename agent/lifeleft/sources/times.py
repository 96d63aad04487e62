"""Device times, in their many spellings, as epoch seconds."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from lifeleft.config.source import Source
from lifeleft.rejections import RejectedError, shown

EARLIEST = 1e9  # September 2001. Clocks that were never set start in 1970, 1980 or 2000.

_LONGEST = 100
_EPOCH = re.compile(r"-?\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?|/Date\((-?\d+)(?:[+-]\d{4})?\)/", re.ASCII)
_COMPACT = re.compile(r"(20\d{6})(\d{6}(?:\.\d+)?)", re.ASCII)
_LOOSE = re.compile(
    r"""(?:L?DTL?\#|DATE_AND_TIME\#)?                                  # IEC 61131-3
    (?: (?P<year>\d{4}) [-/.] (?P<month>\d\d?) [-/.] (?P<day>\d\d?)
      | (?P<day_first>\d\d?) \. (?P<month_second>\d\d?) \. (?P<year_last>\d{4}) )
    [T\s_,-]+ (?P<hour>\d\d?) : (?P<minute>\d\d?) (?: : (?P<second>\d\d?) (?: [.,] (?P<fraction>\d+) )? )?
    \s* (?P<half>[AP]M)?
    \s* (?P<utc>Z|UTC|GMT)? (?P<offset>[+-]\d\d?(?::?\d\d)?)?
    (?(offset) (?:\s+[A-Z]{1,5})? ) (?: \[[^]]*\] )?                   # Go and Java add the zone's name
    """,
    re.ASCII | re.VERBOSE | re.IGNORECASE,
)
_INTERNET = re.compile(r"(?:\w{3}, )?\d\d? \w{3} \d{4} [\d:]{5,8}(?: GMT| UTC| [+-]\d{4})?", re.ASCII)
_JAVASCRIPT = re.compile(r"\w{3} (\w{3}) (\d\d) (\d{4} [\d:]{8}) GMT([+-]\d{4})(?: \(.*\))?", re.ASCII)


class AmbiguousTime(float):
    """A local time in the hour that comes twice when the clocks go back: the likelier one, and the other."""

    other: float


class FutureTimeError(RejectedError):
    """The time is ahead of the gateway's clock. Either clock may be the wrong one, so it is passed on."""

    def __init__(self, detail: str, seconds: float) -> None:
        super().__init__("bad_clock", detail)
        self.time = float(seconds)


class Clock:
    """Reads the times of one source."""

    def __init__(self, source: Source) -> None:
        self._zone = ZoneInfo(source.timezone) if source.timezone else None
        self._format = source.time_format
        self._tolerance = source.clock_tolerance

    def read(self, raw: object, received: float) -> float:
        """Rejects a time that is unreadable or implausible."""
        try:
            moment = self._parse(raw)
            seconds = self._locate(moment, received) if isinstance(moment, datetime) else moment
        except (ValueError, OverflowError):
            raise RejectedError(
                "bad_time", f"{shown(raw)} cannot be read as a time; send ISO 8601, or set time_format"
            ) from None
        if not seconds >= EARLIEST:
            raise RejectedError("bad_clock", f"the time {shown(raw)} is before 2001; set the device's clock")
        if seconds > received + self._tolerance:
            unzoned = isinstance(moment, datetime) and not moment.tzinfo and not self._zone
            advice = "it has no zone and was read as UTC, so set timezone" if unzoned else "check both clocks"
            raise FutureTimeError(f"the time {shown(raw)} is in the future; {advice}", seconds)
        return seconds

    def _parse(self, raw: object) -> datetime | float:
        if type(raw) is float:
            return _epoch_seconds(raw)
        if type(raw) is int:
            if not self._format and not 2e13 < raw < 2.1e13:  # 20260310081500 is no epoch of this era
                return _epoch_seconds(raw)
            raw = str(raw)
        if not isinstance(raw, str) or len(raw) > _LONGEST:
            raise ValueError
        text = raw.rstrip("\0").strip()
        return datetime.strptime(text, self._format) if self._format else _parse_text(text)

    def _locate(self, moment: datetime, received: float) -> float:
        if moment.tzinfo:
            return moment.timestamp()
        first, second = (moment.replace(tzinfo=self._zone or UTC, fold=fold).timestamp() for fold in (0, 1))
        # In the hour that spring skips, the first is right: the device has not changed over yet.
        if second <= first or second > received + min(self._tolerance, (second - first) / 2):
            return first
        repeated = AmbiguousTime(second)
        repeated.other = first
        return repeated


def _epoch_seconds(count: float) -> float:
    """Seconds to nanoseconds, told apart by size and cut to microseconds."""
    if count < 1e11:
        return float(count)
    if count < 1e14:
        return count / 1e3
    return count / 1e6 if count < 1e17 else count // 1000 / 1e6


def _parse_text(text: str) -> datetime | float:
    if text[4:5] == "-" and text[10:11] in "T " and " " not in text[11:]:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    if found := _COMPACT.fullmatch(text):
        return datetime.fromisoformat("T".join(found.groups()))
    if found := _EPOCH.fullmatch(text):
        digits = (found[1] or text).replace(",", ".")
        return _epoch_seconds(int(digits) if digits.isdigit() else float(digits))
    if found := _LOOSE.fullmatch(text):
        return _assemble(found)
    if found := _JAVASCRIPT.fullmatch(text):
        text = found.expand(r"\2 \1 \3 \4")
    if _INTERNET.fullmatch(text):
        from email.utils import parsedate_to_datetime  # slow to import, and seldom needed

        return parsedate_to_datetime(text.replace("-0000", "+0000"))
    return datetime.fromisoformat(text)


def _assemble(found: re.Match[str]) -> datetime:
    year = found["year"] or found["year_last"]
    month, day = int(found["month"] or found["month_second"]), int(found["day"] or found["day_first"])
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].upper() == "PM" else 0)
    second = 59 if found["second"] == "60" else int(found["second"] or 0)  # a leap second
    offset = re.sub(r"^([+-])(\d(:?\d\d)?)$", r"\g<1>0\2", found["offset"] or "")
    return datetime.fromisoformat(
        f"{year}-{month:02}-{day:02}T{hour:02}:{int(found['minute']):02}:{second:02}.{found['fraction'] or 0}"
        + (offset or ("Z" if found["utc"] else ""))
    )


def resolve_ambiguous(times: list[float]) -> list[float]:
    """One series in the order sent, each ambiguous time taken from the hour that is nearer its neighbour."""
    resolved = [float(time) for time in times]
    known = next((index for index, time in enumerate(times) if type(time) is not AmbiguousTime), None)
    if known is None:
        known = 0 if times[0] == max(times) else len(times) - 1
    steps = [(index, index + 1) for index in reversed(range(known))]
    for index, neighbour in steps + [(index, index - 1) for index in range(known + 1, len(times))]:
        if isinstance(time := times[index], AmbiguousTime):
            choices = [each for each in (float(time), time.other) if each != resolved[neighbour]]
            resolved[index] = min((abs(each - resolved[neighbour]), each) for each in choices)[1]
    return resolved
