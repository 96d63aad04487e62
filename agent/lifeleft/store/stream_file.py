"""A stream in one file: a mark, a checksum, and then its model, rows and kept readings. It holds no code."""

import json
import struct
import zlib

from lifeleft.engine.migration import Page
from lifeleft.engine.stream import Saved
from lifeleft.errors import InputError
from lifeleft.store.blobs import pack, unpack
from lifeleft.store.snapshots import decode_layout, encode_layout
from lifeleft_filters.model import Model
from lifeleft_filters.stressed_model import model_from_document

VERSION = 1
_MARK = b"lifeleft stream\n"
_HEAD = struct.Struct("<II")  # the version, and the checksum of what follows


def encode_stream(model: Model, saved: Saved) -> bytes:
    header = {
        "model": json.dumps(model.to_document()),
        "layout": encode_layout(saved.layout).decode(),
        "names": saved.page.names,
        "columns": list(saved.page.columns),
    }
    body = zlib.compress(pack(header, [*saved.page.columns.values(), *saved.kept]))
    return _MARK + _HEAD.pack(VERSION, zlib.crc32(body)) + body


def decode_stream(raw: bytes, source: str) -> tuple[Model, Saved]:
    body = raw[len(_MARK) + _HEAD.size :]
    if not raw.startswith(_MARK) or not body:
        raise InputError(f"{source} is not a saved stream")
    version, checksum = _HEAD.unpack_from(raw, len(_MARK))
    if version > VERSION:
        raise InputError(
            f"{source} has version {version}, but this lifeleft reads up to {VERSION}; upgrade it"
        )
    if zlib.crc32(body) != checksum:
        raise InputError(f"{source} is cut short or damaged")
    header, arrays = unpack(zlib.decompress(body))
    page = Page(header["names"], dict(zip(header["columns"], arrays, strict=False)))
    kept = [each.copy() for each in arrays[len(page.columns) :]]
    return model_from_document(json.loads(header["model"])), Saved(
        decode_layout(header["layout"].encode()), page, kept
    )
