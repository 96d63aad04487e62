"""Files with one row for each unit: ages at failure, or the lives that test devices had left."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.devices import names_devices
from lifeleft.files.history import Loaded
from lifeleft.files.labels import BLANK, YES, read_failures, read_names, says_yes_or_no
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import NumberReader
from lifeleft.files.opening import read_table
from lifeleft.files.table import Column, Table, as_cells, bare_key
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.data.history import Lifetimes

_WHOLE_LIFE = re.compile(
    r"(true|total)?(age|life|lifetimes?|ttf|eol|(age|time)(at|to|of)failure|failure(age|time)|failedat)"
)
_LIFE_LEFT = re.compile(r"(true)?rul.*|.*remaining.*|.*left")
_FAILURE_HEADINGS = ("failed", "failure", "status", "state", "event", "censored", "suspended", "running")


def read_lifetimes(path: Path, layout: Layout) -> tuple[Lifetimes, list[str]]:
    """Every unit failed, unless a column says otherwise. Also gives notes on how the file was read."""
    table = _open(path, layout)
    named = (layout.failed, *_FAILURE_HEADINGS) if layout.failed else _FAILURE_HEADINGS
    failed = table.find(*named)
    rest = [column for column in table.columns if column not in (failed, _device(table, layout))]
    age = _life_column(table, rest, layout.age or layout.usual_age, "age")
    ages = _read_lives(table, age)
    if (ages == 0).any():
        raise InputError(f"{age.about(int(np.argmin(ages)))} is no life at all; remove the row")
    if failed is None:
        unexplained = [column for column in rest if column is not age and says_yes_or_no(column)]
        if unexplained and layout.failed != "all":
            raise InputError(
                f"{unexplained[0].about(0)} may say which units failed; if so pass "
                f"--failed {quoted(unexplained[0].name)}, and otherwise --failed all"
            )
        return Lifetimes(ages, np.ones(len(ages), np.bool_)), table.notes
    answers = read_failures(table, failed)
    if (answers == BLANK).any() and YES not in answers:
        raise InputError(f"{failed.place(int(np.argmin(answers)))}: say whether this unit failed")
    return Lifetimes(ages, answers == YES), table.notes


def read_true_lives(path: Path, layout: Layout, loaded: Loaded) -> tuple[Floats, list[str]]:
    """Each device's age at failure, from a file of those or of the life left after its last row."""
    table = _open(path, layout)
    history = loaded.history
    device = _device(table, layout)
    if device is None and len(table.columns) == 2 and not table.has_header:
        device = table.columns[0]
    rest = [column for column in table.columns if column is not device]
    left = [column for column in rest if _LIFE_LEFT.fullmatch(bare_key(column.name))]
    column = _life_column(table, left or rest, "rul", "rul")
    lives = _read_lives(table, column)[
        _rows_by_name(table, device, loaded) if device else _rows_in_order(table, loaded)
    ]
    last = history.ages[history.starts[1:] - 1]
    if not _WHOLE_LIFE.fullmatch(bare_key(column.name)):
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


def _open(path: Path, layout: Layout) -> Table:
    """The options on the shape of the history's file do not apply to this one."""
    notation = replace(layout.notation, separator=None, sheet=None, columns=(), grades=())
    table = read_table(path, notation, layout.headings)
    if not table.has_header and len(table.columns[0].cells) == 1 and len(table.columns) > 2:
        across = table.columns
        cells = as_cells([column.cells[0] for column in across])
        table.columns = [Column("c1", cells, lambda row: across[row].place(0))]
    return table


def _device(table: Table, layout: Layout) -> Column | None:
    named = table.find(layout.device or layout.usual_device) if table.has_header else None
    return named or next(filter(names_devices, table.columns), None)


def _life_column(table: Table, columns: list[Column], name: str, heading: str) -> Column:
    numbers = NumberReader(table)
    numeric = [column for column in columns if numbers.holds_numbers(column)]
    if table.has_header and (named := table.find(name, among=numeric)):
        return named
    likely = [column for column in numeric if _WHOLE_LIFE.fullmatch(bare_key(column.name))]
    likely = likely or [column for column in numeric if len(numeric) == 1 or not says_yes_or_no(column)]
    if not likely:
        raise InputError(f"{table.source} has no column of numbers; it should list one life in each row")
    if len(likely) > 1:
        raise InputError(
            f"{table.source} has {len(likely)} columns of numbers "
            f"({listed(column.name for column in likely)}); "
            f'put the heading "{heading}" above the one that holds the lives'
        )
    return likely[0]


def _read_lives(table: Table, column: Column) -> Floats:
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
