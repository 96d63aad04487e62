"""A small file beside the database: how far the state had come, and what the agent has published of it.

SQLite opens an emptied database, or one whose write-ahead log was cut, without complaint. Only a record
outside it shows the loss. This one is written after the commit that it describes, so it is never ahead of a
sound database. It is written in place and synced only once a run, so the kernel merges many writes into one.
After a power loss it may be behind or damaged, and is then made again from the database.
"""

import contextlib
import json
import logging
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic_core import to_json

from lifeleft.phrases import iso_time
from lifeleft.store import database

log = logging.getLogger(__name__)

FILE_NAME = "manifest"  # not lifeleft.db*, which a restore moves aside

Key = tuple[str, ...]
"""Monitor and device for an estimate. An alert's has its name too."""

_HEAD: Key = ()


class Progress(NamedTuple):
    """All that was ever journalled."""

    commits: int = 0
    readings: int = 0


class Head(NamedTuple):
    client_id: str
    progress: Progress
    time: float


class Manifest:
    """A failure to write it never stops the agent. `head` is as the last run left it."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._obsolete: set[Key] = set()
        self._written: tuple[str, Progress] | None = None
        self._warned = False
        self.head: Head | None = None
        for _, value in self._read("WHERE key = ?", to_json(_HEAD)):
            client_id, progress, written = json.loads(value)
            self.head = Head(client_id, Progress(*progress), written)

    def _read(self, condition: str, key: bytes) -> Iterator[tuple[Key, bytes]]:
        query = (
            f"SELECT CAST(key AS BLOB), CAST(value AS BLOB), CAST(checksum AS INT) FROM entries {condition}"
        )
        for stored, value, checksum in self._connection.execute(query, (key,)):
            if stored and value is not None and zlib.crc32(stored + value) == checksum:
                yield tuple(json.loads(stored)), value

    def published(self) -> dict[Key, bytes]:
        """Each estimate, without its payload, and each alert that was last said to be firing."""
        with self._tolerating_errors():
            return dict(self._read("WHERE key != ?", to_json(_HEAD)))
        return {}

    def add(self, entries: Mapping[Key, bytes]) -> None:
        """Before they are published. What is there already is not written again."""
        if entries:
            self._obsolete.difference_update(entries)
            rows = ((to_json(key), value) for key, value in entries.items())
            self._write(
                "INSERT INTO entries VALUES (?, ?, ?) ON CONFLICT (key) DO UPDATE "
                "SET value = excluded.value, checksum = excluded.checksum "
                "WHERE checksum != excluded.checksum",
                ((key, value, zlib.crc32(key + value)) for key, value in rows),
            )

    def remove(self, keys: Iterable[Key]) -> None:
        """They stay until the broker has been told; see `note_commit`."""
        self._obsolete.update(keys)

    def replace(self, entries: Mapping[Key, bytes]) -> None:
        published = self.published()
        self.remove(published.keys() - entries.keys())
        self._obsolete.difference_update(entries)
        self.add({key: value for key, value in entries.items() if published.get(key) != value})

    def note_commit(self, client_id: str, progress: Progress, all_delivered: bool) -> None:
        if self._written != (client_id, progress):
            self.add({_HEAD: to_json([client_id, tuple(progress), int(time.time())])})
            # Only the first is synced: it may go back, and a power loss must not bring up a loss again.
            if self._written is None:
                self._connection.execute("PRAGMA synchronous = OFF")
            self._written = client_id, progress
        if all_delivered and self._obsolete:
            self._write("DELETE FROM entries WHERE key = ?", zip(map(to_json, self._obsolete)))
            self._obsolete.clear()

    def _write(self, statement: str, rows: Iterable[tuple[bytes | int, ...]]) -> None:
        with self._tolerating_errors(), database.transaction(self._connection):
            self._connection.executemany(statement, rows)

    @contextlib.contextmanager
    def _tolerating_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if not self._warned:
                log.warning(
                    "cannot use the state's manifest (%s), so a loss of state may go unnoticed", error
                )
            self._warned = True


def _connect(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.execute("PRAGMA journal_mode = MEMORY")
        connection.execute(
            "CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB, checksum INT) "
            "WITHOUT ROWID"
        )
        connection.execute("SELECT key, value, checksum FROM entries LIMIT 0")
        database.check_structure(connection)
    except BaseException:
        connection.close()
        raise
    return connection


@contextlib.contextmanager
def open_manifest(folder: Path | None) -> Iterator[Manifest]:
    """The caller holds the folder's lock. Without a folder nothing is kept."""
    connection = None
    if folder is not None:
        path = folder / FILE_NAME
        try:
            path.touch(0o600)
            try:
                connection = _connect(path)
            except (sqlite3.Error, database.DamagedError, UnicodeDecodeError):
                path.write_bytes(b"")
                connection = _connect(path)
        except (OSError, sqlite3.Error) as error:
            log.warning("cannot use %s (%s), so a loss of state may go unnoticed", path, error)
    with contextlib.closing(connection or _connect(":memory:")) as opened:
        yield Manifest(opened)


def describe_loss(head: Head | None, client_id: str | None, progress: Progress, restored: bool) -> str | None:
    """What the database lacks, if anything. The other arguments are the database's."""
    if head is None:
        return None
    kept = progress if client_id == head.client_id else Progress()
    if kept.commits >= head.progress.commits:
        return None
    if restored:
        cause = "was restored from a backup"
    elif client_id is None:
        cause = "was empty or missing"
    elif client_id != head.client_id:
        cause = "was replaced by another agent's"
    else:
        cause = f"is older than the agent left it, as when {database.FILE_NAME}-wal is deleted or damaged"
    commits, readings = head.progress.commits - kept.commits, max(head.progress.readings - kept.readings, 0)
    return (
        f"the state database {cause}. At least {readings:,} readings in {commits:,} commits are lost, "
        f"up to about {iso_time(head.time)}. A device may look healthier than it is until new readings come"
    )
