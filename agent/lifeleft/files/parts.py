"""The rows of a file that share one header, gathered into columns."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.header import data_positions
from lifeleft.files.labels import clean_label
from lifeleft.files.numbers import looks_like_number
from lifeleft.files.table import Cells, Column, Role, Table, as_cells, check_size, make_columns
from lifeleft_filters.core.phrases import counted, quoted
from lifeleft_filters.core.spelling import if_offered, option

Row = tuple[int, list[str]]  # the line number, and the cells

_CHUNK_CELLS, _CHUNK_ROWS = 20_000, 500  # more rows would cost passes of the garbage collector
_INFLUX_OWN = {"result": Role.TITLE, "table": Role.ASIDE, "_start": Role.ASIDE, "_stop": Role.ASIDE}


class Part:
    """One table, or several with the same header, each of which is a section."""

    def __init__(
        self, table: Table, line_word: str, heading: list[str], units: list[str], width: int, first: Row
    ) -> None:
        self._table, self._source, self._word = table, table.source, line_word
        self._heading, self._units = heading, units
        self.width = width
        self.chunk_rows = min(_CHUNK_CELLS // width + 1, _CHUNK_ROWS)
        self.data = data_positions(first[1])  # where the numbers and dates are
        self.numbers = {at for at in self.data if looks_like_number(first[1][at])}
        self.key = min((at for at in self.data if first[1][at][0].isdecimal()), default=-1)
        self.place = f"{table.source}, {line_word} {first[0]}"
        self.sections: list[tuple[int, int, dict[str, str]]] = []  # its first row, number and titles
        self._lines = array("q")
        self._chunks: list[Cells] = []  # with a row for each column
        self._short: list[int] = []
        self._grouped: Sequence[str] = ()
        self._defaults: list[tuple[int, str]] = []

    @property
    def size(self) -> int:
        return len(self._lines)

    def annotate(self, above: list[list[str]]) -> None:
        """InfluxDB says above the header which columns tell its series apart, and what empty cells hold."""
        if self._heading[:1] != [""]:  # the annotations have the first column to themselves
            return
        defaults = next((cells for cells in above if cells[0] == "#default"), [])
        self._defaults = [(at, text) for at, text in enumerate(defaults[: self.width]) if at and text]
        self._grouped = next((cells for cells in above if cells[0] == "#group"), ())

    def start_section(self, number: int, titles: dict[str, str]) -> None:
        self.sections.append((self.size, number, titles))

    def add(self, block: list[Row]) -> None:
        if not block:
            return
        numbers, rows = zip(*block, strict=True)
        for line, cells in block if set(map(len, rows)) != {self.width} else ():
            if len(cells) != self.width:
                self._short += [line] * (len(cells) < self.width)
                self._fit_width(cells, f"{self._source}, {self._word} {line}")
        for at, text in self._defaults:
            for cells in rows:
                cells[at] = cells[at] or text
        self._lines.extend(numbers)
        check_size(self._source, self.size, self.width)
        self._chunks.append(as_cells(list(chain.from_iterable(rows))).reshape(-1, self.width).T)

    def columns(self) -> list[Column]:
        """May be called once, since it frees the rows."""
        if self._short and self._table.separator and len(self._short) < self.size:
            self._table.notes.append(
                f"{self._source}, line {self._short[0]}: fewer than {self.width} cells, so the last were "
                f"taken as empty ({counted(len(self._short), 'such line')})"
            )
        chunks, self._chunks = self._chunks, []
        cells = [np.concatenate([chunk[at] for chunk in chunks]) for at in range(self.width)]
        names = self._names()
        columns = make_columns(self._source, names, cells, np.array(self._lines), self._word, self._units)
        if {"result", "table", "_time"} <= set(names):
            return [replace(column, role=self._influx_role(column.name, names)) for column in columns]
        return columns

    def _influx_role(self, name: str, names: list[str]) -> Role:
        if name in _INFLUX_OWN:
            return _INFLUX_OWN[name]
        grouped = dict(zip(names, self._grouped, strict=False))
        is_tag = grouped.get(name) == "true" or "_value" in names
        return Role.LABEL if is_tag and name not in ("_time", "_value") else Role.DATA

    def _fit_width(self, cells: list[str], place: str) -> None:
        separator, width = self._table.separator, self.width
        if separator == " ":
            raise InputError(
                f"{place}: {counted(len(cells), 'cell')} where {width} are expected, and spaces do not show "
                "which column each is in; write NaN in empty cells and quote names with spaces"
                + if_offered("separator", f", or pass {option('separator')}")
            )
        if separator and any(map(str.strip, cells[width:])):
            raise InputError(
                f"{place}: {len(cells)} cells where {width} are expected; a cell that holds "
                f"{quoted(separator)} must be in quotes"
                + if_offered("separator", f", or else name the right separator with {option('separator')}")
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))

    def _names(self) -> list[str]:
        given = list(self._table.notation.columns)
        if len(given) > self.width:
            raise InputError(
                f"{option('columns')} has {len(given)} names, "
                f"but {self._source} has {counted(self.width, 'column')}"
            )
        names = given + [" ".join(clean_label(cell).split()) for cell in self._heading[len(given) :]]
        return names + [""] * (self.width - len(names))
