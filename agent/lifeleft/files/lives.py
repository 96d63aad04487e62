"""Files with one row for each unit: what they share, and the lives that test devices had left."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.ages import read_use
from lifeleft.files.column_units import Measured
from lifeleft.files.frames import Source
from lifeleft.files.headings import names_devices, names_origin
from lifeleft.files.history import Loaded
from lifeleft.files.labels import read_names, says_yes_or_no
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import NumberReader
from lifeleft.files.opening import reading
from lifeleft.files.table import Column, Table, as_cells, bare_key
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, listed, quoted

WHOLE_LIFE = re.compile(
    r"(true|total)?(age|life|lifetimes?|ttf|eol|(age|time)(at|to|of)failure|failure(age|time)|failedat)"
    r"|stateendtime|timetofors|timefailed"
)
_LIFE_LEFT = re.compile(r"(true)?rul.*|.*remaining.*|.*left")


def read_true_lives(path: Source, layout: Layout, loaded: Loaded) -> tuple[Floats, list[str]]:
    """Each device's age at failure, from a file of those or of the life left after its last row."""
    with open_lives(path, layout) as table:
        return _true_lives(table, layout, loaded), table.notes


def _true_lives(table: Table, layout: Layout, loaded: Loaded) -> Floats:
    history = loaded.history
    device = device_column(table, layout)
    if device is None and len(table.columns) == 2 and not table.has_header:
        device = table.columns[0]
    rest = [column for column in table.columns if column is not device]
    left = [column for column in rest if _LIFE_LEFT.fullmatch(bare_key(column.name))]
    column = life_column(table, left or rest, "rul", 'put the heading "rul" above it')
    lives = read_lives(table, column, loaded.age_unit).values[
        _rows_by_name(table, device, loaded) if device else _rows_in_order(table, loaded)
    ]
    last = history.ages[history.starts[1:] - 1]
    if not WHOLE_LIFE.fullmatch(bare_key(column.name)):
        table.notes.append(f"{table.source}: read as the life left after each device's last row")
        return last + lives
    if (lives < last).any():
        early = int(np.argmax(lives < last))
        raise InputError(
            f"{table.source}: {quoted(history.devices[early])} fails at {lives[early]:g}, "
            "before its last row at "
            f'{last[early]:g}; if {quoted(column.name)} is the life left, call the column "rul"'
        )
    table.notes.append(f"{table.source}: read {quoted(column.name)} as each device's age at failure")
    return lives


@contextmanager
def open_lives(path: Source, layout: Layout, *headings: str, alone: bool = False) -> Iterator[Table]:
    """The options on the shape of the history's file do not apply to this one, unless it is `alone`."""
    notation = replace(layout.notation, grades=())
    if not alone:
        notation = replace(notation, separator=None, sheet=None, table=None, columns=())
    with reading(path, notation, (*layout.headings, *headings)) as table:
        if not table.has_header and len(table.columns[0].cells) == 1 and len(table.columns) > 2:
            across = table.columns
            cells = as_cells([column.cells[0] for column in across])
            table.columns = [Column("c1", cells, lambda row: across[row].place(0))]
        yield table


def device_column(table: Table, layout: Layout) -> Column | None:
    named = table.find(layout.device or layout.usual_device) if table.has_header else None
    likely = sorted(filter(names_devices, table.columns), key=lambda column: not names_origin(column))
    return named or next(iter(likely), None)


def life_column(table: Table, columns: list[Column], name: str, advice: str) -> Column:
    numbers = NumberReader(table)
    numeric = [column for column in columns if numbers.holds_numbers(column, durations=True)]
    if table.has_header and (named := table.find(name, among=numeric)):
        return named
    likely = [column for column in numeric if WHOLE_LIFE.fullmatch(bare_key(column.name))]
    likely = likely or [column for column in numeric if len(numeric) == 1 or not says_yes_or_no(column)]
    if not likely:
        raise InputError(f"{table.source} has no column of numbers; it should list one life in each row")
    if len(likely) > 1:
        raise InputError(
            f"{table.source} has {len(likely)} columns of numbers "
            f"({listed(column.name for column in likely)}); "
            f"one should hold the lives, so {advice}"
        )
    return likely[0]


def read_lives(table: Table, column: Column, unit: str | None) -> Measured:
    lives = read_use(table, column, unit)
    if len(wrong := np.flatnonzero(~(lives.values >= 0))) and not table.problems:
        raise InputError(f"{column.about(wrong[0])} is not a life; write a number, not below zero")
    return lives


def _rows_by_name(table: Table, device: Column, loaded: Loaded) -> list[int]:
    names, owners = read_names(table, device)
    if len(names) < len(owners):
        row = int(np.argmax(owners != np.arange(len(owners))))
        raise InputError(f"{device.about(row)} is there twice; give each device one row")
    rows = {name.casefold(): row for row, name in enumerate(names)}
    rows |= {name: row for row, name in enumerate(names)}
    devices = loaded.history.devices
    if absent := [name for name in devices if name not in rows and name.casefold() not in rows]:
        raise InputError(f"{table.source} has no row for {listed(absent, 5)}; add each device of the history")
    return [rows[name if name in rows else name.casefold()] for name in devices]


def _rows_in_order(table: Table, loaded: Loaded) -> list[int]:
    rows, devices = len(table.columns[0].cells), loaded.history.devices
    if rows != len(devices):
        raise InputError(
            f"{table.source} has {counted(rows, 'row')}, "
            f"but the history has {counted(len(devices), 'device')}"
        )
    if loaded.appearance != devices:
        raise InputError(
            f"{table.source} names no devices, and the history does not list them in the order of their "
            'names, so either order could be meant; add a column "device"'
        )
    return list(range(rows))
