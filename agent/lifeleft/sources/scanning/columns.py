"""What a scanner writes, a row for each message, and how it says that it has stopped to ask."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft.sources.scanning.lexicon import Entry
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel

LEFT_OVER, ASKING = -1, -2  # in place of a device's entry
NAMES_KEPT = 13  # enough to say what an unwanted reading held
LONGEST_PAYLOAD = 16_384  # too few bytes to pass a limit on the number of values
SCOPE, START, END, SOURCE, COUNT, SERIAL, PARENTS = range(7)
"""The places in `Columns.notes`: the bytes that are asked about, then the message's own state."""
DEEPEST = 4


class Columns(NamedTuple):
    devices: Ints  # the entry that names the device
    stamps: Floats
    values: Floats
    names: NDArray[np.int32]  # the entries of the first fields, and -1 after them
    notes: Ints


def blank_columns(count: int, fields: Sequence[str], serial: int) -> Columns:
    notes = np.zeros(PARENTS + DEEPEST, np.int64)
    notes[SERIAL] = serial
    names = np.empty((count, NAMES_KEPT), np.int32)
    return Columns(np.full(count, LEFT_OVER), np.empty(count), np.empty((count, len(fields))), names, notes)


@kernel
def begin(columns: Columns, index: int) -> None:
    columns.notes[COUNT], columns.notes[SERIAL] = 0, columns.notes[SERIAL] % 0x7FFFFFFF + 1
    columns.stamps[index] = math.nan
    for column in range(columns.values.shape[1]):
        columns.values[index, column] = math.nan
    for place in range(NAMES_KEPT):
        columns.names[index, place] = -1


@kernel
def ask(notes: Ints, scope: int, start: int, end: int) -> int:
    notes[SCOPE], notes[START], notes[END] = scope, start, end
    return ASKING


@kernel
def is_repeated(entry: Entry, notes: Ints) -> bool:
    """Whether this message has had the name before."""
    repeated = bool(entry.seen == notes[SERIAL])
    entry.seen = notes[SERIAL]
    return repeated


@kernel
def put(columns: Columns, index: int, name: int, column: int, value: float) -> bool:
    """False if the value is not a finite number, or its column has one already."""
    if not math.isfinite(value) or (column >= 0 and not math.isnan(columns.values[index, column])):
        return False
    if column >= 0:
        columns.values[index, column] = value
    if columns.notes[COUNT] < NAMES_KEPT:
        columns.names[index, columns.notes[COUNT]] = name
    columns.notes[COUNT] += 1
    return True
