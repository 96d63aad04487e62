"""Excel workbooks."""

import datetime
import io
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from lifeleft.errors import InputError
from lifeleft.files.grid import SAMPLE_ROWS, read_parts
from lifeleft.files.header import is_data
from lifeleft.files.joining import SHEET, fill_from_parts
from lifeleft.files.parts import Part, Row
from lifeleft.files.table import Table, bare_key, name_key
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option


def read_workbook(table: Table, raw: bytes, headings: Sequence[str]) -> None:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about styles and extensions, never about values
        try:
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        except Exception as error:  # a damaged file raises nearly anything
            raise InputError(f"cannot read {table.source} as an .xlsx workbook: {error}") from None
        sheets, source = _choose_sheets(table, book.worksheets, headings), table.source
        parts: list[Part] = []
        for sheet in sheets:
            table.source = source + f", sheet {quoted(sheet.title)}" * (len(book.worksheets) > 1)
            earlier = sum(len(part.sections) for part in parts)
            for part in read_parts(table, _rows(sheet, table.source), headings, "row"):
                part.sections = [
                    (start, earlier + number, titles | {SHEET: sheet.title})
                    for start, number, titles in part.sections
                ]
                parts.append(part)
        if len(sheets) > 1:
            table.source = source
        fill_from_parts(table, parts, headings)


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters state the wrong size
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_text(value) for value in values]
    except Exception as error:
        raise InputError(f"cannot read {source}, which may be damaged: {error}") from None


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    text = "" if value is None else str(value)
    # A sheet mixes numbers with text, and only as text could 1.481 be a number of thousands.
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text


def _choose_sheets(table: Table, sheets: list[Any], headings: Sequence[str]) -> list[Any]:
    asked = table.notation.sheet or ""
    if not sheets:
        raise InputError(f"{table.source} has no sheet of cells")
    if asked and (sheet := _named(sheets, asked)):
        return [sheet]
    titles = listed(sheet.title for sheet in sheets)
    if asked and asked.lower() != "all":
        if absent := [name for name in asked.split(",") if not _named(sheets, name)]:
            raise InputError(f"{table.source} has no sheet {quoted(absent[0])}, only {titles}")
        return list(dict.fromkeys(_named(sheets, name) for name in asked.split(",")))
    scores = [_score(table, sheet, headings) for sheet in sheets]
    with_data = [sheet for sheet, (has_data, *_) in zip(sheets, scores, strict=True) if has_data]
    if asked and with_data:
        return with_data
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and with_data:
        table.refuse(
            f"{table.source} has data on the sheets {listed(sheet.title for sheet in best)}; "
            f"read them together with {option('sheet', 'all')}, or choose with {option('sheet', 'NAME')}"
        )
        return best
    if len(with_data) > 1:
        table.notes.append(
            f"{table.source}: read only the sheet {quoted(best[0].title)} of {titles}; "
            f"{option('sheet', 'all')} reads each"
        )
    return best[:1]


def _named(sheets: list[Any], name: str) -> Any:
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == name.strip()]
    return next(iter([sheet for sheet in sheets if name_key(sheet.title) == name_key(name)] + numbered), None)


def _score(table: Table, sheet: Any, headings: Sequence[str]) -> tuple[bool, int, bool]:
    """Whether a sheet has rows of data, how many of the headings it has, and whether it is visible."""
    rows = [cells for _, cells in islice(_rows(sheet, table.source), SAMPLE_ROWS)]
    words = {bare_key(cell) for cells in rows for cell in cells}
    named = len(words & set(map(bare_key, headings)))
    has_data = named > 0 if table.notation.is_list else sum(any(map(is_data, cells)) for cells in rows) > 1
    return has_data, named, sheet.sheet_state == "visible"
