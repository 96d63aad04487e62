"""The file of `--lifetimes`: ages at failure or so far, with late entry and failures between inspections."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.ages import holds_times, read_use
from lifeleft.files.companions import with_units_applied
from lifeleft.files.frames import Source
from lifeleft.files.headings import names_devices
from lifeleft.files.labels import BLANK, NO, YES, read_failures
from lifeleft.files.layout import Layout
from lifeleft.files.lifetime_columns import LifetimeColumns, as_one_column, find_columns, other_columns_advice
from lifeleft.files.lives import open_lives, read_lives
from lifeleft.files.maintenance_records import (
    lives_between_dates,
    lives_between_meters,
    lives_between_readings,
)
from lifeleft.files.numbers import NumberReader
from lifeleft.files.selecting import keep_rows
from lifeleft.files.table import Column, Role, Table
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import Lifetimes

_MOST_UNITS = 1_000_000


class LoadedLifetimes(NamedTuple):
    lives: Lifetimes
    notes: list[str]
    unit: str | None
    dated: bool  # whether the lives were counted from dates


def read_lifetimes(
    path: Source,
    layout: Layout,
    entry_age: str | None = None,
    failed_between: tuple[str, ...] = (),
    alone: bool = False,
) -> LoadedLifetimes:
    """Every unit failed, unless the file says otherwise. Without `alone`, the layout is a history's too."""
    headings = filter(None, (entry_age, *failed_between, *layout.records.span))
    with open_lives(path, layout, *headings, alone=alone) as table:
        keep_rows(table, tuple(test for test in layout.where if alone or table.find(test.column)))
        table.columns = list(with_units_applied(table.columns).values())
        as_one_column(table)
        columns = find_columns(table, layout, entry_age, failed_between, alone)
        answers = _answers(table, columns)
        rows, unit = np.arange(len(table.columns[0].cells), dtype=np.int64), layout.age_unit
        dated = bool(columns.span) and (
            holds_times(table, columns.span[0]) or bool(table.notation.date_format)
        )
        if columns.span and not dated:
            ages, answers, unit = lives_between_meters(table, layout, columns.span, answers)
            lives = Lifetimes(ages, answers == YES)
        elif dated:
            rows, ages, answers, unit = lives_between_dates(
                table, layout, columns.span, columns.device, answers
            )
            lives = Lifetimes(ages, answers == YES)
        elif columns.interval:
            unit = (
                unit
                or read_use(replace(table, notes=[]), _without_stars(columns.interval[1]), None).unit
                or None
            )
            lives = _read_intervals(table, columns.interval, answers, unit)
        else:
            lives, unit = _read_exact(table, layout, columns, answers)
        unused = columns.rest
        if entry := columns.entry:
            entries = np.nan_to_num(_read_ages(table, entry, unit))[rows]
            # A column that was not named may be a row number or a year.
            if entry_age or not (_is_row_number(entries) or np.mean(entries > lives.ages) > 0.5):
                lives = _with_entries(table, entry.take(rows), entries, lives)
            else:
                unused = [*unused, entry]
        _note_unused(table, columns, unused)
        if columns.count:
            lives = _repeated(table, columns, rows, lives)
    return LoadedLifetimes(lives, list(dict.fromkeys(table.notes)), unit, dated)


def _answers(table: Table, columns: LifetimeColumns) -> Codes | None:
    """Whether each unit failed, if a column says so."""
    if (failed := columns.failed) is None:
        return None
    answers = read_failures(table, failed, columns.failure_words)
    if (answers == BLANK).any() and YES not in answers and not table.problems:
        raise InputError(f"{failed.place(int(np.argmin(answers)))}: say whether this unit failed")
    texts, codes = failed.distinct()
    if any(len(text) > 1 and text[0].isalpha() for text in texts) or columns.failure_words:
        failing = dict(zip(codes.tolist(), (answers == YES).tolist(), strict=True))
        ends = [
            listed(text for at, text in enumerate(texts) if text and failing[at] == each)
            for each in (True, False)
        ]
        table.notes.append(
            f"{table.source}: in {quoted(failed.name)}, took {ends[0] or 'nothing'} as a failure"
            + f", and {ends[1]} as a unit that had not failed" * bool(ends[1])
        )
    return answers


def _read_exact(
    table: Table, layout: Layout, columns: LifetimeColumns, answers: Codes | None
) -> tuple[Lifetimes, str | None]:
    """A life of ">900" or "900+" is one of a unit still running, and "<900" one that ended before 900."""
    assert columns.life
    cells = columns.life.cells
    plus = np.strings.endswith(cells, "+")
    column = replace(columns.life, cells=np.strings.rstrip(cells, "+"))
    ages, unit, bounds = read_lives(table, column, layout.age_unit)
    dated = [each for each in columns.rest if holds_times(table, each)]
    ages = lives_between_readings(table, layout, column, ages, columns.device, dated)
    _refuse(column, ages == 0, "is no life at all; remove the row")
    failed = np.ones(len(ages), np.bool_) if answers is None else answers == YES
    bounds = np.where(plus, 1, 0 if bounds is None else bounds)
    for side, meaning in ((1, "a unit still running"), (-1, "a failure before that age")):
        if len(rows := np.flatnonzero(bounds == side)):
            table.notes.append(
                f"{columns.life.about(rows[0])} was taken as {meaning} ({counted(len(rows), 'such row')})"
            )
    failed = (failed & (bounds == 0)) | (bounds < 0)
    return Lifetimes(
        ages, failed, None, np.where(bounds < 0, 0, ages) if (bounds < 0).any() else None
    ), unit or None


