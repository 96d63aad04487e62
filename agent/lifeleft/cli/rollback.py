"""`lifeleft rollback`."""

from typing import Annotated

import typer

from lifeleft.cli.console import tell
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile


def command(
    monitor: Annotated[
        str | None, typer.Option("--monitor", "-m", help="Needed if several monitors learn.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Go back to the model that a monitor had before its last learnt one. The agent may be running."""
    from lifeleft.api.rollback import roll_back

    tell(roll_back(config, monitor))
