"""The age column, whether it counts use or holds dates."""

from dataclasses import replace

import numpy as np

from lifeleft.durations import SECONDS_IN
from lifeleft.errors import InputError
from lifeleft.files import dates
from lifeleft.files.numbers import NumberReader
from lifeleft.files.table import Column, Table, heading_unit
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.phrases import quoted

_NUMBERED_FORMS = ("unix", "excel")


def read_ages(table: Table, column: Column, owners: Ints) -> tuple[Floats, bool]:
    """The ages and False, or seconds since 1970 and True. NaN where a cell is empty."""
    form = table.notation.date_format
    if (form and form not in (*_NUMBERED_FORMS, "none")) or (not form and dates.holds_dates(column)):
        return dates.read_dates(table, column, owners, form), True
    numbers = NumberReader(replace(table, notation=replace(table.notation, grades=())))
    if not numbers.holds_numbers(column):
        raise InputError(_explain_no_ages(column))
    values = numbers.read(column)
    form = form or dates.counts_time(column, values)
    if form in _NUMBERED_FORMS:
        return dates.from_numbers(table, column, values, form), True
    if form and form != "none":
        return dates.read_dates(table, column, owners, form), True
    if not form and (could_be := dates.sized_like_dates(values)):
        table.notes.append(
            f"{column.about(0)} was read as an age; if it stands for a date, pass --date-format {could_be}"
        )
    if (values < 0).any():
        raise InputError(f"{column.about(int(np.argmax(values < 0)))} is below zero, which an age cannot be")
    return values, False


def _explain_no_ages(column: Column) -> str:
    row = int(np.argmax(column.cells != ""))
    if not column.cells[row]:
        return f"{column.place(row)}: the whole column is empty; name the column of ages with --age"
    if dates.looks_like_clock(column.cells[row]):
        return (
            f"{column.about(row)} is a time without a date; add a column of dates before it, "
            'or if all is within one day, pass --date-format "%H:%M:%S"'
        )
    return (
        f"{column.about(row)} is neither a number nor a date in a known form; name the column of ages "
        'with --age, or describe its dates, as in --date-format "%Y%m%d %H%M"'
    )


def in_unit(table: Table, column: Column, ages: Floats, unit: str | None) -> tuple[Floats, str | None]:
    """Ages under a heading such as "Age (d)" in the unit of time that is wanted, or else in their own."""
    own = (heading_unit(column.name) or "").lower()
    if own not in SECONDS_IN or own == "m":  # which is as likely to be metres
        return ages, unit
    if unit in SECONDS_IN and SECONDS_IN[unit] != SECONDS_IN[own]:
        table.notes.append(f"{table.source}: converted {quoted(column.name)} from {own} to {unit}")
        return ages * SECONDS_IN[own] / SECONDS_IN[unit], unit
    return ages, unit or own


def since_first(table: Table, column: Column, moments: Floats, firsts: Floats, unit: str) -> Floats:
    """Ages from dates."""
    if unit not in SECONDS_IN:
        raise InputError(
            f"{column.about(0)} is a date, but age is counted in {quoted(unit)}; "
            "name the column that counts them with --age"
        )
    table.notes.append(
        f"{table.source}: {quoted(column.name)} holds dates, "
        f"so age is the time since each device's first row, in {unit}"
    )
    # Seconds since 1970 are exact only to a microsecond.
    return np.round(moments - firsts, 6) / SECONDS_IN[unit]
