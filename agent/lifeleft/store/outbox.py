"""Retained messages that must reach the broker, committed with the state that caused them."""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

AlertKey = tuple[str, str, str]
"""Monitor, device and the alert's name."""

_MOST_WAITING = 100_000


class OutboxMessage(NamedTuple):
    topic: str
    payload: bytes
    alert: AlertKey | None = None  # the alert whose state this tells
    firing: bool = False


class Outbox:
    """Also knows what was last said of each alert that is firing."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        (self.size,) = connection.execute("SELECT count(*) FROM outbox").fetchone()

    def write(self, letters: Iterable[OutboxMessage], delivered: Iterable[int]) -> int:
        """Inside a transaction. Return the size that the outbox has once that is through."""
        execute = self._connection.execute
        size: int = self.size
        size -= self._connection.executemany("DELETE FROM outbox WHERE id = ?", zip(delivered)).rowcount
        for topic, payload, alert, firing in letters:
            execute("INSERT INTO outbox (topic, payload) VALUES (?, ?)", (topic, payload))
            size += 1
            if alert and firing:
                execute("REPLACE INTO firing VALUES (?, ?, ?, ?)", (*alert, payload))
            elif alert:
                execute("DELETE FROM firing WHERE monitor = ? AND device = ? AND name = ?", alert)
        if size // _MOST_WAITING > self.size // _MOST_WAITING:
            # The broker has long been refusing them. The newest on each topic is all that it would retain.
            size -= execute(
                "DELETE FROM outbox WHERE id NOT IN (SELECT max(id) FROM outbox GROUP BY topic)"
            ).rowcount
        return size

    def waiting(self, after: int, most: int) -> list[tuple[int, str, bytes]]:
        """The id, topic and payload of the oldest letters with an id above `after`."""
        query = "SELECT id, topic, payload FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
        return self._connection.execute(query, (after, most)).fetchall()

    def firing(self, monitor: str | None = None, device: str | None = None) -> dict[AlertKey, bytes]:
        """The payloads of the alerts that are firing, for one device or for all."""
        query = "SELECT monitor, device, name, payload FROM firing"
        if monitor is not None:
            found = self._connection.execute(f"{query} WHERE monitor = ? AND device = ?", (monitor, device))
        else:
            found = self._connection.execute(query)
        return {(row[0], row[1], row[2]): row[3] for row in found}
