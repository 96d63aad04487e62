"""A checksum for each table, since SQLite checks its own structure but not what a row holds.

It is the sum of the rows' CRCs, so triggers keep it up to date without reading the other rows, and code that
writes a table need not know of it. Its definition is part of the state format.
"""

import sqlite3
import zlib
from collections.abc import Sequence

_SCHEMA = "sqlite_master"
# A journal entry and a page carry their own, which costs a commit no second write.
_LEFT_OUT = ("checksums", "journal", "pages")
_IN_BULK = "points"  # a trigger would double the cost of its many new rows, so they come by `insert_points`


def _tables(connection: sqlite3.Connection) -> list[str]:
    found = connection.execute(
        f"SELECT name FROM {_SCHEMA} WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
    )
    return [name for (name,) in found if name not in _LEFT_OUT]


def _of_row(connection: sqlite3.Connection, table: str, row: str) -> str:
    """An SQL expression for the CRC of each value's type and bytes."""
    parts = []
    for _, column, declared, *_ in connection.execute(f"PRAGMA table_info({table})").fetchall():
        # SQLite's own text for a float differs between its versions.
        value = f"repr({row}.{column})" if declared == "REAL" else f"ifnull({row}.{column}, '')"
        parts.append(f"typeof({row}.{column}) || {value}")
    return f"crc32(CAST({' || '.join(parts)} AS BLOB))"


def _total(connection: sqlite3.Connection, table: str) -> int:
    if table == _SCHEMA:
        query = f"SELECT sum(crc32(CAST(sql AS BLOB))) FROM {table} WHERE name NOT GLOB 'sqlite_*'"
    else:
        query = f"SELECT sum({_of_row(connection, table, table)}) FROM {table}"
    return connection.execute(query).fetchone()[0] or 0


def _add_functions(connection: sqlite3.Connection) -> None:
    connection.create_function("crc32", 1, zlib.crc32, deterministic=True)
    connection.create_function("repr", 1, repr, deterministic=True)


def write_all(connection: sqlite3.Connection) -> None:
    """Inside a migration's transaction."""
    _add_functions(connection)
    totals = [(table, _total(connection, table)) for table in (_SCHEMA, *_tables(connection))]
    connection.executemany("REPLACE INTO checksums VALUES (?, ?)", totals)


def keep_up_to_date(connection: sqlite3.Connection) -> None:
    """For as long as this connection is open."""
    _add_functions(connection)
    connection.execute("PRAGMA recursive_triggers = ON")  # or REPLACE would delete without a trigger
    for table in _tables(connection):
        added, removed = f"+ {_of_row(connection, table, 'new')}", f"- {_of_row(connection, table, 'old')}"
        changes = {"INSERT": added, "DELETE": removed, "UPDATE": added + removed}
        if table == _IN_BULK:
            del changes["INSERT"]
        for action, change in changes.items():
            connection.execute(
                f"CREATE TEMP TRIGGER IF NOT EXISTS {table}_{action} AFTER {action} ON main.{table} "
                f"BEGIN UPDATE checksums SET total = total {change} WHERE name = '{table}'; END"
            )


def insert_points(connection: sqlite3.Connection, rows: Sequence[tuple[str, str, int, int, bytes]]) -> None:
    """Inside a transaction. This works out the same CRC as `_of_row`."""
    (first,) = connection.execute(f"SELECT ifnull(max(id), 0) + 1 FROM {_IN_BULK}").fetchone()
    connection.executemany(f"INSERT INTO {_IN_BULK} VALUES (NULL, ?, ?, ?, ?, ?)", rows)
    total = sum(
        zlib.crc32(
            blob,
            zlib.crc32(f"integer{number}text{monitor}text{device}integer{life}integer{basis}blob".encode()),
        )
        for number, (monitor, device, life, basis, blob) in enumerate(rows, first)
    )
    connection.execute("UPDATE checksums SET total = total + ? WHERE name = ?", (total, _IN_BULK))


def first_mismatch(connection: sqlite3.Connection) -> str | None:
    """The name of a table that is not as it was written."""
    _add_functions(connection)
    stored = dict(connection.execute("SELECT name, total FROM checksums"))
    tables = _SCHEMA, *_tables(connection)
    return next((table for table in tables if _total(connection, table) != stored.get(table)), None)
