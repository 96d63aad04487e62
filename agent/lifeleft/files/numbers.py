"""From cells to numbers, whichever way the decimals and thousands are marked."""

import math
import re
import unicodedata
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.table import Column, Table, name_key
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, quoted

_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>\d[\d.,]*(?:[ '’]\d{3}[\d.,]*)*|[.,]\d+)(?P<power>[eE][+-]?\d+)?"
    r"\s*(?P<unit>(?:[^\W\d_]|[%°])(?:[^\W\d_]|[%°/·^]|(?<=[a-z^])[23]\b){0,11})?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,' ’])\d{3})(?:\1\d{3})*")
# What spreadsheets, databases and historians write where there is no value.
_NO_VALUE = {""} | set(
    "- -- --- – — ? ??? . na nan null none nil missing inf infinity ∞ "
    "bad badinput badquality nodata novalue iotimeout commfail error "
    "shutdown ptcreated scanoff intfshut calcfailed configure notconnect offline".split()
)
_OTHER = {".": ",", ",": "."}


class _Parsed(NamedTuple):
    """One cell. In "1,480" the comma is `ambiguous`: `value` takes it as the decimal mark."""

    value: float
    decimal: str = ""
    grouping: str = ""
    ambiguous: str = ""
    unit: str = ""


def is_missing(text: str) -> bool:
    return name_key(text) in _NO_VALUE or bool(re.fullmatch(r"#+|#[^\W\d][\w/ ]*[!?]|#N/?[AVD]|\\N", text))


def looks_like_number(text: str) -> bool:
    return _parse(text) is not None


def _parse(text: str) -> _Parsed | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("(?<=\\d)[²³¹½¼¾]", "?", text)).replace("−", "-")
    match = _NUMBER.fullmatch(text.removeprefix("'")) if len(text) < 400 else None
    if not match or match["digits"].endswith(","):
        return None
    digits, unit = match["digits"], match["unit"] or ""
    decimal = grouping = ambiguous = ""
    whole, fraction = digits, ""
    grouped = None if match["power"] else _GROUPED.fullmatch(digits)
    if grouped and grouped[1] in ".," and digits.count(grouped[1]) == 1:
        ambiguous = grouped[1]
        whole, fraction = digits.split(ambiguous)
    elif not grouped and (last := max(digits.rfind("."), digits.rfind(","))) >= 0:
        whole, decimal, fraction = digits[:last], digits[last], digits[last + 1 :]
    if whole and not whole.isdecimal():
        if not (grouped := _GROUPED.fullmatch(whole)) or grouped[1] == decimal:
            return None
        grouping = grouped[1]
    if fraction and not fraction.isdecimal():
        return None
    value = float(f"{match['sign']}{whole.replace(grouping, '')}.{fraction}{match['power'] or ''}")
    return _Parsed(value, decimal or _OTHER.get(grouping, ""), grouping, ambiguous, unit)


