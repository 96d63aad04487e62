"""The age column, whether it counts use or holds dates."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft.durations import SECONDS_IN
from lifeleft.errors import InputError
from lifeleft.files import dates
from lifeleft.files.column_units import Measured
from lifeleft.files.durations import hours_in, lacks_seconds
from lifeleft.files.headings import words_in
from lifeleft.files.numbers import NumberReader
from lifeleft.files.table import Column, Table, heading_unit
from lifeleft.files.units import conversion, is_time, is_unit
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.phrases import quoted
from lifeleft_filters.core.spelling import option

_NUMBERED_FORMS = ("unix", "excel")
_NO_DATES = ("none", "duration")
_DURATION_WORDS = re.compile(
    r"run|elapsed|duration|hour|meter|test|total|operat|relative|betrieb", re.IGNORECASE
)


class Ages(NamedTuple):
    values: Floats  # with `dated`, seconds since 1970. NaN where a cell is empty
    dated: bool
    unit: str | None


def read_ages(table: Table, column: Column, owners: Ints, unit: str | None = None) -> Ages:
    """Ages that state their unit are converted to `unit`."""
    form = table.notation.date_format
    if (form and form not in (*_NUMBERED_FORMS, *_NO_DATES)) or (not form and dates.holds_dates(column)):
        return Ages(dates.read_dates(table, column, owners, form), True, unit)
    if not NumberReader(table).holds_numbers(column, durations=True) or (
        not form and _could_be_clock(column)
    ):
        raise InputError(_explain_no_ages(column))
    measured = _measure(table, column)
    values = measured.values
    if measured.bounds is not None:
        raise InputError(
            f"{column.about(int(np.argmax(measured.bounds != 0)))} is not an exact age; correct it"
        )
    is_plain = not measured.unit or not any(map(hours_in, column.sample(20)))
    form = form or (dates.counts_time(column, values) if is_plain else "none")
    if form in _NUMBERED_FORMS:
        return Ages(dates.from_numbers(table, column, values, form), True, unit)
    if form and form not in _NO_DATES:
        return Ages(dates.read_dates(table, column, owners, form), True, unit)
    if not form and (could_be := dates.sized_like_dates(values)):
        table.notes.append(
            f"{column.about(0)} was read as an age; if it stands for a date, "
            f"pass {option('date_format', could_be)}"
        )
    if (values < 0).any():
        raise InputError(f"{column.about(int(np.argmax(values < 0)))} is below zero, which an age cannot be")
    converted = _in_unit(table, column, measured, unit)
    return Ages(converted.values, False, converted.unit or None)


def read_use(table: Table, column: Column, unit: str | None) -> Measured:
    """A counter or a life, in `unit` if it states its own."""
    return _in_unit(table, column, _measure(table, column), unit)


def _measure(table: Table, column: Column) -> Measured:
    measured = NumberReader(replace(table, notation=replace(table.notation, grades=()))).measure(column, True)
    sample = column.sample(50)
    if not sample or not all(map(lacks_seconds, sample)):
        return measured
    stated = (column.unit or heading_unit(column.name) or "").lower()
    if re.fullmatch(r"m+(in)?:s+(ec)?", stated):
        return measured._replace(unit="min")
    table.notes.append(f"{column.about(column.row_of(sample[-1]))} was read as hours and minutes")
    return measured


def _in_unit(table: Table, column: Column, measured: Measured, wanted: str | None) -> Measured:
    """Without a unit that is wanted, a unit of time stays as it is, and any other is not recorded."""
    own = measured.unit
    named = next(
        (word for word in words_in(column.name)[-1:] if is_unit(word) and word not in ("m", "y", "w", "in")),
        "",
    )
    if wanted and (source := own or named) and (source != "m" or not is_time(wanted)):
        scale = conversion(source, wanted)
        if scale and scale[0] != 1:
            table.notes.append(f"{table.source}: converted {quoted(column.name)} from {source} to {wanted}")
            # In two steps where possible, so that 90 min are exactly 1.5 h.
            above, below = SECONDS_IN.get(source, scale[0]), SECONDS_IN.get(wanted, 1.0)
            is_exact = source in SECONDS_IN and wanted in SECONDS_IN
            values = measured.values * above / below if is_exact else measured.values * scale[0]
            return measured._replace(values=values, unit=wanted)
        if not scale and is_unit(own) and is_unit(wanted):
            table.notes.append(f"{table.source}: took {quoted(column.name)}, which is in {own}, as {wanted}")
    if wanted or not is_time(own):
        return measured._replace(unit=wanted or "")
    in_heading = (heading_unit(column.name) or "").lower()
    spellings = (name for name in (in_heading, "s", "min", "h", "d", "w", "y") if name in SECONDS_IN)
    return measured._replace(unit=next((name for name in spellings if conversion(own, name) == (1, 0)), own))


def _could_be_clock(column: Column) -> bool:
    """Times of day, or the first day of a meter."""
    if _DURATION_WORDS.search(column.name) or not all(map(dates.looks_like_clock, column.sample(20))):
        return False
    return all((hours_in(text) or 0) < 24 for text in column.distinct()[0])


def _explain_no_ages(column: Column) -> str:
    row = int(np.argmax(column.cells != ""))
    if not column.cells[row]:
        return f"{column.place(row)}: the whole column is empty; name the column of ages with {option('age')}"
    if dates.looks_like_clock(column.cells[row]):
        return (
            f"{column.about(row)} is a time without a date; add a column of dates before it, or pass "
            f"{option('date_format', 'duration')} if it is the time in use, "
            f"or {option('date_format', quoted('%H:%M:%S'))} if all is within one day"
        )
    return (
        f"{column.about(row)} is neither a number nor a date in a known form; name the column of ages "
        f"with {option('age')}, or describe its dates, as in {option('date_format', quoted('%Y%m%d %H%M'))}"
    )


def holds_times(table: Table, column: Column) -> bool:
    """Dates as text, or as numbers under a heading that says so."""
    if dates.holds_dates(column):
        return True
    form = table.notation.date_format
    if not dates.is_named_as_time(column) or form in _NO_DATES:
        return False
    try:
        return bool(dates.counts_time(column, np.array(column.sample(), np.float64)))
    except ValueError:
        numbers = NumberReader(replace(table, notes=[], problems={}))
        if numbers.holds_numbers(column):
            return bool(dates.counts_time(column, numbers.read(column)))
        return bool(form) and not any(map(dates.looks_like_clock, column.sample(5)))


def with_clock(day: Column, clock: Column) -> Column | None:
    """A column of dates and one of times of day as one, if that is what they are."""
    sample = clock.sample(20)
    if not sample or not all(map(dates.looks_like_clock, sample)) or not dates.holds_dates(day):
        return None
    if _DURATION_WORDS.search(clock.name) or any((hours_in(text) or 0) > 24 for text in sample):
        return None
    days = [text.removesuffix(" 00:00:00") for text in day.cells]
    if any(":" in text for text in days):
        return None
    cells = day.cells.copy()
    cells[:] = [f"{date} {time}".strip() for date, time in zip(days, clock.cells, strict=True)]
    return replace(day, cells=cells)


def since_first(table: Table, column: Column, moments: Floats, firsts: Floats, unit: str) -> Floats:
    """Ages from dates."""
    if unit not in SECONDS_IN:
        raise InputError(
            f"{column.about(0)} is a date, but age is counted in {quoted(unit)}; "
            f"name the column that counts them with {option('age')}"
        )
    table.notes.append(
        f"{table.source}: {quoted(column.name)} holds dates, "
        f"so age is the time since each device's first row, in {unit}"
    )
    # Seconds since 1970 are exact only to a microsecond.
    return np.round(moments - firsts, 6) / SECONDS_IN[unit]
