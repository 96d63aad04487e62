"""Options that several commands share."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, TextIO

import typer

from lifeleft.cli.console import results

ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", envvar="LIFELEFT_CONFIG", metavar="FILE", help="The config file.")
]
DEFAULT_CONFIG = Path("lifeleft.toml")
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


def open_output(path: Path | None) -> AbstractContextManager[TextIO]:
    """The file to write, or else standard output."""
    return path.open("w", encoding="utf-8", newline="") if path else nullcontext(results())
