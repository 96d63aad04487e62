"""Numbers and times from their bytes, to the same bits as Python reads them. NaN where that is not sure."""

import math

import numpy as np

from lifeleft.sources.scanning.lexicon import Octets
from lifeleft.sources.times import EARLIEST
from lifeleft_filters.core.jit import kernel

_TENS, _FIVES = np.array([float(10**power) for power in range(23)]), 5 ** np.arange(23)
_DAYS_BEFORE = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])
_ISO = np.frombuffer(b"0000-00-00T00:00:00", np.uint8).copy()
_ZERO, _MINUS, _PLUS, _POINT, _COLON, _E, _T, _Z, _SPACE = b"0-+.:eTZ "
_LOWER_CASE = 32
_MOST_DIGITS = 10**17  # one more still fits 63 bits


@kernel
def _digits(data: Octets, at: int, end: int, number: int) -> tuple[int, int]:
    """`number` with the digits from here appended, or -1 if they are too many; and the place after them."""
    while at < end and _ZERO <= data[at] <= _ZERO + 9:
        number = 10 * number + int(data[at]) - _ZERO if 0 <= number < _MOST_DIGITS else -1
        at += 1
    return number, at


@kernel
def read_number(data: Octets, start: int, end: int) -> tuple[float, int]:
    """The JSON number that begins here, and the place after it."""
    first = start + int(start < end and data[start] == _MINUS)
    whole, at = _digits(data, first, end, start - start)
    valid, power = at > first and (data[first] != _ZERO or at == first + 1), 0
    if at < end and data[at] == _POINT:
        whole, after = _digits(data, at + 1, end, whole)
        valid, power, at = valid and after > at + 1, at + 1 - after, after
    if at + 1 < end and data[at] | _LOWER_CASE == _E:
        sign = data[at + 1]
        at += 1 + int(sign == _MINUS) + int(sign == _PLUS)
        exponent, after = _digits(data, at, end, start - start)
        valid, at = valid and after > at and exponent >= 0, after
        power += -exponent if sign == _MINUS else exponent
    # "-0" is 0.0 as an integer and -0.0 as a text.
    if (
        not valid
        or whole < 0
        or abs(power) >= len(_TENS)
        or (first > start and at == first + 1 and not whole)
    ):
        return math.nan, at
    size = _scaled(whole, power)
    return -size if first > start else size, at


@kernel
def _scaled(whole: int, power: int) -> float:
    """whole·10^power, correctly rounded. Up to 2⁵³ both are exact, so there is only one rounding."""
    near = float(whole * _TENS[power] if power >= 0 else whole / _TENS[-power])
    if whole <= 1 << 53 or power == 0:
        return near
    # near = bits·2^exponent is a few units off. 64 bits hold that error, though its two terms wrap.
    fraction, exponent = math.frexp(near)
    bits, shift, five = int(fraction * 2.0**53), 53 - exponent + power, int(_FIVES[abs(power)])
    if power > 0 or not 0 <= shift < 63:
        return math.nan
    bits += (2 * ((whole << shift) - bits * five) + five) // (2 * five)
    return math.ldexp(float(bits), exponent - 53) if 1 << 52 < bits < 1 << 53 else math.nan


@kernel
def as_written(single: float) -> float:
    """As in `sparkplug.metrics`: seven digits, if those give the same 32-bit number."""
    size, power = abs(single), 0
    if not 1e-6 <= size < 1e7:
        return single if size == 0.0 else math.nan
    while size * _TENS[power] < 1e6:  # exact, since 24 bits times 5¹² fit 53
        power += 1
    short = float(np.rint(single * _TENS[power]) / _TENS[power])
    return short if np.float32(short) == single else single


@kernel
def epoch_seconds(count: float, latest: float) -> float:
    """From seconds or milliseconds, if the time is plausible."""
    seconds = count if count < 1e11 else count / 1e3
    return seconds if EARLIEST <= seconds <= latest and count < 2e13 else math.nan


@kernel
def read_time(data: Octets, start: int, end: int, is_utc: bool) -> float:
    """Seconds since 1970, from 2026-03-10T08:15:00.25+01:00. With `is_utc` it needs no zone."""
    if end - start < len(_ISO):
        return math.nan
    packed = 0
    for place in range(len(_ISO)):
        byte = int(data[start + place])
        if _ISO[place] == _ZERO and _ZERO <= byte <= _ZERO + 9:
            packed = 10 * packed + byte - _ZERO
        elif byte != _ISO[place] and not (_ISO[place] == _T and byte == _SPACE):
            return math.nan
    year, month, day = packed // 10**10, packed // 10**8 % 100, packed // 10**6 % 100
    hour, minute, second = packed // 10**4 % 100, packed // 100 % 100, packed % 100
    if not (2000 < year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return math.nan
    leap, before = int(year % 4 == 0), int(_DAYS_BEFORE[month - 1])
    if not 1 <= day <= _DAYS_BEFORE[month] - before + leap * (month == 2):
        return math.nan
    days = 365 * (year - 1970) + (year - 1969) // 4 + before + leap * (month > 2) + day - 1
    micros, at = (((days * 24 + hour) * 60 + minute) * 60 + second) * 10**6, start + len(_ISO)
    if at + 1 < end and data[at] == _POINT and _ZERO <= data[at + 1] <= _ZERO + 9:
        at, worth = at + 1, 10**5
        while at < end and _ZERO <= data[at] <= _ZERO + 9:
            micros, at, worth = micros + worth * (int(data[at]) - _ZERO), at + 1, worth // 10
    if at + 6 == end and (data[at] == _PLUS or data[at] == _MINUS) and data[at + 3] == _COLON:
        hours, colon = _digits(data, at + 1, end, at - at)
        minutes, after = _digits(data, at + 4, end, at - at)
        if colon == at + 3 and after == end and hours < 24 and minutes < 60:
            return (micros - (60 * hours + minutes) * 60 * 10**6 * (1 if data[at] == _PLUS else -1)) / 1e6
    return micros / 1e6 if (at + 1 == end and data[at] == _Z) or (at == end and is_utc) else math.nan
