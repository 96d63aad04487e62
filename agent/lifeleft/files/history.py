"""From a file to a `History`."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.ages import read_ages, since_first
from lifeleft.files.dates import counts_time, holds_dates
from lifeleft.files.devices import join_spellings, read_devices
from lifeleft.files.frames import Source
from lifeleft.files.headings import counts_cycles
from lifeleft.files.labels import YES, check_encoding, read_failures
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import NumberReader
from lifeleft.files.opening import reading
from lifeleft.files.ordering import Rows, end_at_failures, sort_rows
from lifeleft.files.reducing import Cycles, reduce_cycles
from lifeleft.files.roles import Roles, assign_roles
from lifeleft.files.selecting import prepare
from lifeleft.files.shapes import reshape
from lifeleft.files.table import Column, Role, Table, bare_key
from lifeleft.files.tags import check_not_in_tags
from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import History

_FEW_WORDS = 12


@dataclass(frozen=True)
class Loaded:
    """A history, and how it was read. Columns go by the names that they were asked for by."""

    history: History
    device_column: str
    age_column: str
    age_unit: str | None
    dated: bool  # whether ages were counted from dates
    signals: tuple[str, ...]  # those of the layout, with a column's number turned into its name
    conditions: tuple[str, ...]
    stresses: tuple[str, ...]
    appearance: tuple[str, ...]  # the devices in the order of the file
    notes: tuple[str, ...]


def read_history(path: Source, layout: Layout, with_failures: bool = True) -> Loaded:
    """Devices come in the natural order of their names. Without `with_failures`, no row ends a life."""
    with reading(path, layout.notation, layout.headings) as table:
        layout = prepare(table, layout)
        roles = reshape(table, layout, assign_roles(table, layout))
        names, owners = read_devices(table, layout, roles, path)
        ages, dated, unit = read_ages(table, roles.age, owners, layout.age_unit)
        signals = _find_all(table, roles, layout.signals, "signals")
        conditions = _find_all(table, roles, layout.conditions, "conditions")
        stresses = _find_all(table, roles, layout.stresses, "stress")
        columns, values = _read_values(table, roles, signals, conditions | stresses)
        _note_unused(table, roles, {*signals.values(), *conditions.values(), *stresses.values()})
        failed = roles.failed if with_failures or layout.split_lives else None
        failures = (
            read_failures(table, failed, roles.failure_words) if failed else np.zeros(len(ages), np.int8)
        )
        if failed and not layout.failed:
            table.notes.append(f"{table.source}: took the column {quoted(failed.name)} as {option('failed')}")
        owners = join_spellings(table, names, owners, ages)
        rows = Rows(names, owners, ages, values, failures, np.arange(len(ages), dtype=np.int64))
        rows = with_ages(table, rows, roles.age)
        rows = _reduced(table, layout, roles, rows, columns, tuple(signals))
    rows = sort_rows(table, rows, roles.age, layout.split_lives and not dated, layout.keeps_all_rows)
    if failed:
        rows = end_at_failures(table, rows, failed, layout.split_lives)
    if layout.failed == "all":
        rows = replace(rows, failures=np.full(len(rows.ages), YES, np.int8))
    if dated:
        unit = unit or "h"
        firsts = _first_times(rows, roles.rejected)
        rows = replace(rows, ages=since_first(table, roles.age, rows.ages, firsts, unit))
    rows = with_readings(table, rows, roles.age)
    return Loaded(
        history_of(rows, columns, knows_failures=bool(failed or layout.failed)),
        _asked_name(table, layout.device, layout.usual_device, roles.device),
        _asked_name(table, layout.age, layout.usual_age, roles.age),
        unit,
        dated,
        tuple(signals),
        tuple(conditions),
        tuple(stresses),
        _in_order_of_appearance(rows),
        tuple(dict.fromkeys(table.notes)),
    )


def _in_order_of_appearance(rows: Rows) -> tuple[str, ...]:
    starts = np.flatnonzero(rows.firsts())
    order = np.argsort(np.minimum.reduceat(rows.origins, starts))
    return tuple(rows.names[owner] for owner in rows.owners[starts[order]].tolist())


def _reduced(
    table: Table, layout: Layout, roles: Roles, rows: Rows, columns: tuple[str, ...], signals: tuple[str, ...]
) -> Rows:
    """A raw log's cycles are its ages, or else those of a column that counts them."""
    reduced = reduce_cycles(table, layout, rows, Cycles(roles.age, rows.ages, roles.others), columns, signals)
    counter = next((each for each in roles.others if counts_cycles(each.name)), None)
    if reduced is not rows or counter is None or counts_cycles(roles.age.name):
        return reduced
    counts = counter.distinct()[1][rows.origins].astype(np.float64)
    return reduce_cycles(
        table, layout, rows, Cycles(counter, counts, roles.others, is_age=False), columns, signals
    )


def _first_times(rows: Rows, rejected: Flags | None) -> Floats:
    """For each row, when its device's age began. A row of bad quality may have any time."""
    times = rows.ages
    if rejected is not None:
        times = np.where(rejected[rows.origins] & np.isnan(rows.values).all(axis=1), np.nan, times)
    starts = np.flatnonzero(rows.firsts())
    firsts = np.fmin(np.fmin.reduceat(times, starts), rows.ages[rows.lasts()])
    return np.repeat(firsts, np.diff(starts, append=len(times)))


