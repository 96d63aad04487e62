"""CSV for scripts and spreadsheets: numbers as numbers, and text that cannot become a formula."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TextIO

Value = str | float | datetime | None

# Text that already starts with an apostrophe gets another, so that reading takes off exactly one.
_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]|'*[\t\r\n]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[Value]]) -> None:
    """None, NaN and infinity become empty cells."""
    stream.write(_line(header))
    stream.writelines(map(_line, rows))


def unescape_formula(text: str) -> str:
    """The text that `write_csv` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _line(values: Sequence[Value]) -> str:
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: Value) -> str:
    if isinstance(value, str):
        text = "'" + value if _FORMULA.match(value) else value
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(value, datetime):
        return value.isoformat()
    if value is None or not math.isfinite(value):
        return ""
    return repr(float(value)).removesuffix(".0")
