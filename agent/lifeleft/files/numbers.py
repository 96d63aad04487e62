"""From cells to numbers, whichever way the decimals and thousands are marked."""

import math
import re
import unicodedata
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lifeleft.files.column_units import Measured, in_asked_unit, to_one_unit
from lifeleft.files.durations import hours_in
from lifeleft.files.stacking import own_unit
from lifeleft.files.table import Column, Table, name_key
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import if_offered, option

_NUMBER = re.compile(
    r"(?:(?P<bound>[<>≤≥])=? ?)?"
    r"(?P<sign>[+-]?)(?P<digits>\d[\d.,]*(?:[ '’]\d{3}[\d.,]*)*|[.,]\d+)(?P<power>[eE][+-]?\d+)?"
    r"\s*(?P<unit>(?:[^\W\d_]|[%°])(?:[^\W\d_]|[%°/·^]|(?<=[a-z^])[23]\b){0,11}"
    r"(?: (?i:rms|pk|peak|p-?p))?)?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,' ’])\d{3})(?:\1\d{3})*")
# What spreadsheets, databases and historians write where there is no value.
_NO_VALUE = {""} | set(
    "- -- --- – — ? ??? . na nan null none nil missing inf infinity ∞ "
    "bad badinput badquality nodata novalue iotimeout commfail error "
    "shutdown ptcreated scanoff intfshut calcfailed configure notconnect offline "
    "unavailable unknown undefined notavailable nat novalues noresult nosample nogooddata void invalid stale "
    "commfailure commerror commloss notconnected disconnected timeout outofserv outofservice badtotal "
    "badtime "
    "badoutput arcoffline unitdown noevents tagnotfound accessdenied nolabdata notsampled nottested "
    "uncertain questionable doubtful err ind qnan snan".split()
)
_STATUS_CODE = re.compile(r"(Bad|Uncertain|Error)(_\w+|[A-Z][A-Za-z]+| ?[(\[].*)|\[-\d+\] .*")  # OPC UA, PI
_SHEET_ERROR = re.compile(r"#+|\*+|#[^\W\d][\w/ ]*[!?]|#N/?[AVD]|\\N|-?1\.#(QNAN|IND|INF)0*")
_OUT_OF_RANGE = re.compile(r"over|under|range|^ol$|high|low", re.IGNORECASE)
_MOST_WORDS = 24
_OTHER = {".": ",", ",": "."}


class _Parsed(NamedTuple):
    """One cell. In "1,480" the comma is `ambiguous`: `value` takes it as the decimal mark."""

    value: float
    decimal: str = ""
    grouping: str = ""
    ambiguous: str = ""
    unit: str = ""
    bound: int = 0  # 1 in ">50", and -1 in "<1"


def is_missing(text: str) -> bool:
    return name_key(text) in _NO_VALUE or bool(_SHEET_ERROR.fullmatch(text) or _STATUS_CODE.fullmatch(text))


@lru_cache(4096)  # the same samples are looked at many times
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
    bound = 0 if not match["bound"] else 1 if match["bound"] in ">≥" else -1
    return _Parsed(value, decimal or _OTHER.get(grouping, ""), grouping, ambiguous, unit, bound)


