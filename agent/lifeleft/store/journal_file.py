"""A file beside the database for the journal's entries that change nothing else, which most do.

SQLite writes several pages for each commit, and then copies them. Here a small entry costs one block, and a
block that holds an entry is not written again. Entries are numbered together with those in the database.
Each snapshot stores a new token there, and only the entries that carry it count, so the file is written
again from its start.
"""

import contextlib
import heapq
import os
import sqlite3
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from lifeleft.errors import InputError

TOKEN_KEY, TOKEN_BYTES = "journal_token", 8

_BLOCK, _GROWTH = 4096, 1 << 20
_CHECKSUM = struct.Struct("<I")
_HEAD = struct.Struct(f"<{TOKEN_BYTES}sII?")  # the token, number and size, and whether it is compressed
_START = _CHECKSUM.size + _HEAD.size


class Entry(NamedTuple):
    number: int
    content: bytes
    checksum: int = 0  # if it is from the database
    end: int = 0  # if it is from the file


def _path_of(database: Path) -> Path:
    return database.with_name(f"{database.name}-inputs")


def token_in(connection: sqlite3.Connection) -> bytes | None:
    row = connection.execute("SELECT CAST(value AS BLOB) FROM meta WHERE key = ?", (TOKEN_KEY,)).fetchone()
    return row[0] if row else None


def read(database: Path, token: bytes | None) -> Iterator[Entry]:
    """Up to the first entry that is older or not whole, which is where a kill or a power loss came."""
    path = _path_of(database)
    try:
        with path.open("rb") as file:
            while len(head := file.read(_START)) == _START:
                own, number, size, is_compressed = _HEAD.unpack_from(head, _CHECKSUM.size)
                if own != token or size > os.fstat(file.fileno()).st_size:
                    return
                content = file.read(size)
                if zlib.crc32(content, zlib.crc32(head[_CHECKSUM.size :])) != _CHECKSUM.unpack_from(head)[0]:
                    return
                end = file.seek(-file.tell() % _BLOCK, os.SEEK_CUR)
                yield Entry(number, zlib.decompress(content) if is_compressed else content, end=end)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def insert(connection: sqlite3.Connection, number: int, content: bytes) -> None:
    """Into the database."""
    connection.execute("INSERT INTO journal VALUES (?, ?, ?)", (number, content, zlib.crc32(content)))


class MissingEntryError(sqlite3.DatabaseError):
    """The database has an entry that follows one which is gone."""


def merged(connection: sqlite3.Connection, from_file: Iterable[Entry]) -> Iterator[Entry]:
    """The whole journal. It ends where the database has lost an entry, as its own log would."""
    stored = map(Entry._make, connection.execute("SELECT id, entry, checksum, 0 FROM journal ORDER BY id"))
    expected = 1
    # Of two with one number the database's comes first. The file's is then from a write that failed.
    for entry in heapq.merge(stored, from_file, key=lambda each: each.number):
        if entry.number == expected:
            expected += 1
            yield entry
        elif not entry.end:
            raise MissingEntryError(f"entry {expected} of the journal is missing or unreadable")


class JournalFile:
    """It takes entries only between `start` and the first failure. The database takes the others."""

    def __init__(self, database: Path | None) -> None:
        self._database, self._token = database, b""
        self._file: int | None = None
        self._end = self._size = 0

    def read(self, token: bytes | None) -> Iterator[Entry]:
        return read(self._database, token) if self._database else iter(())

    def resume(self, token: bytes | None, end: int) -> None:
        """After a replay. What follows `end` was not replayed, and must never be."""
        self._token = b""
        if self._database is None:
            return
        path = _path_of(self._database)
        try:
            if self._file is None:
                self._file = os.open(path, os.O_CREAT | os.O_WRONLY, 0o600)
            os.ftruncate(self._file, end)
            os.fsync(self._file)
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self._token, self._end, self._size = token or b"", end, end

    def start(self, token: bytes) -> None:
        """Once a snapshot has stored this token."""
        self._token, self._end = token, 0

    def suspend(self) -> None:
        """Until the next snapshot. A write that failed may still prove to have been made."""
        self._token = b""

    def append(self, number: int, content: bytes, may_compress: bool) -> bool:
        """Whether it is now on the disk."""
        if self._file is None or not self._token:
            return False
        if is_compressed := may_compress and _START + len(content) > _BLOCK:
            content = zlib.compress(content, 1)
        head = _HEAD.pack(self._token, number, len(content), is_compressed)
        checksum = _CHECKSUM.pack(zlib.crc32(content, zlib.crc32(head)))
        record = b"".join([checksum, head, content, bytes(-(_START + len(content)) % _BLOCK)])
        try:
            if (end := self._end + len(record)) > self._size:  # in steps, as a new size must be synced too
                os.ftruncate(self._file, end + _GROWTH)
                self._size = end + _GROWTH
            if os.pwrite(self._file, record, self._end) < len(record):
                raise OSError
            getattr(os, "fdatasync", os.fsync)(self._file)
        except OSError:
            self.suspend()
            return False
        self._end = end
        return True

    def close(self) -> None:
        """A clean stop leaves the database as the only file."""
        if self._database and self._file is not None:
            os.close(self._file)
            if self._token and not self._end:
                with contextlib.suppress(OSError):
                    _path_of(self._database).unlink()
