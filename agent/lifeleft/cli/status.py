"""`lifeleft status`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from lifeleft.cli.console import results
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

_MAX_LISTED = 10_000


def command(
    context: typer.Context,
    config: ConfigFile = DEFAULT_CONFIG,
    url: Annotated[
        str | None,
        typer.Option(metavar="http://HOST:PORT", help="The agent, if not the one that the config describes."),
    ] = None,
    matching: Annotated[
        str, typer.Option("--filter", metavar="TEXT", help="Only devices with this in their name or monitor.")
    ] = "",
    limit: Annotated[
        int | None,
        typer.Option(min=0, max=_MAX_LISTED, metavar="N", help="Devices to list: 20, or all with --json."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the agent's HTTP token, if it has one.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority to trust for an https address.")
    ] = None,
) -> None:
    """Ask a running agent for its health, its most urgent devices, and what it rejected."""
    from lifeleft.api.status import fetch_status, locate
    from lifeleft.cli.status_tables import print_status
    from lifeleft.config.load import load_config

    # A config that only happens to be in this folder must not give its token to another address.
    source = context.get_parameter_source("config")
    origin = source.name if source else "DEFAULT"
    wanted = origin == "COMMANDLINE" or (url is None and (origin != "DEFAULT" or config.exists()))
    target = locate(load_config(config).http if wanted else None, url, token_file, ca_file)
    status = fetch_status(target, (_MAX_LISTED if as_json else 20) if limit is None else limit, matching)
    if as_json:
        print(json.dumps(status, indent=2), file=results())
    else:
        print_status(status, target.url, results())
