"""JSON Lines, or whole JSON documents."""

import json
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.json_records import DECODER, Flattener, Record
from lifeleft.files.labels import clean_label
from lifeleft.files.table import Cells, NoRowsError, Role, Table, as_cells, check_size, make_columns
from lifeleft_filters.core.phrases import listed
from lifeleft_filters.core.spelling import option

_CHUNK_ROWS = 500
_COMMENT_MARKS = ("//", "#", "```")
_BETWEEN = re.compile(r"[\s,]*")


def looks_like_json(start: str) -> bool:
    content = "".join(line for line in start.splitlines() if not line.startswith(_COMMENT_MARKS))
    return bool(re.match(r'[\[\],]*\{"', "".join(content.split())))


def read_json(table: Table, text: TextIO) -> None:
    first = text.readline().strip()
    # One object on a line of its own is a record of JSON Lines, and any other start is that of a document.
    by_line = (
        first.startswith(_COMMENT_MARKS) or not first or (first[0] == "{" and first.rstrip(",")[-1] == "}")
    )
    by_line = by_line and not (not first and text.read(4096).lstrip().startswith(("[", "{\n")))
    text.seek(0)
    table.typed = True
    flattener = Flattener(table)
    records = _records(table, text, by_line, flattener)
    numbers = array("q")  # unlike a list, it costs the garbage collector nothing as it grows
    columns: dict[str, list[Cells]] = {}
    while chunk := list(islice(records, _CHUNK_ROWS)):
        names = dict.fromkeys(chain.from_iterable(record for _, record in chunk))
        check_size(table.source, len(numbers) + len(chunk), len(columns.keys() | names))
        for name in names:
            if name not in columns:
                columns[name] = [as_cells([""] * len(numbers))]
        for name, parts in columns.items():
            parts.append(_cells([record.get(name, "") for _, record in chunk]))
        numbers.extend(number for number, _ in chunk)
    headings = list(map(clean_label, _cells(list(columns))))
    cells = [np.concatenate(parts) for parts in columns.values()]
    by_line = by_line and not (len(numbers) > 1 and numbers[0] == numbers[-1])
    lines = np.array(numbers, np.int64) if by_line else np.arange(1, len(numbers) + 1, dtype=np.int64)
    table.columns = [
        replace(column, role=Role.LABEL) if column.name in flattener.labels else column
        for column in make_columns(table.source, headings, cells, lines, "line" if by_line else "item")
    ]
    if not table.columns:
        raise NoRowsError(table.source)
    if flattener.skipped:
        table.notes.append(f"{table.source}: skipped the lists in {listed(flattener.skipped)}")


def _records(table: Table, text: TextIO, by_line: bool, flattener: Flattener) -> Iterator[tuple[int, Record]]:
    source, number = table.source, 1
    try:
        for document in () if by_line else _documents(text.read()):
            yield from ((0, record) for record in flattener.records(document, source, is_whole=True))
        content = ((at, line.strip().strip("\0\ufeff")) for at, line in enumerate(text, 1))
        lines = ((at, line) for at, line in content if line and not line.startswith(_COMMENT_MARKS))
        head = list(islice(lines, 2))
        for number, line in chain(head, lines):
            document = DECODER.decode(line.removesuffix(","))
            for record in flattener.records(document, f"{source}, line {number}", is_whole=len(head) == 1):
                yield number, record
    except json.JSONDecodeError as error:
        advice = "the file should hold one whole object on each line, or one whole document"
        if table.unknown_encoding:
            advice = f"the file is not UTF-8, so name its encoding with {option('encoding')}"
        raise InputError(
            f"{source}, line {number + error.lineno - 1}: "
            f"this is not JSON ({error.msg}, at character {error.colno}); {advice}"
        ) from None
    except RecursionError:
        raise InputError(f"{source}, line {number}: the JSON is nested too deeply") from None


def _documents(text: str) -> Iterator[Any]:
    """One, or several in a row, as when the pages of an answer were appended."""
    at = 0
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        document, at = DECODER.raw_decode(text, gap.end())
        yield document


def _cells(texts: list[str]) -> Cells:
    try:
        return as_cells(texts)
    except (TypeError, UnicodeError):  # JSON can spell half of a character, which no text can hold
        return _cells([text.encode(errors="replace").decode() for text in texts])
