"""The `lifeleft` command: the table of commands, and errors turned into one line and an exit status."""

import importlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from lifeleft.api.arguments import UsageError
from lifeleft.api.extras import missing_extra
from lifeleft.cli.console import progress
from lifeleft.cli.quick_start import tune_for_start
from lifeleft.errors import InputError
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import Spelling, Value, spelled

# Each is `command` in the module of the same name: a function, or a Typer of subcommands.
COMMANDS = {
    "Get started": ("demo", "init", "check", "decode", "diagnose"),
    "Run": (
        "run",
        "status",
        "plan",
        "notify",
        "derate",
        "backfill",
        "event",
        "export",
        "backup",
        "rollback",
        "cluster",
    ),
    "Learn from history": ("fit", "predict", "evaluate"),
    "Feed a broker": ("simulate", "replay"),
}
_OPPOSITES = {"decimal_comma": "decimal_point", "day_first": "month_first", "cumulative": "no_cumulative"}


class Flags(Spelling):
    def option(self, name: str, value: Value) -> str:
        if isinstance(value, list):
            return " ".join(self.option(name, each) for each in value)
        flag = "--" + (_OPPOSITES[name] if value is False else name).replace("_", "-")
        return flag if value is None or isinstance(value, bool) else f"{flag} {value}"

    def command(self, name: str) -> str:
        return f"`lifeleft {name}`"


@contextmanager
def _in_command_line_terms() -> Iterator[None]:
    try:
        with spelled(Flags()):
            yield
    except UsageError as error:
        raise typer.BadParameter(str(error), param_hint=error.about) from None


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"lifeleft {version('lifeleft')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Tell how much life each machine has left, and how sure that is."""


def build_app(only: str | None = None) -> typer.Typer:
    """The whole command line, or just the command `only`, so that the agent loads no other."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    table = [(name, panel) for panel, names in COMMANDS.items() for name in names]
    for name, panel in [entry for entry in table if entry[0] == only] or table:
        command = importlib.import_module(f"lifeleft.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(_in_command_line_terms()(command))
    return app


def main() -> None:
    """Exit 0 on success, 1 on bad input and 2 on bad usage."""
    tune_for_start()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with progress():
            build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="lifeleft")
    except (InputError, ModelError) as error:
        sys.exit(f"lifeleft: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"lifeleft: {where}{error.strerror or error}")
    except Exception as error:
        if advice := missing_extra(error):
            sys.exit(f"lifeleft: {advice}")
        if os.environ.get("LIFELEFT_DEBUG"):
            raise
        sys.exit(
            f"lifeleft: internal error: {error!r}. Set LIFELEFT_DEBUG=1 for the traceback, and report it."
        )
