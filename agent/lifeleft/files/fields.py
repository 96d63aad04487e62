"""From a file to the fields that monitors read, with each row's date where the file has one."""

import dataclasses
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files import dates
from lifeleft.files.ages import holds_times, read_ages, read_use
from lifeleft.files.devices import join_spellings, read_devices
from lifeleft.files.headings import counts_cycles
from lifeleft.files.history import history_of, with_ages, with_readings
from lifeleft.files.labels import YES, read_failures, read_switch
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import NumberReader
from lifeleft.files.opening import reading
from lifeleft.files.ordering import Rows, sort_rows
from lifeleft.files.reducing import Cycles, reduce_cycles
from lifeleft.files.roles import Roles, assign_roles, dated_columns
from lifeleft.files.selecting import prepare
from lifeleft.files.shapes import reshape
from lifeleft.files.table import Column, Role, Table, bare_key
from lifeleft.names import any_of
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import History

_CLOCK_ERROR_SECONDS = 60.0


@dataclass(frozen=True)
class Wanted:
    """What to look for in a file. A field that is not there is left out."""

    headings: dict[str, str]  # of each field
    signals: tuple[str, ...]
    counters: dict[str, str]  # the unit of each
    time: str | None = None  # the heading of the dates
    past_dates: bool = False  # whether each row needs a date, and one that has been
    rising: Mapping[str, bool] = dataclasses.field(default_factory=dict)  # of the signals that are patterns

    @property
    def sought(self) -> tuple[str, ...]:
        """The headings to read; none, which means all, where a pattern must choose among them."""
        headings = tuple(self.headings.values())
        return () if self.rising.keys() & set(headings) else headings


class Fields(NamedTuple):
    history: History  # with `dated`, its ages are seconds since 1970
    dated: bool
    unused: tuple[str, ...]  # the headings of the other columns
    notes: tuple[str, ...]


def read_fields(path: Path, layout: Layout, wanted: Wanted) -> Fields:
    """Each device's rows come in order of date, or else of age. Without dates, the age is each counter."""
    names = (*layout.headings, *filter(None, [wanted.time]), *wanted.headings.values())
    with reading(path, layout.notation, names) as table:
        layout, wanted = _prepared(table, layout, wanted)
        layout = _layout_for(table, layout, wanted)
        roles = reshape(table, layout, assign_roles(table, layout))
        devices, owners = read_devices(table, layout, roles, path)
        ages, dated, _ = read_ages(table, roles.age, owners, layout.age_unit)
        if (wanted.past_dates or wanted.time) and not dated:
            raise InputError(
                f"{roles.age.about(0)} is not a date; name the column of dates with {option('time')}, "
                f"or say how they are written with {option('date_format')}"
            )
        if wanted.past_dates and not table.problems:
            _check_past(table, roles.age, ages)
        columns = _find_columns(table, layout, roles, wanted, dated)
        matched = {
            pattern: own
            for pattern in wanted.rising.keys() & set(wanted.headings.values())
            if (own := [each for each in roles.others if _matches(pattern, each)])
        }
        columns |= {pattern: own[0] for pattern, own in matched.items()}
        if not columns.keys() & set(wanted.signals):
            sought = listed(wanted.headings[signal] for signal in wanted.signals)
            raise InputError(
                f"no monitor can use {table.source}: it has {listed(each.name for each in roles.others)}, "
                f"and the signals to follow are {sought}; name the right column with {option('signals')}"
            )
        values = {field: _read(table, column, field, wanted) for field, column in columns.items()}
        for pattern, own in matched.items():
            worst = np.fmax if wanted.rising[pattern] else np.fmin
            values[pattern] = worst.reduce([_read(table, each, pattern, wanted) for each in own])
        values |= {} if dated else dict.fromkeys(wanted.counters, ages)
        if roles.failed and (read_failures(table, roles.failed, roles.failure_words) == YES).any():
            table.notes.append(
                f"{table.source}: the failures in {quoted(roles.failed.name)} were not read; "
                "a monitor hears of those as events"
            )
        owners, size = join_spellings(table, devices, owners, ages), len(ages)
        stacked = np.column_stack(list(values.values()))
        rows = Rows(devices, owners, ages, stacked, np.zeros(size, np.int8), np.arange(size, dtype=np.int64))
        rows = _reduced(
            table, layout, with_ages(table, rows, roles.age), roles.age, columns, list(values), wanted
        )
    rows = sort_rows(table, rows, roles.age, split_at_restart=False, keep_all=layout.keeps_all_rows)
    history = history_of(with_readings(table, rows, roles.age), tuple(values), knows_failures=False)
    used = set(columns.values()).union(*matched.values())
    unused = tuple(each.name for each in roles.others if each not in used and each.role is Role.DATA)
    return Fields(history, dated, unused, tuple(dict.fromkeys(table.notes)))


def _matches(pattern: str, column: Column) -> bool:
    """In any letter case, and without a unit after it."""
    matches, name = any_of([pattern.casefold()]), column.name.casefold()
    return column.role is Role.DATA and bool(matches(name) or matches(re.sub(r"\s*[(\[].*", "", name)))


