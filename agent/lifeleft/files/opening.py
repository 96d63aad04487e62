"""From a path or a frame to a table: unpack the file, and tell its format from its content."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from lifeleft.errors import InputError
from lifeleft.files.delimited import read_delimited
from lifeleft.files.encoding import open_text
from lifeleft.files.frames import Frame, Source, read_frame
from lifeleft.files.json_lines import looks_like_json, read_json
from lifeleft.files.layout import Notation
from lifeleft.files.metrics_text import looks_like_metrics, read_metrics
from lifeleft.files.parquet import read_parquet
from lifeleft.files.table import Table
from lifeleft.files.workbook import read_workbook
from lifeleft_filters.core.phrases import listed

MAX_BYTES = 1 << 30
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_UNPACK_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"SQLite format": "a database",
    b"MATLAB": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
}


def read_table(path: Source, notation: Notation, headings: Sequence[str] = ()) -> Table:
    """Read a file, or standard input for "-". `headings` help to find the header and the sheet."""
    table = _empty_table(path, notation)
    _fill(table, path, headings)
    return table


@contextmanager
def reading(path: Source, notation: Notation, headings: Sequence[str]) -> Iterator[Table]:
    """The same, but its problems and those found within the block are raised together, at the end."""
    table = _empty_table(path, notation)
    with table.collecting():
        _fill(table, path, headings)
        yield table


def _empty_table(path: Source, notation: Notation) -> Table:
    return Table("standard input" if str(path) == "-" else str(path), notation)


def _fill(table: Table, path: Source, headings: Sequence[str]) -> None:
    if isinstance(path, Frame):
        read_frame(table, path)
        return
    raw = _unpack(_read(path, table.source), table.source)
    if unsupported := next((what for mark, what in _UNSUPPORTED.items() if raw.startswith(mark)), None):
        raise InputError(f"{table.source} is {unsupported}; save the table as CSV or .xlsx")
    if raw.startswith(b"PK\x03\x04"):
        read_workbook(table, raw, headings)
    elif raw.startswith(b"PAR1") and b"\0" in raw:
        read_parquet(table, raw)
    else:
        text = open_text(table, raw)
        start = text.read(4096).strip()
        text.seek(0)
        if not start:
            raise InputError(f"{table.source} is empty")
        if looks_like_json(start):
            read_json(table, text)
        elif looks_like_metrics(start):
            read_metrics(table, text)
        elif start.lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
            raise InputError(f"{table.source} is HTML or XML; save the table as CSV or .xlsx")
        else:
            read_delimited(table, text, headings)


def _read(path: Path, source: str) -> bytes:
    try:
        if str(path) == "-":
            return _read_bounded(sys.stdin.buffer, source)
        with path.open("rb") as stream:
            return _read_bounded(stream, source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def _read_bounded(stream: IO[bytes], source: str) -> bytes:
    whole = io.BytesIO()
    try:
        while piece := stream.read(1 << 20):
            whole.write(piece)
            _check_bytes(whole.tell(), source)
        return whole.getvalue()
    except MemoryError:
        raise InputError(
            f"{source} is too large for this machine's memory; export fewer rows or columns"
        ) from None


def _check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source} holds more than {MAX_BYTES:,} bytes; export fewer rows or columns")


def _unpack(raw: bytes, source: str) -> bytes:
    try:
        for mark, decompress in _DECOMPRESSORS.items():
            if raw.startswith(mark):
                return _read_bounded(decompress(io.BytesIO(raw)), source)
        return _unzip(raw, source) if raw.startswith(b"PK\x03\x04") else raw
    except _UNPACK_ERRORS as error:
        raise InputError(f"cannot unpack {source}, which may be cut short or damaged: {error}") from None


def _unzip(raw: bytes, source: str) -> bytes:
    """The one file in an archive. A workbook is an archive too, and stays as it is."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()), source)
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "[Content_Types].xml" in names:
            return raw
        if "mimetype" in names:
            raise InputError(f"{source} is an OpenDocument file; save the table as CSV or .xlsx")
        if len(names) != 1:
            raise InputError(f"{source} holds {len(names)} files ({listed(names)}); unpack the one to read")
        return archive.read(names[0])
