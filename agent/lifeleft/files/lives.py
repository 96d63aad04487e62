"""Files with one row for each unit: what they share, and the lives that test devices had left."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.devices import names_devices
from lifeleft.files.history import Loaded
from lifeleft.files.labels import read_names, says_yes_or_no
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import NumberReader
from lifeleft.files.opening import read_table
from lifeleft.files.table import Column, Table, as_cells, bare_key
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, listed, quoted

WHOLE_LIFE = re.compile(
    r"(true|total)?(age|life|lifetimes?|ttf|eol|(age|time)(at|to|of)failure|failure(age|time)|failedat)"
)
_LIFE_LEFT = re.compile(r"(true)?rul.*|.*remaining.*|.*left")


def read_true_lives(path: Path, layout: Layout, loaded: Loaded) -> tuple[Floats, list[str]]:
    """Each device's age at failure, from a file of those or of the life left after its last row."""
    table = open_lives(path, layout)
    history = loaded.history
    device = device_column(table, layout)
    if device is None and len(table.columns) == 2 and not table.has_header:
        device = table.columns[0]
    rest = [column for column in table.columns if column is not device]
    left = [column for column in rest if _LIFE_LEFT.fullmatch(bare_key(column.name))]
    column = life_column(table, left or rest, "rul", "rul")
    lives = read_lives(table, column)[
        _rows_by_name(table, device, loaded) if device else _rows_in_order(table, loaded)
    ]
    last = history.ages[history.starts[1:] - 1]
    if not WHOLE_LIFE.fullmatch(bare_key(column.name)):
        table.notes.append(f"{table.source}: read as the life left after each device's last row")
        return last + lives, table.notes
    if (lives < last).any():
        early = int(np.argmax(lives < last))
        raise InputError(
            f"{table.source}: {quoted(history.devices[early])} fails at {lives[early]:g}, "
            "before its last row at "
            f'{last[early]:g}; if {quoted(column.name)} is the life left, call the column "rul"'
        )
    table.notes.append(f"{table.source}: read {quoted(column.name)} as each device's age at failure")
    return lives, table.notes


def open_lives(path: Path, layout: Layout, *headings: str) -> Table:
    """The options on the shape of the history's file do not apply to this one."""
    notation = replace(layout.notation, separator=None, sheet=None, columns=(), grades=())
    table = read_table(path, notation, (*layout.headings, *headings))
    if not table.has_header and len(table.columns[0].cells) == 1 and len(table.columns) > 2:
        across = table.columns
        cells = as_cells([column.cells[0] for column in across])
        table.columns = [Column("c1", cells, lambda row: across[row].place(0))]
    return table


def device_column(table: Table, layout: Layout) -> Column | None:
    named = table.find(layout.device or layout.usual_device) if table.has_header else None
    return named or next(filter(names_devices, table.columns), None)


def life_column(table: Table, columns: list[Column], name: str, heading: str, advice: str = "") -> Column:
    numbers = NumberReader(table)
    numeric = [column for column in columns if numbers.holds_numbers(column)]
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
            f'put the heading "{heading}" above the one that holds the lives{advice}'
        )
    return likely[0]


def read_lives(table: Table, column: Column) -> Floats:
    lives = NumberReader(table).read(column)
    if not (lives >= 0).all():
        raise InputError(
            f"{column.about(int(np.argmin(lives >= 0)))} is not a life; write a number, not below zero"
        )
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
