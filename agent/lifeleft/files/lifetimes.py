"""The file of `--lifetimes`: ages at failure or so far, with late entry and failures between inspections."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.labels import BLANK, NO, YES, read_failures, says_yes_or_no
from lifeleft.files.layout import Layout
from lifeleft.files.lives import WHOLE_LIFE, device_column, life_column, open_lives, read_lives
from lifeleft.files.numbers import NumberReader, is_missing
from lifeleft.files.table import Column, Table, bare_key
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.data.history import Lifetimes

_FAILURE_HEADINGS = ("failed", "failure", "status", "state", "event", "censored", "suspended", "running")
_ENTRY = re.compile(r"(age|time)?(at)?(entry|(left)?truncation)(age|time)?")
_INTERVAL_HEADINGS = (
    ("lower", "upper"),
    ("left", "right"),
    ("last working", "found failed"),
    ("last good", "first bad"),
)
# These may as well be an entry age and a life. Only an end that is left open shows an interval.
_AMBIGUOUS_HEADINGS = (("start", "end"), ("from", "to"))
_COUNT_HEADINGS = ("count", "frequency", "freq", "quantity", "qty")
_MOST_UNITS = 1_000_000
_ADVICE = (
    "name each unit's age when records began with --entry-age, "
    "or the two inspections around each failure with --failed-between"
)

_Interval = tuple[Column, Column]


def read_lifetimes(
    path: Path, layout: Layout, entry_age: str | None = None, failed_between: tuple[str, ...] = ()
) -> tuple[Lifetimes, list[str]]:
    """Every unit failed, unless the file says otherwise. Also gives notes on how it was read."""
    table = open_lives(path, layout, *filter(None, (entry_age, *failed_between)))
    named = (layout.failed, *_FAILURE_HEADINGS) if layout.failed else _FAILURE_HEADINGS
    failed = table.find(*named)
    rest = [column for column in table.columns if column not in (failed, device_column(table, layout))]
    entry = table.require(entry_age, "--entry-age") if entry_age else _entry_column(table, rest)
    interval = _interval_columns(table, rest, layout, failed_between, failed is not None)
    if interval and len({*interval, entry}) < 3:
        raise InputError("--failed-between takes two different columns, and --entry-age a third")
    rest = [column for column in rest if column not in (entry, *(interval or ()))]
    if interval:
        count = table.find(*_COUNT_HEADINGS, among=rest)
        rest = [column for column in rest if column is not count]
        lives = _read_intervals(table, interval, _answers(table, layout, failed, rest))
    else:
        count, age = None, life_column(table, rest, layout.age or layout.usual_age, "age", f", or {_ADVICE}")
        rest.remove(age)
        ages = read_lives(table, age)
        _refuse(age, ages == 0, "is no life at all; remove the row")
        answers = _answers(table, layout, failed, rest)
        lives = Lifetimes(ages, np.ones(len(ages), np.bool_) if answers is None else answers == YES)
    if entry:
        entries = np.nan_to_num(_read_ages(table, entry))
        # A column that was not named may be a row number or a year.
        if entry_age or not (_is_row_number(entries) or np.mean(entries > lives.ages) > 0.5):
            lives = _with_entries(table, entry, entries, lives)
        else:
            rest.append(entry)
    if unused := [column.name for column in rest if NumberReader(table).holds_numbers(column)]:
        table.notes.append(f"{table.source}: did not use {listed(unused)}; if they matter, {_ADVICE}")
    return (lives.subset(_repeats(table, count, lives)) if count else lives), table.notes


def _answers(table: Table, layout: Layout, failed: Column | None, others: list[Column]) -> Codes | None:
    """Whether each unit failed, if a column says so."""
    if failed is None:
        unexplained = [column for column in others if says_yes_or_no(column)]
        if unexplained and layout.failed != "all":
            raise InputError(
                f"{unexplained[0].about(0)} may say which units failed; if so pass "
                f"--failed {quoted(unexplained[0].name)}, and otherwise --failed all"
            )
        return None
    answers = read_failures(table, failed)
    if (answers == BLANK).any() and YES not in answers:
        raise InputError(f"{failed.place(int(np.argmin(answers)))}: say whether this unit failed")
    return answers


def _entry_column(table: Table, columns: list[Column]) -> Column | None:
    numeric = list(filter(NumberReader(table).holds_numbers, columns))
    found = [column for column in numeric if _ENTRY.fullmatch(bare_key(column.name))]
    return found[0] if len(found) == 1 and len(numeric) > 1 else None


def _interval_columns(
    table: Table, columns: list[Column], layout: Layout, named: tuple[str, ...], has_status: bool
) -> _Interval | None:
    if named:
        return table.require(named[0], "--failed-between"), table.require(named[1], "--failed-between")
    for headings in (*_INTERVAL_HEADINGS, *_AMBIGUOUS_HEADINGS):
        first, second = (table.find(heading, among=columns) for heading in headings)
        if first is None or second is None:
            continue
        others = [column for column in columns if column not in (first, second)]
        if table.find(layout.age or layout.usual_age, among=others) or any(
            WHOLE_LIFE.fullmatch(bare_key(column.name)) for column in others
        ):
            return None
        if headings in _INTERVAL_HEADINGS:
            return first, second
        if not has_status and any(text == "*" or is_missing(text) for text in second.distinct()[0]):
            return first, second
    return None


def _read_intervals(table: Table, columns: _Interval, answers: Codes | None) -> Lifetimes:
    """Without a start, a unit failed before its first inspection. Without an end, it is still running."""
    first, second = columns
    starts, ends = np.nan_to_num(_read_ages(table, first)), _read_ages(table, second)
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


def _repeats(table: Table, column: Column, lives: Lifetimes) -> Ints:
    """Each row's index, once for each of its units."""
    counts = NumberReader(table).read(column)
    _refuse(column, ~(counts >= 0) | (counts % 1 != 0), "is not a number of units")
    if not 0 < counts.sum() <= _MOST_UNITS:
        raise InputError(
            f"{table.source}: {quoted(column.name)} should add up to between 1 and {_MOST_UNITS:,}"
        )
    table.notes.append(f"{table.source}: took {quoted(column.name)} as the number of units in each row")
    return np.repeat(np.arange(len(lives.ages), dtype=np.int64), counts.astype(np.int64))


def _read_ages(table: Table, column: Column) -> Floats:
    """NaN for an empty cell or a star."""
    cells = column.cells.copy()
    cells[cells == "*"] = ""
    ages = NumberReader(table).read(replace(column, cells=cells))
    _refuse(column, ages < 0, "is not an age; write a number, not below zero")
    return ages


def _is_row_number(values: Floats) -> bool:
    return len(values) > 2 and values[0] <= 1 and bool((np.diff(values) == 1).all())


def _refuse(column: Column, wrong: Flags, why: str) -> None:
    if wrong.any():
        raise InputError(f"{column.about(int(np.argmax(wrong)))} {why}")
