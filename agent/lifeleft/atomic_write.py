"""Replacing a file in one step, so that a reader or a crash never finds half of it."""

import os
from pathlib import Path

from lifeleft.errors import InputError


def replace_file(path: Path, content: bytes, what: str) -> None:
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(content)
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            with draft.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {what} to {path}: {error.strerror}") from None
