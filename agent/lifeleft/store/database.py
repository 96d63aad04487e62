"""Opening the state database: privately, by one agent at a time, whole, and in today's format."""

import contextlib
import fcntl
import itertools
import os
import pwd
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from lifeleft.errors import InputError
from lifeleft.store import checksums, format_1, journal_file

FILE_NAME = "lifeleft.db"
_APPLICATION_ID = 0x4C4C4654  # "LLFT"
_FIRST_WITH_JOURNAL_FILE = 5

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        "CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
        "CREATE TABLE journal (id INTEGER PRIMARY KEY, entry BLOB NOT NULL, checksum INTEGER NOT NULL)",
        "CREATE TABLE layouts (monitor TEXT PRIMARY KEY, layout BLOB NOT NULL)",
        """CREATE TABLE pages (
            monitor TEXT NOT NULL, number INTEGER NOT NULL, checksum INTEGER NOT NULL, page BLOB NOT NULL,
            PRIMARY KEY (monitor, number))""",
        "CREATE TABLE bases (id INTEGER PRIMARY KEY, basis BLOB NOT NULL UNIQUE)",
        """CREATE TABLE points (
            id INTEGER PRIMARY KEY, monitor TEXT NOT NULL, device TEXT NOT NULL, life INTEGER NOT NULL,
            basis INTEGER NOT NULL, points BLOB NOT NULL)""",
        "CREATE INDEX points_of_life ON points (monitor, device, life)",
        """CREATE TABLE finished_lives (
            id INTEGER PRIMARY KEY, monitor TEXT NOT NULL, device TEXT NOT NULL, life INTEGER NOT NULL,
            failed INTEGER NOT NULL, end_time REAL, end_age REAL, UNIQUE (monitor, device, life))""",
        "CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, "
        "payload BLOB NOT NULL)",
        """CREATE TABLE firing (
            monitor TEXT NOT NULL, device TEXT NOT NULL, name TEXT NOT NULL, payload BLOB NOT NULL,
            PRIMARY KEY (monitor, device, name))""",
    ),
    (
        "ALTER TABLE outbox ADD COLUMN output TEXT NOT NULL DEFAULT 'mqtt'",
        "CREATE TABLE checksums (name TEXT PRIMARY KEY, total INTEGER NOT NULL) WITHOUT ROWID",
    ),
    (
        # The stage is 2 once the life has ended, 1 once an alert has proved false, and 0 before.
        """CREATE TABLE track_record (
            id INTEGER PRIMARY KEY, monitor TEXT NOT NULL, device TEXT NOT NULL, life INTEGER NOT NULL,
            stage INTEGER NOT NULL, record BLOB NOT NULL, UNIQUE (monitor, device, life))""",
        "CREATE INDEX track_record_by_stage ON track_record (monitor, stage)",
        """CREATE TABLE learning (
            id INTEGER PRIMARY KEY, monitor TEXT NOT NULL, setup TEXT NOT NULL, state BLOB NOT NULL,
            UNIQUE (monitor, setup))""",
        # Nothing says which models an older journal was written under.
        "INSERT INTO meta SELECT 'models', CAST('{}' AS BLOB) WHERE EXISTS (SELECT 1 FROM journal)",
    ),
    (
        """CREATE TABLE device_log (
            id INTEGER PRIMARY KEY, monitor TEXT NOT NULL, device TEXT NOT NULL, entry BLOB NOT NULL)""",
        "CREATE INDEX device_log_of_device ON device_log (monitor, device)",
    ),
    (
        # In JSON: at most how many rows the monitor has, and the numbers of the pages that are in force.
        # From this format on there is also `journal_file`, and pages and points may be `compact`.
        "ALTER TABLE layouts ADD COLUMN pages BLOB",
        """UPDATE layouts SET pages = (
            SELECT CAST('[' || (128 * count(*)) || ',[' || ifnull(group_concat(number), '') || ']]' AS BLOB)
            FROM pages WHERE pages.monitor = layouts.monitor)""",
    ),
)
"""Entry `n` takes format version `n` to `n + 1`. A released entry never changes: add one, and a fixture."""


class DamagedError(Exception):
    """Something stored does not read back as it was written."""


class _InterruptedError(InputError):
    """A write was cut short before the database had a write-ahead log."""


