"""The options by which a command finds a running agent."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from lifeleft.api.status import Target

AgentUrl = Annotated[
    str | None,
    typer.Option(metavar="http://HOST:PORT", help="The agent, if not the one that the config describes."),
]
TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the agent's HTTP token, if it has one.")
]
CaFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The authority to trust for an https address.")
]


def find_agent(
    context: typer.Context, config: Path, url: str | None, token_file: Path | None, ca_file: Path | None
) -> "Target":
    from lifeleft.api.status import locate
    from lifeleft.config.load import load_config

    # A config that only happens to be in this folder must not give its token to another address.
    source = context.get_parameter_source("config")
    origin = source.name if source else "DEFAULT"
    wanted = origin == "COMMANDLINE" or (url is None and (origin != "DEFAULT" or config.exists()))
    return locate(load_config(config).http if wanted else None, url, token_file, ca_file)
