"""Most tables of format 1 have no checksum. Before a migration adds one, their rows must at least parse."""

import json
import sqlite3
from collections.abc import Callable
from datetime import datetime


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _alert(monitor: str, device: str, name: str, payload: bytes) -> None:
    alert = json.loads(payload)
    _require((alert["monitor"], alert["device"], alert["name"]) == (monitor, device, name))
    _require(alert["id"] and alert["summary"] and alert["severity"] and alert["state"] == "firing")
    datetime.fromisoformat(alert["time"])


def _message(topic: str, payload: bytes) -> None:
    _require(topic and not {"+", "#"} & set(topic) and min(topic) >= " ")
    json.loads(payload or b"null")


def _meta(key: str, value: bytes) -> None:
    if key == "client_id":
        _require(value.decode().isprintable())
    elif key == "receipts":
        length = 4 + int.from_bytes(value[:4], "little")
        batches, [(kind, [size])] = json.loads(value[4:length])
        _require(kind == "<i8" and length + 8 * size == len(value) and sum(n for _, n in batches) == size)
    else:
        json.loads(value or b"null")


def _points(basis: bytes, size: int) -> None:
    inputs, _ = json.loads(basis)
    _require(size and size % (8 * (3 + len(inputs))) == 0)


def _finished(*ends: float | None) -> None:
    _require(all(isinstance(end, float | None) for end in ends))


_CHECKS: dict[str, tuple[str, Callable[..., None]]] = {
    "firing": ("monitor, device, name, payload FROM firing", _alert),
    "outbox": ("topic, payload FROM outbox", _message),
    "meta": ("key, value FROM meta", _meta),
    "points": (
        "DISTINCT bases.basis, (typeof(points) = 'blob') * length(points) "
        "FROM points LEFT JOIN bases ON bases.id = points.basis",
        _points,
    ),
    "finished_lives": ("end_time, end_age FROM finished_lives", _finished),
}


def first_unreadable(connection: sqlite3.Connection) -> str | None:
    """The name of a table with a row that the agent cannot have written."""
    for table, (selection, check) in _CHECKS.items():
        try:
            for row in connection.execute(f"SELECT {selection}"):
                check(*row)
        except (ValueError, TypeError, LookupError, AttributeError):
            return table
    return None
