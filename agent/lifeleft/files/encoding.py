"""The encoding of a history file, and what the user is told about it."""

import codecs
import io
import re

from lifeleft.errors import InputError
from lifeleft.files.table import Table
from lifeleft.text import WINDOWS_FALLBACK, wide_encoding
from lifeleft_filters.core.phrases import quoted
from lifeleft_filters.core.spelling import option

# Western words have an accent here and there; other scripts are runs of high bytes.
_OTHER_SCRIPT = re.compile(
    "[\udc80-\udcff][^\0-\x7f]{2}|[^\0-\x7f]{2}[\udc80-\udcff]|[\udc81\udc8d\udc8f\udc90\udc9d]"
)


def open_text(table: Table, raw: bytes) -> io.TextIOWrapper:
    """Without a byte-order mark or --encoding, bytes that are not UTF-8 are taken as Windows-1252."""
    raw = raw.removeprefix(codecs.BOM_UTF8)
    if chosen := _detect_wide(raw) or table.notation.encoding:
        _check(table.source, raw, chosen)
        return io.TextIOWrapper(io.BytesIO(raw), chosen)
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > 8:
        raise InputError(
            f"{table.source} is not a table in a known format: CSV, .xlsx, Parquet or JSON Lines"
        )
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        _note_guess(table, raw, error.start)
    return io.TextIOWrapper(io.BytesIO(raw), "utf-8", WINDOWS_FALLBACK)


def _detect_wide(raw: bytes) -> str | None:
    """The first zeros alone do not show UTF-16 here: a log may start with NULs, and a header in Chinese."""
    if (marked := wide_encoding(raw)) in ("utf-16", "utf-32"):
        return marked
    even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)
    if max(even, odd) > len(raw[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _check(source: str, raw: bytes, encoding: str) -> None:
    try:
        raw.decode(encoding)
    except LookupError:
        raise InputError(
            f"{option('encoding', quoted(encoding))} is unknown; try cp1252, cp1251, gbk or cp932"
        ) from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{source}, line {line}: this is not {encoding} ({error.reason}); "
            f"name the right encoding with {option('encoding')}, or save the file as UTF-8"
        ) from None


def _note_guess(table: Table, raw: bytes, at: int) -> None:
    table.unknown_encoding = bool(_OTHER_SCRIPT.search(raw.decode("utf-8", "surrogateescape")))
    if not table.unknown_encoding:
        line = raw.count(b"\n", 0, at) + 1
        around = (
            re.split(rb"[,;\t\r\n]", raw[max(at - 20, 0) : at])[-1]
            + re.split(rb"[,;\t\r\n]", raw[at : at + 20])[0]
        )
        table.notes.append(
            f"{table.source}, line {line}: not UTF-8, so read as Windows-1252, which gives "
            f"{quoted(around.decode('utf-8', WINDOWS_FALLBACK))}; if that is wrong, pass {option('encoding')}"
        )
