"""`lifeleft status`."""

import json
from typing import Annotated

import typer

from lifeleft.cli.agent_options import AgentUrl, CaFile, TokenFile, find_agent
from lifeleft.cli.console import results
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

_MAX_LISTED = 10_000


def command(
    context: typer.Context,
    config: ConfigFile = DEFAULT_CONFIG,
    url: AgentUrl = None,
    matching: Annotated[
        str, typer.Option("--filter", metavar="TEXT", help="Only devices with this in their name or monitor.")
    ] = "",
    limit: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=_MAX_LISTED,
            metavar="N",
            help="How many devices to list. Default: 20, or 10,000 with --json.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Ask a running agent for its health, its most urgent devices, and what it rejected."""
    from lifeleft.api.status import fetch_status
    from lifeleft.cli.status_tables import print_status

    target = find_agent(context, config, url, token_file, ca_file)
    status = fetch_status(target, (_MAX_LISTED if as_json else 20) if limit is None else limit, matching)
    if as_json:
        print(json.dumps(status, indent=2), file=results())
    else:
        print_status(status, target.url, results())
