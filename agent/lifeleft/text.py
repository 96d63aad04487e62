"""Text files as editors save them."""

import codecs
import logging
import re
from pathlib import Path

from lifeleft.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_STRAY = re.compile("[\udc80-\udcff]")  # how Python keeps a byte that is not UTF-8


def _as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_text(path: Path, what: str) -> str:
    """The file's text with plain line ends, whether it is UTF-8, UTF-16 or Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} starts as {encoding} but is not ({error.reason}); save it as UTF-8"
            ) from None
        text = _STRAY.sub(_as_windows, raw.decode("utf-8-sig", errors="surrogateescape"))
        line = raw.count(b"\n", 0, error.start) + 1
        log.warning("%s, line %d, is not UTF-8, so it was read as Windows-1252; save it as UTF-8", path, line)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
