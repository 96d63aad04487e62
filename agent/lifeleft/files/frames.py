"""Data frames as a source of a table, beside files. They are read like a Parquet file of the same columns."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.dtypes import StringDType

from lifeleft.errors import InputError
from lifeleft.files.labels import clean_label
from lifeleft.files.table import Cells, Table, as_cells, check_size, make_columns
from lifeleft.files.typed_cells import Array, TypedCells
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import listed

_NO_VALUE = {"None", "nan", "<NA>", "NaT"}  # as objects that are not text print


@dataclass(frozen=True)
class Frame:
    name: str  # for messages
    columns: Mapping[str, Array]
    zoned: frozenset[str] = frozenset()  # the columns whose times are known to be UTC

    def __str__(self) -> str:
        return self.name


Source = Path | Frame


def read_frame(table: Table, frame: Frame) -> None:
    size = max(map(len, frame.columns.values()), default=0)
    check_size(table.source, size, len(frame.columns))
    if uneven := [name for name, values in frame.columns.items() if len(values) != size]:
        raise InputError(f"{table.source} has {size:,} rows, but fewer in {listed(uneven)}")
    cells = {name: _cells(values, name in frame.zoned) for name, values in frame.columns.items()}
    kept = {name: cast("Cells", each) for name, each in cells.items() if each is not None}
    if nested := [name for name in cells if name not in kept]:
        table.notes.append(f"{table.source}: skipped the lists in {listed(nested)}")
    names = table.notation.columns or tuple(map(clean_label, kept))
    if len(names) != len(kept):
        raise InputError(f"{table.source} has {len(kept)} columns, but {len(names)} names were given")
    units = ["h" * (frame.columns[name].dtype.kind == "m") for name in kept]
    table.typed = True
    table.columns = make_columns(
        table.source, names, list(kept.values()), np.arange(size, dtype=np.int64), "row", units
    )


def _cells(values: Array, zoned: bool) -> TypedCells | None:
    kind = values.dtype.kind
    if values.ndim != 1:
        return None
    if kind == "M":
        times = values.astype("M8[us]")
        unit = "s" if (times.astype("M8[s]") == times)[~np.isnat(times)].all() else "us"

        def write(some: Array) -> Array:
            return np.datetime_as_string(some, cast("Any", unit), "UTC" if zoned else "naive")

        return TypedCells(times, np.isnat(times), write, "UTC times" if zoned else "local times")
    if kind == "i" or (kind == "u" and values.itemsize < 8):
        return TypedCells(values.astype(np.int64), np.zeros(len(values), np.bool_), _as_text, "numbers")
    if kind in "fm":
        numbers = values / np.timedelta64(1, "h") if kind == "m" else _as_written(values)
        empty = np.isnan(numbers)
        return TypedCells(np.where(empty, np.nan, numbers), empty, _as_text, "numbers")
    return _coded(values.tolist())


def _as_text(numbers: Array) -> Array:
    return numbers.astype(StringDType())


def _as_written(values: Array) -> Floats:
    """A 32-bit 7.1 is 7.0999999, which would not reach a limit of 7.1. This gives the shortest decimal."""
    exact = numbers = values.astype(np.float64)
    if values.itemsize < 8:
        with np.errstate(all="ignore"):
            whole_digits = np.floor(np.log10(np.abs(exact))) + 1
            for digits in range(9, np.finfo(values.dtype).precision - 1, -1):
                scale = 10.0 ** np.maximum(digits - whole_digits, 0)
                rounded = np.rint(exact * scale) / scale
                numbers = np.where(rounded.astype(values.dtype) == values, rounded, numbers)
    return numbers


def _coded(objects: list[Any]) -> TypedCells | None:
    """Text, or objects that print as their value."""
    index: dict[Any, int] = defaultdict(itertools.count().__next__)
    try:
        codes = np.fromiter(map(index.__getitem__, objects), np.int64, len(objects))
    except TypeError:  # a list cannot be a key
        return None
    written = [each if isinstance(each, str) else _printed(each) for each in index]
    texts, places = np.unique(
        as_cells([each.encode(errors="replace").decode() for each in written]), return_inverse=True
    )
    codes = places[codes]
    return TypedCells(codes, (texts == "")[codes], texts.__getitem__, "codes")


def _printed(value: object) -> str:
    return "" if (text := str(value)) in _NO_VALUE else text
