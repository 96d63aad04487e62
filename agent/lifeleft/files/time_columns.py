"""Tables that stand side by side, each with its own column of times."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files import dates
from lifeleft.files.ages import holds_times, with_clock
from lifeleft.files.companions import holds_readings, with_units_applied, without_bad_values
from lifeleft.files.headings import names_devices, without_value, words_in
from lifeleft.files.layout import Layout
from lifeleft.files.stacking import own_unit, stack, stack_tables
from lifeleft.files.table import Column, Role, Table, as_cells, bare_key, heading_unit, name_key
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

_COPY = re.compile(r"[._ ]\d{1,4}$")  # what pandas and spreadsheets add to a repeated heading
_UNNAMED = re.compile(r"c\d+|Unnamed: \d+")

_Block = tuple[Column, list[Column]]  # the times, and the columns that have them


def with_one_time_column(table: Table, layout: Layout) -> Layout:
    """Puts such tables one above the other, so that no value is read against another's times."""
    times = _time_columns(table, layout)
    if len(times) < 2:
        return layout
    shared, blocks = _blocks(table, times)
    names = [name_key(each.name) for _, columns in blocks for each in columns]
    is_alike = len({tuple(_stem(each.name) for each in columns) for _, columns in blocks}) == 1
    if all(np.array_equal(each.cells, times[0].cells) for each in times) and len(set(names)) == len(names):
        copies = set(times[1:])
        table.columns = [replace(each, role=Role.ASIDE) if each in copies else each for each in table.columns]
        return replace(layout, age=times[0].name)
    table.notes.append(
        f"{table.source}: read each value against its own column of times, of which there are {len(times)}"
    )
    if (
        is_alike
        and len({_stem(each.name) for each in times}) == 1
        and len(set(names)) < len(names) + _has_copies(blocks)
    ):
        table.columns = _stacked(table, shared, blocks)
        return replace(layout, age=times[0].name)
    return melt(table, layout, shared, blocks)


def _stem(name: str) -> str:
    return name_key(_COPY.sub("", name))


def _has_copies(blocks: list[_Block]) -> bool:
    """Whether later headings are the first table's with a number added."""
    return all(_stem(each.name) == name_key(each.name) for each in blocks[0][1])


def _time_columns(table: Table, layout: Layout) -> list[Column]:
    columns = [each for each in table.columns if each.role is Role.DATA]
    name = layout.age or layout.usual_age
    keys = {bare_key(each.name) for each in columns}
    if "," in name and bare_key(name) not in keys:
        listed_columns = {table.require(each.strip(), "age") for each in name.split(",")}
        return [each for each in columns if each in listed_columns]
    anchor = next((each for each in columns if bare_key(each.name) == bare_key(name)), None)
    if anchor is None and name.isdecimal():
        anchor = table.require(name, "age")
    if anchor is None or (anchor.sample() and not holds_times(table, anchor)):
        last = words_in(anchor.name if anchor else name)[-1:]
        counters = [
            each
            for each, after in pairwise(columns)
            if not _UNNAMED.fullmatch(each.name)
            and (
                _stem(each.name) == _stem(anchor.name if anchor else name)
                or (words_in(each.name)[-1:] == last and _share_tag(each, after))
            )
        ]
        if anchor or len(counters) > 1 or layout.age:
            return counters if _each_has_values(columns, counters) and anchor in (None, *counters) else []
    dated = [each for each in columns if holds_times(table, each)]
    found = set(dated)
    stems = {_stem(each.name) for each in dated}  # a tag whose times are missing must not get another's
    dated = [each for each in columns if each in found or (_stem(each.name) in stems and not each.sample())]
    if len(dated) < 2 or not _each_has_values(columns, dated):
        return []
    if _are_siblings(table, dated):
        return dated
    if anchor and any(not np.array_equal(each.cells, anchor.cells) for each in dated):
        numbers = ",".join(str(table.columns.index(each) + 1) for each in dated)
        table.notes.append(
            f"{table.source}: read every value against {quoted(anchor.name)}; if some have the times in "
            f"{listed(each.name for each in dated if each is not anchor)}, pass {option('age', numbers)}"
        )
    return []


def _share_tag(time: Column, value: Column) -> bool:
    """As "P1 time" does with "P1 vib", and "time_vib" with "vib"."""
    own, other = words_in(time.name), words_in(without_value(value.name))
    parts = (own[:-1], own[:-2], own[1:])
    return any(part and part in (other[: len(part)], other[-len(part) :]) for part in parts)


