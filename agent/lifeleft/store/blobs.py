"""The one binary format of the store: a JSON header, then the bytes of the arrays that it describes."""

import functools
import json
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from lifeleft.engine.table import Column, as_bytes
from lifeleft.store.database import DamagedError

_LENGTH = struct.Struct("<I")


def pack(header: object, arrays: Sequence[Column]) -> bytes:
    described = to_json([header, [(_describe(array.dtype), array.shape) for array in arrays]])
    return b"".join(
        [_LENGTH.pack(len(described)), described, *(as_bytes(array).tobytes() for array in arrays)]
    )


def unpack(blob: bytes) -> tuple[Any, list[Column]]:
    """The arrays are read-only views of the blob."""
    offset = _LENGTH.size + _LENGTH.unpack_from(blob)[0]
    header, descriptions = json.loads(blob[_LENGTH.size : offset])
    arrays = []
    for kind, shape in descriptions:
        arrays.append(np.frombuffer(blob, np.dtype(kind), math.prod(shape), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return header, arrays


@functools.cache
def _describe(kind: np.dtype[Any]) -> object:
    if kind.fields is None:
        return kind.str
    return {
        "names": list(kind.fields),
        "formats": [field[0].str for field in kind.fields.values()],
        "offsets": [field[1] for field in kind.fields.values()],
        "itemsize": kind.itemsize,
    }


def verified(blob: bytes, checksum: int, what: str) -> bytes:
    """SQLite checks its own structure, but not what a row holds."""
    if not isinstance(blob, bytes) or zlib.crc32(blob) != checksum:
        raise DamagedError(f"{what} does not match its checksum")
    return blob
