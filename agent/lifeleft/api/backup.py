"""A copy of the state in one file."""

from pathlib import Path

from lifeleft.config.load import load_config
from lifeleft.errors import InputError
from lifeleft.store.database import FILE_NAME, back_up


def back_up_state(config: Path, out: Path, force: bool) -> Path:
    """Returns the database that was copied."""
    path = load_config(config).state.dir / FILE_NAME
    if out.is_dir() or out.resolve().is_relative_to(path.parent.resolve()):
        raise InputError(f"--out {out} should name a file outside the state folder")
    if out.exists() and not force:
        raise InputError(f"{out} exists; choose another name, or pass --force")
    back_up(path, out)
    return path