def _note_unused(table: Table, roles: Roles, used: set[Column]) -> None:
    """Words that change from row to row could change what a row means."""
    numbers = NumberReader(table)
    for column in roles.others:
        if column not in used and column.role is Role.DATA and not numbers.holds_numbers(column, True):
            texts = column.distinct()[0] if len(set(column.sample())) <= _FEW_WORDS else []
            if 1 < len(texts) <= _FEW_WORDS and not holds_dates(column):
                table.notes.append(
                    f"{table.source}: did not use {quoted(column.name)}, which holds {listed(texts, 6)}; "
                    f"see {option('where')} and {option('quality')}"
                )


def _asked_name(table: Table, asked: str | None, usual: str, column: Column | None) -> str:
    name = asked or usual
    return column.name if column and not table.find(name, among=[column]) else name


def _find_all(table: Table, roles: Roles, names: tuple[str, ...], key: str) -> dict[str, Column]:
    found = {}
    reshaped = not {each.place for each in roles.others} <= {each.place for each in table.columns}
    for name in names:
        column = table.find(name, among=roles.others)
        if column is None:
            check_not_in_tags(table, name, [each.name for each in roles.others])
            place = (replace(table, columns=roles.others) if reshaped else table).require(name, key).place
            column = next((each for each in roles.others if each.place is place), None)
        if column is None:
            raise InputError(
                f"{table.source}: {option(key)} names {quoted(name)}, which is the device, age or failure"
            )
        found[_asked_name(table, name, name, column)] = column
    return found


def _read_values(
    table: Table, roles: Roles, signals: dict[str, Column], conditions: dict[str, Column]
) -> tuple[tuple[str, ...], Floats]:
    """The named columns; with no signals named, every column of measurements."""
    numbers = NumberReader(table)
    read = {name: numbers.read(column) for name, column in (signals | conditions).items()}
    for name, values in read.items():
        if np.isnan(values).all() and not table.problems:
            raise InputError(f"{table.source}: the column {quoted(name)} holds no number")
    alike = Counter(bare_key(column.name) for column in roles.others)
    for column in () if signals else roles.others:
        if column.role is Role.DATA and column not in conditions.values() and numbers.holds_numbers(column):
            check_encoding(table, column.name, column)
            if alike[bare_key(column.name)] > 1:
                table.find(column.name, among=roles.others)  # raises if two columns have this name
            values = numbers.read(column)
            if _is_index_or_time(table, column, values):
                table.notes.append(
                    f"{table.source}: {quoted(column.name)} counts rows or time, so it is no signal"
                )
            else:
                read[column.name] = values
    if not read.keys() - conditions.keys() and not signals:
        raise InputError(
            f"{table.source} has no column of numbers beside the device and the age"
            + (
                f"; if one of {listed(column.name for column in roles.others)} holds grades, "
                f"list them from new to worn, as in {option('grades', 'good,fair,poor')}"
                if roles.others
                else ""
            )
        )
    return tuple(read), np.column_stack(list(read.values()))


def _is_index_or_time(table: Table, column: Column, values: Floats) -> bool:
    """A clock, or the row numbers that a data frame writes under an empty heading."""
    numbered = table.has_header and column.name in ("c1", "Unnamed: 0") and column is table.columns[0]
    return (numbered and (values % 1 == 0).all()) or counts_time(column, values) not in (None, "excel")


def with_ages(table: Table, rows: Rows, age: Column) -> Rows:
    ageless = np.isnan(rows.ages)
    if not ageless.any():
        return rows
    if ageless.all():
        raise InputError(f"{age.place(0)}: no row has an age; name the column of ages with {option('age')}")
    if (lost := ageless & (rows.failures == YES)).any():
        raise InputError(f"{age.place(int(np.argmax(lost)))}: this failure has no age; fill it in")
    table.notes.append(
        f"{age.place(int(np.argmax(ageless)))}: no age, "
        f"so the row was rejected ({counted(ageless.sum(), 'such row')})"
    )
    if len(unseen := np.setdiff1d(rows.owners[ageless], rows.owners[~ageless])):
        table.notes.append(f"{table.source}: no row has an age for {listed(rows.names[at] for at in unseen)}")
    return rows.take(~ageless)


def with_readings(table: Table, rows: Rows, age: Column) -> Rows:
    """Rejects rows with no value, but not one that gives the age at failure."""
    empty = np.isnan(rows.values).all(axis=1)
    if empty.all():
        raise InputError(f"{table.source}: no row has both an age and a value")
    empty &= ~(rows.lasts() & (rows.failures == YES))
    if not empty.any():
        return rows
    place = age.place(int(rows.origins[empty].min())).rpartition(", column ")[0]
    table.notes.append(f"{place}: no value, so the row was rejected ({counted(empty.sum(), 'such row')})")
    _note_unseen(table, rows, empty)
    return rows.take(~empty)


def _note_unseen(table: Table, rows: Rows, empty: Flags) -> None:
    """A device that is left out, or whose forecast is older than it looks, could be the one that fails."""
    lasts = np.flatnonzero(rows.lasts())
    seen = rows.cumulative_count(~empty)[lasts] > 0
    if not seen.all():
        names = listed(rows.names[owner] for owner in rows.owners[lasts[~seen]])
        table.notes.append(f"{table.source}: no row has a value for {names}")
    if len(ended := lasts[seen & empty[lasts]]):
        names = listed(rows.names[owner] for owner in rows.owners[ended])
        table.notes.append(
            f"{table.source}: the last rows of {names} have no value, so their readings end earlier"
        )


def history_of(rows: Rows, columns: tuple[str, ...], knows_failures: bool) -> History:
    starts = np.flatnonzero(rows.firsts())
    return History(
        tuple(rows.names[owner] for owner in rows.owners[starts]),
        np.append(starts, len(rows.ages)).astype(np.int64),
        rows.ages,
        columns,
        np.ascontiguousarray(rows.values),
        rows.failures[rows.lasts()] == YES if knows_failures else None,
    )
