"""From the several tables of a file to one, with their titles as columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.dates import holds_dates
from lifeleft.files.header import SERIES_ROWS, is_data
from lifeleft.files.headings import names_devices
from lifeleft.files.parts import Part
from lifeleft.files.stacking import stack_tables
from lifeleft.files.table import Column, Role, Table, as_cells, bare_key
from lifeleft.files.titles import TITLE
from lifeleft_filters.core.phrases import counted, listed
from lifeleft_filters.core.spelling import option

SHEET = "sheet"
_NUMBER = "table"


def fill_from_parts(table: Table, parts: list[Part], headings: Sequence[str]) -> None:
    tables = {part: part.columns() for part in parts}
    count = sum(len(part.sections) for part in parts)
    if table.notation.table:
        table.columns = _only(table, tables, table.notation.table, count)
    elif count == 1:
        table.columns = tables[parts[0]]
    else:
        tables = _of_readings(table, tables, headings)
        table.columns = _joined(table, tables)
        if len(tables) > 1:
            count = sum(len(part.sections) for part in tables)
            table.notes.append(
                f"{table.source}: joined {count:,} tables by their headings; see {option('table')}"
            )


def _only(table: Table, tables: dict[Part, list[Column]], asked: int, count: int) -> list[Column]:
    for part, columns in tables.items():
        ends = [start for start, *_ in part.sections[1:]] + [part.size]
        for (start, number, _), end in zip(part.sections, ends, strict=True):
            if number == asked:
                return [column.take(np.arange(start, end)) for column in columns]
    raise InputError(f"{option('table')} is {asked}, but {table.source} has {counted(count, 'table')}")


def _holds_data(column: Column) -> bool:
    return column.role is not Role.ASIDE and any(map(is_data, column.sample(20)))


def _of_readings(
    table: Table, tables: dict[Part, list[Column]], headings: Sequence[str]
) -> dict[Part, list[Column]]:
    """The likeliest table, and those that have its ages and something measured."""
    wanted = set(map(bare_key, headings))
    data = {part: list(filter(_holds_data, columns)) for part, columns in tables.items()}
    dated = {part: list(filter(holds_dates, columns)) for part, columns in data.items()}
    named = {
        part: [each for each in columns if bare_key(each.name) in wanted] for part, columns in data.items()
    }
    main = max(tables, key=lambda part: (len(data[part]) > 1, len(named[part]), part.size))
    anchors = named[main] or (dated[main] or data[main])[:1]
    kept = {}
    for part, columns in tables.items():
        if len(dated[part]) == len(dated[main]) == 1:  # "Time" in one table, and "Timestamp" in the next
            columns = [
                replace(each, name=dated[main][0].name) if each in dated[part] else each for each in columns
            ]
        devices = [[each for each in both if names_devices(each)] for both in (columns, tables[main])]
        if len(devices[0]) == len(devices[1]) == 1:
            columns = [
                replace(each, name=devices[1][0].name) if each in devices[0] else each for each in columns
            ]
        own = {bare_key(each.name) for each in columns}
        has_ages = {bare_key(each.name) for each in anchors} <= own
        about = f"the table of {listed((each.name for each in tables[part]), 6)}"
        has_values = len(data[part]) > 1 or {bare_key(each.name) for each in data[main]} <= own
        if part is main or (has_ages and has_values):
            kept[part] = columns
        elif len(data[part]) > 1 and (part.size >= SERIES_ROWS or len(columns) == len(tables[main])):
            table.refuse(
                f"{part.place}: {about} lacks {listed(each.name for each in anchors)}, "
                f"so it cannot be joined "
                "to the others; give it that heading, or read one table, "
                f"as in {option('table', main.sections[0][1])}"
            )
        else:
            table.notes.append(
                f"{part.place}: skipped {about} ({counted(part.size, 'row')}); see {option('table')}"
            )
    return kept


def _joined(table: Table, tables: dict[Part, list[Column]]) -> list[Column]:
    names = [each.name for columns in tables.values() for each in columns[1:]]
    firsts = {columns[0].name for columns in tables.values()}
    sections = [titles for part in tables for *_, titles in part.sections]
    if len(tables) == len(sections) > 2 and len(firsts) == 1 and len(set(names)) == len(names):
        return _side_by_side(list(tables.values()))
    keys = dict.fromkeys(key for titles in sections for key in titles)
    differing = [key for key in keys if len({titles.get(key) for titles in sections}) > 1]
    labels = [*differing, _NUMBER] if len(sections) > 1 else []
    return stack_tables(
        table.source, [columns + _titles(part, columns, labels) for part, columns in tables.items()]
    )


def _side_by_side(tables: list[list[Column]]) -> list[Column]:
    """For a table to each tag. One above the other, they would take room by the square of their number."""
    length = max(len(columns[0].cells) for columns in tables)
    return [
        replace(each, cells=np.append(each.cells, as_cells([""] * (length - len(each.cells)))))
        for columns in tables
        for each in columns
    ]


def _titles(part: Part, columns: list[Column], keys: list[str]) -> list[Column]:
    starts = [start for start, *_ in part.sections]
    section_of = np.searchsorted(starts, np.arange(part.size), "right") - 1
    taken = {bare_key(each.name) for each in columns}
    added = []
    for key in keys:
        if bare_key(key) not in taken:
            texts = [titles.get(key, f"table {number}") for _, number, titles in part.sections]
            role = Role.TITLE if key in (TITLE, SHEET) else Role.SECTION
            column = Column(key, as_cells(texts)[section_of], columns[0].place, role=role)
            added.append(replace(column, role=Role.LABEL) if names_devices(column) else column)
    return added
