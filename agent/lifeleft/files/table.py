"""A file as columns of text, whatever its format, with each cell's place for messages."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import product, zip_longest
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from lifeleft.errors import InputError
from lifeleft.files.layout import Notation
from lifeleft.files.typed_cells import TypedCells
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

Cells = NDArray[Any]  # of numpy's variable-width strings, at 16 bytes for a short one

MAX_COLUMNS = 16_384  # as in a spreadsheet
MAX_CELLS = 100_000_000
_CHUNK_ROWS = 10_000
_UNIT = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]\s*$")


class NoRowsError(InputError):
    def __init__(self, source: str) -> None:
        super().__init__(f"{source} has no rows of data")


def as_cells(texts: Sequence[str] | Sequence[Sequence[str]]) -> Cells:
    return np.strings.strip(np.array(texts, dtype=StringDType()))


@functools.lru_cache(4 * MAX_COLUMNS)
def name_key(name: str) -> str:
    """What stays of a name when letter case, spaces and punctuation go."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def without_unit(name: str) -> str:
    return _UNIT.sub("", name).rstrip() or name


@functools.lru_cache(4 * MAX_COLUMNS)
def bare_key(name: str) -> str:
    """The key of a heading such as "Age (h)", without its unit."""
    return name_key(without_unit(name))


_MATCH_KEYS: tuple[Callable[[str], str], ...] = (str, name_key, bare_key)


def heading_unit(name: str) -> str | None:
    return match[1].strip() if (match := _UNIT.search(name)) else None


def check_size(source: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{source} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{source} has more than {MAX_CELLS:,} cells; export fewer rows or columns")


class Role(IntEnum):
    """What the file's format says of a column. Only DATA can be a signal without being named."""

    DATA = 0
    ASIDE = 1  # neither a reading nor a name
    SECTION = 2  # tells the file's tables apart, which may or may not be of one device
    TITLE = 3  # the title of each table, or its sheet
    LABEL = 4  # tells series apart, like a label of Prometheus


@dataclass(frozen=True, eq=False)
class Column:
    """Cells without surrounding space; an empty one is ""."""

    name: str
    cells: Cells
    place: Callable[[int], str]  # such as 'history.csv, line 14, column "rms"'
    unit: str = ""  # from a row or a column of units
    role: Role = Role.DATA

    def about(self, row: int) -> str:
        """The start of a message on one cell."""
        return f"{self.place(row)}: {quoted(self.cells[row])}"

    def take(self, rows: Ints) -> "Column":
        place = self.place
        return replace(self, cells=self.cells[rows], place=lambda row: place(int(rows[row])))

    def typed(self, holds: str | None = None) -> TypedCells | None:
        """The cells, if they came from a data frame and hold such values."""
        cells: object = self.cells
        return cells if isinstance(cells, TypedCells) and holds in (None, cells.holds) else None

    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts in order of appearance, and each cell's index among them."""
        if typed := self.typed():
            return typed.distinct()
        index: dict[str, int] = {}
        codes = np.empty(len(self.cells), np.int64)
        for start in range(0, len(codes), _CHUNK_ROWS):
            texts = self.cells[start : start + _CHUNK_ROWS].tolist()
            codes[start : start + _CHUNK_ROWS] = [index.setdefault(text, len(index)) for text in texts]
        return list(index), codes

    def row_of(self, text: str) -> int:
        return int(np.argmax(self.cells == as_cells([text])))

    def sample(self, limit: int = 500) -> list[str]:
        """Cells that are not empty, spread over the whole column."""
        filled = np.flatnonzero(self.cells != "")
        return list(self.cells[filled[:: len(filled) // limit + 1]])


def make_columns(
    source: str,
    names: Sequence[str],
    cells: Sequence[Cells],
    lines: Ints,
    line_word: str,
    units: Sequence[str] = (),
) -> list[Column]:
    """One without a name is called c1, c2... after its position."""
    if not len(lines):
        raise NoRowsError(source)

    def column(name: str, texts: Cells, unit: str) -> Column:
        return Column(
            name, texts, lambda row: f"{source}, {line_word} {lines[row]}, column {quoted(name)}", unit
        )

    described = zip_longest(names, units[: len(names)], fillvalue="")
    return [
        column(name or f"c{number}", texts, unit)
        for number, ((name, unit), texts) in enumerate(zip(described, cells, strict=True), 1)
        if name or (texts != "").any()
    ]


@dataclass
class Table:
    """The columns of one file, and what was learnt of it on the way."""

    source: str
    notation: Notation
    columns: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # whatever was assumed, skipped or rejected
    has_header: bool = True
    separator: str | None = None  # of a text file
    typed: bool = False  # the cells were numbers, so a point is a decimal point
    unknown_encoding: bool = False  # the encoding is unknown, so only ASCII can be trusted
    problems: dict[str, str] | None = None  # by cause, while they are being collected

    def refuse(self, message: str, cause: str = "") -> None:
        """Raises at once, or within `collecting` later. Then the caller goes on with its best guess."""
        if self.problems is None:
            raise InputError(message)
        self.problems.setdefault(cause or message, message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Raises one error that names every problem, so that one more run is enough."""
        problems: dict[str, str] = {}
        self.problems = problems
        try:
            yield
        except InputError as error:
            problems[str(error)] = str(error)
        finally:
            self.problems = None
        if len(messages := list(dict.fromkeys(problems.values()))) > 1:
            raise InputError("\n- ".join([f"{self.source} has {len(messages)} problems:", *messages]))
        if messages:
            raise InputError(messages[0])

    def find(self, *names: str, among: Sequence[Column] | None = None) -> Column | None:
        """The first of these that exists: as spelt, else in any letter case, else with a unit after it."""
        columns = self.columns if among is None else among
        for name, key in product(names, _MATCH_KEYS):
            same = [column for column in columns if key(column.name) == key(name)]
            if key is bare_key:  # "rms (g)" is not "rms (mm/s)"
                same = [column for column in same if key(name) in (name_key(name), name_key(column.name))]
            if any(not np.array_equal(column.cells, same[0].cells) for column in same[1:]):
                raise InputError(
                    f"{self.source} has {len(same)} columns that could be {quoted(name)} "
                    f"({listed(column.name for column in same)}); rename one, or give its number"
                )
            if same:
                return same[0]
        return None

    def require(self, name: str, *keys: str) -> Column:
        """The column with this name or number. `keys` are the options that can name it."""
        if column := self.find(name):
            return column
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        names = [column.name for column in self.columns]
        options = " or ".join(map(option, keys))
        advice = f"name one with {options}"
        if self.unknown_encoding:
            advice = f"the file is not UTF-8, so name its encoding with {option('encoding')}"
        elif not self.has_header:
            advice = (
                f"the file has no header, so give {options} a number, or name them with {option('columns')}"
            )
        elif near := difflib.get_close_matches(name.lower(), names, n=1):
            advice = f"did you mean {quoted(near[0])}? Name it with {options}"
        raise InputError(f"{self.source} has no column {quoted(name)}, only {listed(names)}; {advice}")
