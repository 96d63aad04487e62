"""JSON Lines, or one JSON list of objects."""

import json
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.labels import clean_label
from lifeleft.files.table import Cells, Table, as_cells, check_size

_CHUNK_ROWS = 500
_COMMENT_MARKS = ("//", "#", "```")
# Numbers stay as they were written, like the cells of any other file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def looks_like_json(start: str) -> bool:
    content = "".join(line for line in start.splitlines() if not line.startswith(_COMMENT_MARKS))
    return "".join(content.split()).startswith(('{"', '[{"'))


def read_json(table: Table, text: TextIO) -> None:
    is_list = text.read(4096).lstrip().startswith("[")
    text.seek(0)
    table.typed = True
    word = "item" if is_list else "line"
    records = _records(table, text, is_list)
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
    cells = [np.concatenate(parts) for parts in columns.values()]
    table.fill(list(map(clean_label, _cells(list(columns)))), cells, np.array(numbers, np.int64), word)


def _records(table: Table, text: TextIO, is_list: bool) -> Iterator[tuple[int, dict[str, str]]]:
    source, number = table.source, 1
    try:
        if is_list:
            for item, record in enumerate(_DECODER.decode(text.read()), 1):
                yield item, _flatten(record, f"{source}, item {item}")
        for number, line in enumerate(text, 1):
            if (line := line.strip().strip("\0\ufeff")) and not line.startswith(_COMMENT_MARKS):
                yield number, _flatten(_DECODER.decode(line.removesuffix(",")), f"{source}, line {number}")
    except json.JSONDecodeError as error:
        advice = "the file should hold one whole object on each line, or one list of objects"
        if table.unknown_encoding:
            advice = "the file is not UTF-8, so name its encoding with --encoding"
        raise InputError(
            f"{source}, line {number + error.lineno - 1}: "
            f"this is not JSON ({error.msg}, at character {error.colno}); {advice}"
        ) from None
    except RecursionError:
        raise InputError(f"{source}, line {number}: the JSON is nested too deeply") from None


def _flatten(record: Any, place: str, prefix: str = "") -> dict[str, str]:
    """Nested keys are joined by dots, and lists are skipped."""
    if not isinstance(record, dict):
        raise InputError(f'{place}: this should be an object, like {{"device": "a", "age": 1, "rms": 2.5}}')
    if not prefix and set(map(type, record.values())) == {str}:
        return record
    flat: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, place, f"{prefix}{key}.")
        elif isinstance(value, str | bool):
            flat[prefix + key] = str(value)
    return flat


def _cells(texts: list[str]) -> Cells:
    try:
        return as_cells(texts)
    except (TypeError, UnicodeError):  # JSON can spell half of a character, which no text can hold
        return _cells([text.encode(errors="replace").decode() for text in texts])