def _prepared(table: Table, layout: Layout, wanted: Wanted) -> tuple[Layout, Wanted]:
    """Here the dates go by --time, and --age may be a counter beside them."""
    time = wanted.time or (None if wanted.counters else layout.age)
    asked = replace(layout, age=time, usual_age="time", signals=wanted.sought)
    found = prepare(table, asked)
    if found.age != time:  # several columns of dates became this one
        layout = replace(layout, age=layout.age if wanted.counters else found.age)
        wanted = replace(wanted, time=wanted.time and found.age)
    return replace(found, age=layout.age, usual_age=layout.usual_age, signals=layout.signals), wanted


def _reduced(
    table: Table,
    layout: Layout,
    rows: Rows,
    age: Column,
    columns: dict[str, Column],
    fields: list[str],
    wanted: Wanted,
) -> Rows:
    """Beside dates, a raw log's cycles are those of its counter."""
    cycles = Cycles(age, rows.ages, table.columns)
    counter = next((field for field in wanted.counters if field in columns), None)
    if counter and (layout.reduce or counts_cycles(columns[counter].name)):
        cycles = Cycles(columns[counter], rows.values[:, fields.index(counter)], table.columns)
    named = {bare_key(column.name): field for field, column in columns.items()}
    methods = tuple((named.get(bare_key(name), name), method) for name, method in layout.reduce)
    signals = [field for field in fields if field in wanted.signals]
    return reduce_cycles(table, replace(layout, reduce=methods), rows, cycles, fields, signals)


def _layout_for(table: Table, layout: Layout, wanted: Wanted) -> Layout:
    """`age` becomes the column that puts the rows in order."""
    signals = [wanted.headings[signal] for signal in wanted.signals]
    others = [heading for heading in wanted.headings.values() if heading not in signals]
    counters = (table.find(wanted.headings[counter]) for counter in wanted.counters)
    order = _dates_column(table, layout, wanted) or next(filter(None, counters), None)
    return replace(
        layout,
        age=order.name if order else layout.age,
        signals=(tuple(filter(table.find, signals)) or tuple(signals)) if wanted.sought else (),
        conditions=(*others, *([layout.usual_age] if wanted.counters else [])),
    )


def _dates_column(table: Table, layout: Layout, wanted: Wanted) -> Column | None:
    if wanted.time:
        return table.require(wanted.time, "time")
    if layout.age and not wanted.counters:
        named = table.require(layout.age, "age")
        if holds_times(table, named) or not wanted.past_dates:
            return named
    counters = [table.find(wanted.headings[counter]) for counter in wanted.counters]
    found = dated_columns(
        table, [each for each in table.columns if each not in counters or dates.holds_dates(each)]
    )
    if len(found) > 1:
        raise InputError(
            f"{table.source} has dates in {listed(each.name for each in found)}; "
            f"name one with {option('time')}"
        )
    if not found and wanted.past_dates:
        raise InputError(
            f"{table.source} has no column of dates, only {listed(each.name for each in table.columns)}; "
            f"each reading needs the time at which it was taken. Name that column with {option('time')}"
        )
    return found[0] if found else None


def _check_past(table: Table, column: Column, times: Floats) -> None:
    """A reading from the future would make every live one late."""
    if (ahead := times > time.time() + _CLOCK_ERROR_SECONDS).any():
        raise InputError(
            f"{column.about(int(np.argmax(ahead)))} is in the future ({counted(ahead.sum(), 'such row')}); "
            f"if the file has local times, name their zone with {option('timezone')}; "
            "otherwise check the order of day "
            "and month, and this machine's clock"
        )
    text = column.sample(1)[:1]
    if text and not table.notation.timezone and dates.lacks_zone(text[0]):
        table.notes.append(
            f"{table.source}: {quoted(column.name)} has no time zone, "
            f"so it was read as UTC; see {option('timezone')}"
        )


def _find_columns(
    table: Table, layout: Layout, roles: Roles, wanted: Wanted, dated: bool
) -> dict[str, Column]:
    found = {}
    for field, heading in wanted.headings.items():
        column = table.find(heading, among=roles.others)
        if field in wanted.counters and not dated:
            continue
        if column is None and field in wanted.counters and heading == field:
            column = table.find(layout.usual_age, among=roles.others)
        if column is None and heading != field:
            keys = ("age",) if field in wanted.counters else ("signals", "conditions")
            own = {each.place: each for each in roles.others}
            is_same = own.keys() <= {each.place for each in table.columns}
            column = (table if is_same else replace(table, columns=roles.others)).require(heading, *keys)
            column = own.get(column.place, column)
        if column:
            found[field] = column
    return found


def _read(table: Table, column: Column, field: str, wanted: Wanted) -> Floats:
    if field in wanted.counters:
        values = read_use(table, column, wanted.counters[field]).values
    else:
        switch = None if field in wanted.signals else read_switch(column)
        values = NumberReader(table).read(column) if switch is None else switch
    if np.isnan(values).all() and not table.problems:
        raise InputError(f"{table.source}: the column {quoted(column.name)} holds no number")
    return values
