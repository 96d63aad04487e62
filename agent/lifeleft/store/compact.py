"""Smaller forms of the arrays that are written most. Each gives back every bit, and never changes."""

import zlib
from collections.abc import Sequence

import numpy as np

from lifeleft.engine.points import FIRST_INPUT, GAP_END, GAP_START, REACH, TIME
from lifeleft.engine.table import Column, as_bytes
from lifeleft_filters.core.arrays import Floats

_WORD = np.dtype("<u8")


def _words(rows: Column) -> Column:
    return as_bytes(rows).reshape(len(rows), -1).view(_WORD)


def without_constants(rows: Column) -> list[Column]:
    """The first row, which of its words differ in any other, and those words. Most of a row never varies."""
    if not rows.size:
        return [rows[:1], np.zeros(0, np.bool_), np.zeros((len(rows), 0), _WORD)]
    words = _words(rows)
    varies = np.bitwise_or.reduce(words, axis=0) != np.bitwise_and.reduce(words, axis=0)
    return [rows[:1], varies, words.take(varies.nonzero()[0], axis=1)]


def with_constants(parts: Sequence[Column]) -> Column:
    first, varies, varying = parts
    if not first.size:
        return np.zeros((len(varying), *first.shape[1:]), first.dtype)
    words = _words(first).repeat(len(varying), axis=0)
    words[:, varies] = varying
    return words.reshape(-1).view(first.dtype).reshape(len(varying), *first.shape[1:])


def compressed(points: Floats) -> bytes:
    """Ages and times become small differences, whose high bytes are then put together."""
    words = np.array(points.T, "<f8", order="C").view(_WORD)
    words[GAP_END] -= words[TIME]
    words[GAP_START, 1:] -= words[TIME, :-1]
    words[:REACH, 1:] -= words[:REACH, :-1].copy()
    planes = words[:FIRST_INPUT].view(np.uint8).reshape(FIRST_INPUT, -1, 8).transpose(0, 2, 1)
    return zlib.compress(planes.tobytes() + words[FIRST_INPUT:].tobytes(), 1)


def decompressed(blob: bytes, columns: int) -> Floats:
    words = np.frombuffer(zlib.decompress(blob), _WORD).reshape(columns, -1).copy()
    planes = words[:FIRST_INPUT].view(np.uint8).reshape(FIRST_INPUT, 8, -1).transpose(0, 2, 1)
    words[:FIRST_INPUT] = np.frombuffer(planes.tobytes(), _WORD).reshape(FIRST_INPUT, -1)
    words[:REACH] = words[:REACH].cumsum(axis=1)
    words[GAP_START, 1:] += words[TIME, :-1]
    words[GAP_END] += words[TIME]
    return np.ascontiguousarray(words.view("<f8").T)