class NumberReader:
    """Reads a table's columns. An ambiguous mark is resolved by its own column, then by the others."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._notation = table.notation
        self._grades = {name_key(grade): rank for rank, grade in enumerate(table.notation.grades, 1)}
        self._missing = {text.casefold() for text in table.notation.missing}

    def holds_numbers(self, column: Column) -> bool:
        """Whether most of a column is numbers, so that any other cell in it is a mistake."""
        sample = column.sample()
        known = sum(looks_like_number(text) or name_key(text) in self._grades for text in sample)
        return known > 0 and 2 * known >= sum(not self._is_missing(text) for text in sample)

    def read(self, column: Column) -> Floats:
        """NaN where there is no value."""
        values = self._read_plain(column)
        if values is None:
            values = self._read_each(column)
        for cell in filter(None, map(_parse, self._notation.missing)):
            values[values == cell.value] = np.nan
        values[np.isinf(values)] = np.nan
        gaps = np.flatnonzero(np.isnan(values))
        if len(gaps := gaps[column.cells[gaps] != ""]):
            self._table.notes.append(
                f"{column.about(gaps[0])} was taken as no value ({counted(len(gaps), 'such cell')})"
            )
        return values

    def _is_missing(self, text: str) -> bool:
        return is_missing(text) or text.casefold() in self._missing

    def _read_plain(self, column: Column) -> Floats | None:
        """The fast way, for a column in which nothing is ambiguous."""
        filled = column.cells != ""
        cells = column.cells if filled.all() else column.cells[filled]
        values = np.full(len(filled), np.nan)
        try:
            with np.errstate(over="ignore"):
                values[filled] = cells.astype(np.float64)
        except ValueError:
            return None
        if self._grades or (np.strings.find(cells, "_") >= 0).any():  # Python reads 1_2 as 12
            return None
        pointed = cells[np.flatnonzero(np.strings.find(cells, ".") >= 0)[:50]]
        return values if not len(pointed) or not all(map(_is_ambiguous, pointed)) else None

    def _read_each(self, column: Column) -> Floats:
        texts, codes = column.distinct()
        graded = self._grades and any(name_key(text) in self._grades for text in texts)
        written = [self._read_cell(column, text, bool(graded)) for text in texts]
        self._check_units(column, texts, written)
        values = np.array([cell.value for cell in written], np.float64)
        for mark in ".,":
            indices = [at for at, cell in enumerate(written) if cell.ambiguous == mark]
            if indices and not self._is_decimal(mark, written, column, texts[indices[0]]):
                values[indices] = np.round(values[indices] * 1000)
        return values[codes]

    def _read_cell(self, column: Column, text: str, graded: bool) -> _Parsed:
        if graded and name_key(text) in self._grades:
            return _Parsed(self._grades[name_key(text)])
        if self._is_missing(text):
            return _Parsed(math.nan)
        if not graded and (cell := _parse(text)):
            return cell
        advice = f"correct it, or pass --missing {quoted(text)} if it means no value"
        if graded:
            advice = "add it to --grades"
        elif not self.holds_numbers(column):
            advice = "if the column holds grades, list them from new to worn, as in --grades good,fair,poor"
        raise InputError(f"{column.about(column.row_of(text))} is not a number; {advice}")

    def _check_units(self, column: Column, texts: list[str], written: list[_Parsed]) -> None:
        first: dict[str, str] = {}
        for text, cell in zip(texts, written, strict=True):
            if not math.isnan(cell.value):
                first.setdefault(cell.unit, text)
        if len(first) > 1:
            plain, odd, *_ = (first[unit] for unit in sorted(first, key=bool))
            raise InputError(
                f"{column.about(column.row_of(odd))} is not in the same unit as {quoted(plain)}; "
                "write the whole column as plain numbers in one unit"
            )

    def _is_decimal(self, mark: str, written: list[_Parsed], column: Column, text: str) -> bool:
        """Whether `mark` starts the decimals in cells like `text`, rather than splitting thousands."""
        decimals = {cell.decimal for cell in written} - {""}
        if mark == "." and (self._table.typed or decimals == {"."}):
            return True
        if self._notation.decimal_comma is not None:
            return self._notation.decimal_comma == (mark == ",")
        if decimals == {mark}:
            return True
        if mark not in decimals and any(cell.grouping == mark for cell in written):
            return False
        if not decimals and all(cell.ambiguous != _OTHER[mark] for cell in written):
            # Whole numbers beside them are how a column of thousands looks: 500, 750, 1.000, 1.250.
            counts_up = any(not cell.ambiguous and abs(cell.value) < 1000 for cell in written)
            if self._decimal_marks == {mark}:
                return True
            if self._decimal_marks == {_OTHER[mark]} and counts_up:
                return False
            if (
                mark == "."
                and "," not in self._decimal_marks
                and self._is_usual_point(counts_up, column, text)
            ):
                return True
        elif mark == "." and "," not in decimals:
            return True  # only the commas beside it are ambiguous
        raise InputError(_explain_ambiguity(column, text, mark))

    def _is_usual_point(self, counts_up: bool, column: Column, text: str) -> bool:
        """Without other evidence, a point is a decimal point, unless the file looks European."""
        if self._table.separator == ";" and not counts_up:
            self._table.notes.append(
                f"{column.about(column.row_of(text))} was read with a decimal point; "
                "pass --decimal-comma if the point marks thousands"
            )
        return self._table.separator not in (";", "\t") or not counts_up

    @cached_property
    def _decimal_marks(self) -> set[str]:
        cells = (_parse(text) for column in self._table.columns for text in column.sample())
        return {cell.decimal for cell in cells if cell} - {""}


def _is_ambiguous(text: str) -> bool:
    cell = _parse(text)
    return cell is None or bool(cell.ambiguous)


def _explain_ambiguity(column: Column, text: str, mark: str) -> str:
    cell = _parse(text)
    assert cell
    small, large = f"{cell.value:g}", f"{cell.value * 1000:.0f}"
    with_comma, with_point = (small, large) if mark == "," else (large, small)
    return (
        f"{column.about(column.row_of(text))} could be {small} or {large}; "
        f"pass --decimal-comma if it is {with_comma}, or --decimal-point if it is {with_point}"
    )
