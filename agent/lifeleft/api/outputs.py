"""The files that a command is about to write."""

from pathlib import Path

from lifeleft.errors import InputError
from lifeleft_filters.core.spelling import option


def check_output(path: Path, key: str, *inputs: object) -> None:
    """Reject before the work what would fail after it, or would overwrite what it reads."""
    given = option(key, str(path))
    if path.is_dir():
        raise InputError(f"{given} is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{given}: there is no folder {path.parent}")
    files = [each for each in inputs if isinstance(each, Path) and each.exists()]
    if path.is_file() and any(map(path.samefile, files)):
        raise InputError(f"{given} would overwrite a file that this command reads; name another")