def _note_unused(table: Table, columns: LifetimeColumns, unused: list[Column]) -> None:
    """Any column that varies could change what a row means."""
    numbers = NumberReader(table)
    numeric = [each for each in unused if numbers.holds_numbers(each, True)]
    device = columns.device
    if device and numbers.holds_numbers(device) and len(device.distinct()[0]) < len(device.cells):
        numeric.append(device)
    if numeric:
        table.notes.append(
            f"{table.source}: did not use {listed(each.name for each in numeric)}; "
            f"if they matter, {other_columns_advice()}"
        )
    varying = [each for each in unused if each not in numeric and (each.cells != each.cells[0]).any()]
    if dated := [each.name for each in varying if holds_times(table, each)]:
        table.notes.append(
            f"{table.source}: did not use the dates in {listed(dated)}; see {option('life_span')}"
        )
    varying += [
        each for each in table.columns if each.role in (Role.TITLE, Role.LABEL) and each is not columns.failed
    ]
    if words := [each.name for each in varying if each.name not in dated and not names_devices(each)]:
        table.notes.append(
            f"{table.source}: did not use {listed(words)}; if one says which units failed, pass "
            f"{option('failed', 'COL=WORD')}, and to read only some rows, {option('where', 'COL=WORD')}"
        )


def _read_intervals(
    table: Table, columns: tuple[Column, Column], answers: Codes | None, unit: str | None
) -> Lifetimes:
    """Without a start, a unit failed before its first inspection. Without an end, it is still running."""
    first, second = columns
    starts, ends = np.nan_to_num(_read_ages(table, first, unit)), _read_ages(table, second, unit)
    _refuse(second, ends < starts, f"is before the age in {quoted(first.name)}; correct the row")
    failed = ~np.isnan(ends)
    if answers is not None:
        _refuse(second, (answers == YES) & ~failed, "should be the age at which the unit was found failed")
        failed &= (answers == YES) if NO not in answers else (answers != NO)
    ages = np.fmax(starts, ends)
    _refuse(first, ages == 0, "is no life at all; remove the row")
    table.notes.append(
        f"{table.source}: took each failure to lie between the ages {quoted(first.name)} and "
        f"{quoted(second.name)}, and a unit with no {quoted(second.name)} as still running"
    )
    return Lifetimes(ages, failed, None, np.where(failed, starts, ages))


def _with_entries(table: Table, column: Column, entries: Floats, lives: Lifetimes) -> Lifetimes:
    _refuse(
        column,
        (entries > lives.ages) | (lives.in_interval & (entries == lives.ages)),
        "is not before the end of this unit's life; both count from when the unit was new",
    )
    table.notes.append(
        f"{table.source}: took {quoted(column.name)} as each unit's age when records began; "
        f"{counted(int((entries > 0).sum()), 'unit')} entered late"
    )
    return lives._replace(entries=entries, last_working=np.maximum(lives.survived, entries))


def _repeated(table: Table, columns: LifetimeColumns, rows: Ints, lives: Lifetimes) -> Lifetimes:
    """Each life, once for each of its units."""
    assert columns.count
    counts = _counts(table, columns.count, may_be_empty=columns.suspensions is not None)[rows]
    meaning = f"the number of units in each row; if not, pass {option('count', 'none')}"
    if columns.suspensions:
        counts = np.append(counts, _counts(table, columns.suspensions, may_be_empty=True)[rows])
        lives = lives.joined(lives._replace(failed=np.zeros_like(lives.failed), last_working=None))
        others = quoted(columns.suspensions.name)
        meaning = f"the number of failures in each row, and {others} as that of the others"
    if not 0 < counts.sum() <= _MOST_UNITS:
        raise InputError(
            f"{table.source}: {quoted(columns.count.name)} should add up to between 1 and {_MOST_UNITS:,}"
        )
    table.notes.append(f"{table.source}: took {quoted(columns.count.name)} as {meaning}")
    return lives.subset(np.repeat(np.arange(len(counts), dtype=np.int64), counts.astype(np.int64)))


def _counts(table: Table, column: Column, may_be_empty: bool) -> Floats:
    counts = NumberReader(table).read(column)
    counts[(column.cells == "") & may_be_empty] = 0
    _refuse(
        column,
        ~(counts >= 0) | (counts % 1 != 0),
        f"is not a number of units; correct it, or pass {option('count', 'none')}",
    )
    return counts


def _without_stars(column: Column) -> Column:
    return replace(column, cells=np.where(column.cells == "*", "", column.cells))


def _read_ages(table: Table, column: Column, unit: str | None) -> Floats:
    """NaN for an empty cell or a star."""
    ages = read_use(table, _without_stars(column), unit).values
    _refuse(column, ages < 0, "is not an age; write a number, not below zero")
    return ages


def _is_row_number(values: Floats) -> bool:
    return len(values) > 2 and values[0] <= 1 and bool((np.diff(values) == 1).all())


def _refuse(column: Column, wrong: Flags, why: str) -> None:
    if wrong.any():
        raise InputError(f"{column.about(int(np.argmax(wrong)))} {why}")
