"""The inputs since the last snapshot. One appended entry a batch costs far less than a row a device."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifeleft.engine.inputs import Announced, ClockJump, Event, Input, Offline, Readings, Rebuild, Tick
from lifeleft.engine.table import Column
from lifeleft.store.blobs import pack, unpack, verified
from lifeleft.store.journal_file import Entry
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


def encode(inputs: Sequence[Input], receipt: Receipt) -> bytes:
    items: list[tuple[str, object]] = []
    arrays: list[Column] = [receipt.fingerprints]
    for given in inputs:
        if isinstance(given, Readings):
            ahead = [] if given.ahead is None else given.ahead.nonzero()[0].tolist()
            items.append(("readings", (given.devices, given.fields, ahead, given.historical, given.monitors)))
            arrays += [given.stamps, given.arrivals, given.values]
        else:
            items.append((_NAMES[type(given)], tuple(given)))
    return pack({"inputs": items, "messages": receipt.messages}, arrays)


def decode(entry: Entry) -> tuple[list[Input], Receipt]:
    header, arrays = unpack(
        entry.content if entry.end else verified(entry.content, entry.checksum, "a journal entry")
    )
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
    return inputs, receipt