def lock_folder(folder: Path) -> BinaryIO:
    """Claim the state folder for as long as the returned file stays open; a dying process lets go."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = open(folder / "lock", "ab", opener=_open_private)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot write in the state folder {folder}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(
            f"another lifeleft is already using the state in {folder}; stop it, "
            "or give this one its own [state] dir"
        ) from None
    return lock


def _open_private(path: str | Path, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _about_access(path: Path) -> str:
    """A backup that root has put in place is the usual cause."""
    for file in (path, Path(f"{path}-wal"), Path(f"{path}-shm")):
        with contextlib.suppress(OSError):
            if (owner := file.stat().st_uid) != (user := os.geteuid()) and not os.access(file, os.W_OK):
                return (
                    f". {file.name} belongs to {_user_name(owner)}, and this runs as {_user_name(user)}; "
                    f"if that is the agent's user, run: chown {_user_name(user)} {file}"
                )
    return ""


def _user_name(number: int) -> str:
    try:
        return pwd.getpwuid(number).pw_name
    except KeyError:
        return str(number)


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to read the database into a message for its owner."""
    try:
        yield
    except (sqlite3.Error, DamagedError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise InputError(f"cannot use the state database {path}: {error}{_about_access(path)}") from None
        raise InputError(
            f"the state database {path} is damaged ({error}). It has been left as it is. "
            f"Move {path.name}* aside, then put a backup in its place or start afresh"
        ) from None


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Safe beside a running agent."""
    if not path.is_file():
        raise InputError(f"there is no state at {path}; has the agent run with this config?")
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, isolation_level=None)
    try:
        _version(connection, path)
    except BaseException as error:
        connection.close()
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_READONLY_ROLLBACK:
            raise _InterruptedError(f"the agent was killed while it set up {path}; start it again") from None
        raise
    return connection


def check_structure(connection: sqlite3.Connection) -> None:
    # Unlike quick_check, this compares each index with its table. A damaged index hides rows.
    (result,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    if result != "ok":
        raise DamagedError(result.rpartition("\n")[2])


def check_whole(connection: sqlite3.Connection, path: Path) -> None:
    """After this a row can be trusted. The journal and the pages are checked as they are read."""
    with transaction(connection):  # one view of it, beside a running agent
        version = _version(connection, path)
        check_structure(connection)
        if version == 1 and (table := format_1.first_unreadable(connection)):
            raise DamagedError(f'a row of the table "{table}" is unreadable')
        if version > 1 and (table := checksums.first_mismatch(connection)):
            raise DamagedError(f'the table "{table}" does not match its checksum')


def _check_before_writing(path: Path) -> None:
    """Read-only: closing a writable connection would fold the log into a damaged file."""
    try:
        reader = open_for_reading(path)
    except _InterruptedError:
        # The switch to a write-ahead log left a rollback journal, which only a writer can roll back.
        reader = sqlite3.connect(path, isolation_level=None)
    with contextlib.closing(reader):
        check_whole(reader, path)


def is_backup(path: Path) -> bool:
    """Whether no agent has opened this copy yet: its header says that it has no write-ahead log."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(20)[18:] == b"\1\1"
    return False


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create or migrate the database. The caller holds the folder's lock."""
    if advice := _about_access(path):  # SQLite would open it read-only, and fail only at the first commit
        raise InputError(f"cannot write the state database {path}{advice}")
    if path.exists():
        _check_before_writing(path)
    else:
        os.close(_open_private(path, os.O_CREAT | os.O_WRONLY))
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA journal_size_limit = 16777216")
    connection.execute("PRAGMA wal_autocheckpoint = 256")  # a checkpoint holds up the commit that causes it
    # Debian's SQLite would otherwise overwrite each deleted journal entry with zeros.
    connection.execute("PRAGMA secure_delete = OFF")
    connection.execute("PRAGMA temp_store = MEMORY")  # there may be no other folder to write in
    migrate(connection, path)
    return connection


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Bring a checked database to today's format, in one transaction, and make it ready for writing."""
    if migrations := MIGRATIONS[_version(connection, path) :]:
        with transaction(connection):
            for statement in itertools.chain(*migrations):
                connection.execute(statement)
            checksums.write_all(connection)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
    checksums.keep_up_to_date(connection)


def _version(connection: sqlite3.Connection, path: Path) -> int:
    try:
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    except UnicodeDecodeError:  # SQLite's message quotes the damaged text
        raise DamagedError("its schema is unreadable") from None
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if tables and application != _APPLICATION_ID:
        raise InputError(f"{path} is a database, but not lifeleft's; choose another [state] dir")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} is in state format {version}, and this lifeleft reads up to {len(MIGRATIONS)}; "
            "upgrade it"
        )
    return version


def read_meta(connection: sqlite3.Connection, key: str) -> bytes | None:
    row = connection.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
    return None if row is None else bytes(row[0])


@contextlib.contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN")
    try:
        yield
        connection.execute("COMMIT")
    except BaseException:
        if connection.in_transaction:
            connection.execute("ROLLBACK")
        raise


def copy_whole(source: sqlite3.Connection, path: Path, target: sqlite3.Connection) -> None:
    """The database with its journal's file, as they were at one moment, into `target` alone."""
    if _version(source, path) < _FIRST_WITH_JOURNAL_FILE:
        source.backup(target)
        return
    while True:
        with transaction(source), contextlib.closing(open_for_reading(path)) as latest:
            token = journal_file.token_in(source)
            entries = list(journal_file.read(path, token))
            if journal_file.token_in(latest) == token:  # or a snapshot has let the file be written again
                missing = [each for each in journal_file.merged(source, entries) if each.end]
                source.backup(target)
                break
    checksums.keep_up_to_date(target)
    with transaction(target):
        for entry in missing:
            journal_file.insert(target, entry.number, entry.content)
        target.execute("DELETE FROM meta WHERE key = ?", (journal_file.TOKEN_KEY,))


def back_up(path: Path, copy: Path) -> None:
    """Write a consistent, private, single-file copy, whether or not an agent is running."""
    draft = copy.with_name(f".{copy.name}.{os.getpid()}")
    try:
        os.close(_open_private(draft, os.O_CREAT | os.O_WRONLY | os.O_EXCL))
    except OSError as error:
        raise InputError(f"cannot write {copy}: {error.strerror}") from None
    try:
        with explained(path), contextlib.closing(open_for_reading(path)) as source:
            check_whole(source, path)
            try:  # the source has just been read whole, so a failure here is the target's
                with contextlib.closing(sqlite3.connect(draft, isolation_level=None)) as target:
                    copy_whole(source, path, target)
                    target.execute("PRAGMA journal_mode = DELETE")
                draft.replace(copy)
            except (sqlite3.OperationalError, OSError) as error:
                raise InputError(
                    f"cannot write {copy}: {getattr(error, 'strerror', error)}; is there room for it? "
                    "The state itself is unharmed"
                ) from None
    finally:
        for ending in ("", "-journal", "-wal", "-shm"):
            Path(f"{draft}{ending}").unlink(missing_ok=True)