class NumberReader:
    """Reads a table's columns. An ambiguous mark is resolved by its own column, then by the others."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._notation = table.notation
        self._grades = {name_key(grade): rank for rank, grade in enumerate(table.notation.grades, 1)}
        self._missing = {text.casefold() for text in table.notation.missing}
        self._missing_numbers = [
            cell for cell in map(_parse, table.notation.missing) if cell and not cell.bound
        ]

    def holds_numbers(self, column: Column, durations: bool = False) -> bool:
        """Whether most of a column is numbers, so that any other cell in it is a mistake."""
        sample = column.sample()
        known = sum(
            looks_like_number(text)
            or (bool(self._grades) and name_key(text) in self._grades)
            or (durations and (hours_in(text) is not None or looks_like_number(text.removesuffix("+"))))
            for text in sample
        )
        return known > 0 and 2 * known >= sum(not self._is_missing(text) for text in sample)

    def read(self, column: Column) -> Floats:
        """NaN where there is no value. A bound, such as ">50", counts as its number."""
        values, _, bounds = self.measure(column)
        for side, words in ((1, "at least"), (-1, "at most")) if bounds is not None else ():
            if len(rows := np.flatnonzero((bounds == side) & ~np.isnan(values))):
                self._table.notes.append(
                    f"{column.about(rows[0])} was taken as {values[rows[0]]:g}, "
                    f"though it is only known to be "
                    f"{words} that ({counted(len(rows), 'such cell')})"
                )
        return values

    def measure(self, column: Column, durations: bool = False) -> Measured:
        """The values in one unit. With `durations`, cells such as 1234:30 are read too, in hours."""
        plain = self._read_plain(column)
        if plain is None:
            measured = self._read_each(column, durations)
        else:
            plain[np.isin(plain, [cell.value for cell in self._missing_numbers])] = np.nan
            measured = Measured(plain, own_unit(column))
        measured = in_asked_unit(self._table, column, measured)
        measured.values[np.isinf(measured.values)] = np.nan
        gaps = np.flatnonzero(np.isnan(measured.values))
        if len(gaps := gaps[column.cells[gaps] != ""]):
            others = column.take(gaps).distinct()[0][1:]
            self._table.notes.append(
                f"{column.about(gaps[0])} was taken as no "
                f"value{f', like {listed(others, 6)}' * bool(others)} "
                f"({counted(len(gaps), 'such cell')})"
            )
        return measured

    def _is_missing(self, text: str) -> bool:
        return is_missing(text) or text.casefold() in self._missing

    def _read_plain(self, column: Column) -> Floats | None:
        """The fast way, for a column in which nothing is ambiguous."""
        if typed := column.typed("numbers"):
            return typed.values.astype(np.float64)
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

    def _read_each(self, column: Column, durations: bool) -> Measured:
        texts, codes = column.distinct()
        graded = bool(self._grades) and any(name_key(text) in self._grades for text in texts)
        read = [self._read_cell(text, graded, durations) for text in texts]
        if None in read:
            self._refuse_words(
                column, [text for text, cell in zip(texts, read, strict=True) if not cell], graded
            )
        written = [cell or _Parsed(math.nan) for cell in read]
        values = np.array([cell.value for cell in written], np.float64)
        for mark in ".,":
            indices = [at for at, cell in enumerate(written) if cell.ambiguous == mark]
            if indices and not self._is_decimal(mark, written, column, texts[indices[0]]):
                values[indices] = np.round(values[indices] * 1000)
        bounds = np.array([cell.bound for cell in written], np.int64)
        values[np.isin(values, [cell.value for cell in self._missing_numbers]) & (bounds == 0)] = np.nan
        unit = to_one_unit(self._table, column, texts, [cell.unit for cell in written], values, durations)
        return Measured(values[codes], unit, bounds[codes] if bounds.any() else None)

    def _read_cell(self, text: str, graded: bool, durations: bool) -> _Parsed | None:
        if graded and name_key(text) in self._grades:
            return _Parsed(self._grades[name_key(text)])
        if text.casefold() in self._missing:
            return _Parsed(math.nan)
        if durations and (hours := hours_in(text)) is not None:
            return _Parsed(hours, unit="h")
        if not graded and (cell := _parse(text)):
            return cell
        return _Parsed(math.nan) if is_missing(text) else None

    def _refuse_words(self, column: Column, words: list[str], graded: bool) -> None:
        """Names them all, so that one more run is enough."""
        several = len(words) > 1
        listing = option("missing", list(map(quoted, words[:_MOST_WORDS])))
        advice = f"correct {'them' if several else 'it'}" + if_offered(
            "missing", f", or pass {listing} if {'they mean' if several else 'it means'} no value"
        )
        if graded:
            advice = f"add {'them' if several else 'it'} to {option('grades')}"
        elif not self.holds_numbers(column) and not any(map(looks_like_number, column.sample())):
            example = option("grades", "good,fair,poor")
            advice = (
                if_offered(
                    "grades", f"if the column holds grades, list them from new to worn, as in {example}"
                )
                or advice
            )
        elif any(map(_OUT_OF_RANGE.search, words)):
            advice += '. A value beyond the range of its sensor is better written as a bound, such as ">50"'
        others = (
            f", nor is {listed(words[1:], _MOST_WORDS - 1 if len(words) <= _MOST_WORDS else 3)}" * several
        )
        self._table.refuse(f"{column.about(column.row_of(words[0]))} is not a number{others}; {advice}")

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
        self._table.refuse(_explain_ambiguity(column, text, mark), "decimal mark")
        return True

    def _is_usual_point(self, counts_up: bool, column: Column, text: str) -> bool:
        """Without other evidence, a point is a decimal point, unless the file looks European."""
        if self._table.separator == ";" and not counts_up:
            self._table.notes.append(
                f"{column.about(column.row_of(text))} was read with a decimal point; "
                f"pass {option('decimal_comma', True)} if the point marks thousands"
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
        f"pass {option('decimal_comma', True)} if it is {with_comma}, "
        f"or {option('decimal_comma', False)} if it is {with_point}"
    )
