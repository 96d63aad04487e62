"""From bytes to text: what config files, histories and payloads share."""

import codecs
import json
from pathlib import Path

from lifeleft.errors import InputError

WINDOWS_FALLBACK = "lifeleft.windows-1252"
"""A codec error handler that reads any byte that is not UTF-8 as Windows-1252."""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WINDOWS_FALLBACK, _as_windows)


def wide_encoding(raw: bytes) -> str | None:
    """With a byte-order mark, "utf-16" or "utf-32". Without one, such as "utf-16-le", by the first zeros."""
    encoding = json.detect_encoding(raw)
    return None if encoding.startswith("utf-8") else encoding


def read_text(path: Path, what: str) -> str:
    """The file's text with plain line ends, whether it is UTF-8, UTF-16 or Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    encoding = wide_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} starts as {encoding} but is not ({error.reason}); save it as UTF-8"
            ) from None
        text = raw.decode("utf-8-sig", WINDOWS_FALLBACK)
        line = raw.count(b"\n", 0, error.start) + 1
        import logging  # slow to import, and every command reads a config

        logging.getLogger(__name__).warning(
            "%s, line %d, is not UTF-8, so it was read as Windows-1252; save it as UTF-8", path, line
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
