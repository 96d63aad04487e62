"""The inputs since the last snapshot. One appended row a batch costs far less than a row a device."""

import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lifeleft.engine.inputs import Announced, ClockJump, Event, Input, Offline, Readings, Rebuild, Tick
from lifeleft.engine.table import Column
from lifeleft.store.blobs import pack, unpack, verified
from lifeleft.store.receipts import Receipt

_PLAIN: dict[str, Any] = {
    "event": Event,
    "tick": Tick,
    "clock_jump": ClockJump,
    "offline": Offline,
    "rebuild": Rebuild,
    "announced": Announced,
}
_LATER_PARTS: list[Any] = [[], False, None]  # of readings; format 1 has only devices and fields
_NAMES = {kind: name for name, kind in _PLAIN.items()}


def append(connection: sqlite3.Connection, inputs: Sequence[Input], receipt: Receipt) -> int:
    """Return the size of the entry."""
    items: list[tuple[str, object]] = []
    arrays: list[Column] = [receipt.fingerprints]
    for given in inputs:
        if isinstance(given, Readings):
            ahead = [] if given.ahead is None else given.ahead.nonzero()[0].tolist()
            items.append(("readings", (given.devices, given.fields, ahead, given.historical, given.monitors)))
            arrays += [given.stamps, given.arrivals, given.values]
        else:
            items.append((_NAMES[type(given)], tuple(given)))
    entry = pack({"inputs": items, "messages": receipt.messages}, arrays)
    connection.execute("INSERT INTO journal (entry, checksum) VALUES (?, ?)", (entry, zlib.crc32(entry)))
    return len(entry)


def read(connection: sqlite3.Connection) -> Iterator[tuple[list[Input], Receipt]]:
    for entry, checksum in connection.execute("SELECT entry, checksum FROM journal ORDER BY id"):
        header, arrays = unpack(verified(entry, checksum, "a journal entry"))
        following = (np.array(array) for array in arrays)
        receipt = Receipt(header["messages"], next(following))
        inputs: list[Input] = []
        for name, parts in header["inputs"]:
            if name == "readings":
                devices, fields, ahead, historical, monitors = parts + _LATER_PARTS[len(parts) - 2 :]
                readings = Readings(devices, next(following), next(following), fields, next(following))
                marked = np.isin(np.arange(len(devices)), ahead) if ahead else None
                readings = readings._replace(ahead=marked, monitors=monitors)
                inputs.append(readings._replace(whole=historical, historical=historical))
            else:
                inputs.append(_PLAIN[name](*parts))
        yield inputs, receipt


def clear(connection: sqlite3.Connection) -> None:
    connection.execute("DELETE FROM journal")
