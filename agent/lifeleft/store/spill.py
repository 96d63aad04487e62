"""A temporary file for the kept readings that a large plant gathers between two snapshots.

It is never synced and has no name, since the journal has the same readings.
"""

import os
import tempfile
import zlib
from pathlib import Path

import numpy as np

from lifeleft.engine.recent import Reader, in_memory
from lifeleft.store.database import DamagedError
from lifeleft_filters.core.arrays import Floats

_BLOCK = 256  # records under one checksum


class _Spilled:
    def __init__(self, folder: Path, records: Floats) -> None:
        self._columns, self._block_bytes = records.shape[1], _BLOCK * records.strides[0]
        self._checksums = [
            zlib.crc32(records[at : at + _BLOCK].data) for at in range(0, len(records), _BLOCK)
        ]
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(records.data)
            file.flush()
            self._file = os.dup(file.fileno())

    def __call__(self, start: int, end: int) -> Floats:
        first, last, size = start // _BLOCK, (end - 1) // _BLOCK, self._block_bytes
        try:
            raw = memoryview(os.pread(self._file, (last + 1 - first) * size, first * size))
        except OSError as error:
            raise DamagedError(f"a temporary file beside it is unreadable: {error.strerror}") from None
        for at, checksum in enumerate(self._checksums[first : last + 1]):
            if zlib.crc32(raw[at * size : (at + 1) * size]) != checksum:
                raise DamagedError("a temporary file beside it does not match its checksum")
        return np.frombuffer(raw).reshape(-1, self._columns)[start - first * _BLOCK : end - first * _BLOCK]

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            os.close(self._file)


def spilled(folder: Path | None, records: Floats) -> Reader:
    """They stay in memory if there is no folder, or no room in it."""
    try:
        return _Spilled(folder, records) if folder and len(records) else in_memory(records)
    except OSError:
        return in_memory(records)