def _split(columns: Sequence[Column], times: Sequence[Column]) -> tuple[list[Column], list[_Block]]:
    """The columns that all tables share, and the tables. A table may begin before its times."""
    position = {each: at for at, each in enumerate(columns)}
    starts = [position[each] for each in times]
    first = [_stem(each.name) for each in columns[: starts[0]]]
    lead = max(
        count
        for count in range(starts[0] + 1)
        if all(
            [_stem(each.name) for each in columns[at - count : at]] == first[len(first) - count :]
            for at in starts
        )
    )
    if not any(map(holds_readings, columns[starts[-1] + 1 :])):  # each value stands before its time
        lead = max(lead, min(starts[0], starts[1] - starts[0] - 1))
    edges = [*(at - lead for at in starts), len(columns)]
    blocks = [
        (time, [each for each in columns[start:end] if each is not time])
        for time, (start, end) in zip(times, pairwise(edges), strict=True)
    ]
    return list(columns[: edges[0]]), blocks


def _each_has_values(columns: Sequence[Column], times: Sequence[Column]) -> bool:
    """Times that stand next to each other, such as a start and an end, are of one table."""
    return len(times) > 1 and all(own for _, own in _split(columns, times)[1])


def _are_siblings(table: Table, times: list[Column]) -> bool:
    shared, blocks = _split([each for each in table.columns if each.role is Role.DATA], times)
    unnamed = [any(_UNNAMED.fullmatch(each.name) for each in (time, *own)) for time, own in blocks]
    is_regular = len({len(own) for _, own in blocks}) == 1
    if len({re.sub(r"\d+$", "", bare_key(each.name)) for each in times}) == 1 or all(unnamed[1:]):
        return True
    # The date of the last service, say, stays the same from row to row.
    if any(2 * len(set(each.sample())) <= len(each.sample()) for each in times):
        return False
    is_named = all(dates.is_named_as_time(each) and dates.holds_dates(each) for each in times)
    return (
        all(any(_share_tag(time, each) for each in own) for time, own in blocks[1:])
        or (is_regular and len({tuple(name_key(each.name) for each in own) for _, own in blocks}) == 1)
        or (is_regular and is_named and not any(map(names_devices, shared)))
    )


def _blocks(table: Table, times: list[Column]) -> tuple[list[Column], list[_Block]]:
    shared, blocks = _split([each for each in table.columns if each.role is Role.DATA], times)
    for at, (time, own) in enumerate(blocks):
        if own and (joined := with_clock(time, own[0])):
            blocks[at] = joined, own[1:]
    return shared + [each for each in table.columns if each.role is not Role.DATA], blocks


def _stacked(table: Table, shared: list[Column], blocks: list[_Block]) -> list[Column]:
    """For tables with the same headings."""
    names = [each.name for each in (blocks[0][0], *blocks[0][1])]
    tables = []
    for number, (time, own) in enumerate(blocks, 1):
        rows = np.flatnonzero(np.any([each.cells != "" for each in (time, *own)], axis=0))
        renamed = [
            replace(each, name=name, unit=own_unit(each))
            for each, name in zip((time, *own), names, strict=True)
        ]
        title = Column("title", as_cells([f"table {number}"] * len(time.cells)), time.place, role=Role.TITLE)
        tables.append([each.take(rows) for each in (*renamed, *shared, title)])
    return stack_tables(table.source, tables)


def melt(table: Table, layout: Layout, shared: list[Column], blocks: list[_Block]) -> Layout:
    """Leaves the table with one row for each value. The headings become its tags."""
    tables = []
    for time, own in blocks:
        cleaned = list(without_bad_values(table, layout, own).values())
        values = list(with_units_applied(cleaned).values())
        for value in values:
            rows, tag = np.flatnonzero(value.cells != ""), _tag(time, value, len(values) == 1)
            if not len(rows):
                table.notes.append(f"{table.source}: the column {quoted(tag)} has no value")
                continue
            unit = value.unit and not heading_unit(tag) and f" ({value.unit})"
            tags = Column("tag", as_cells([tag + (unit or "")])[np.zeros_like(rows)], value.take(rows).place)
            plain = replace(value, name="value", unit="")
            tables.append([time.take(rows), tags, *(each.take(rows) for each in (plain, *shared))])
    if not tables:
        raise InputError(f"{table.source}: no row has both an age and a value")
    age = blocks[0][0].name
    names = [age, *(each.name for each in tables[0][1:])]
    table.columns = [stack(name, own) for name, own in zip(names, zip(*tables, strict=True), strict=True)]
    return replace(layout, age=table.columns[0].name, tag="tag", value="value", quality=("none",))


def _tag(time: Column, value: Column, is_alone: bool) -> str:
    """Some exports write a tag's name above its times, and nothing or "Value" above its values."""
    if is_alone and (_UNNAMED.fullmatch(value.name) or _stem(value.name) == "value"):
        return (
            value.name if _UNNAMED.fullmatch(time.name) else re.sub(r"(?i)[\W_]+time(stamp)?$", "", time.name)
        )
    return without_value(value.name)
