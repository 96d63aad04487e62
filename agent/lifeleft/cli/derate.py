"""`lifeleft derate`."""

import json
from typing import Annotated

import typer

from lifeleft.cli.agent_options import AgentUrl, CaFile, TokenFile, find_agent
from lifeleft.cli.console import results
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile
from lifeleft_filters.core.phrases import printable


def command(
    context: typer.Context,
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="Its name.")],
    until: Annotated[
        str, typer.Option(metavar="WHEN", help="A date, a span like 30d, or a number in the age unit.")
    ],
    chance: Annotated[
        str, typer.Option(metavar="PERCENT", help="The least probability that it lasts.")
    ] = "90",
    monitor: Annotated[
        str,
        typer.Option(
            "--monitor",
            "-m",
            metavar="NAME",
            help="Needed if several monitors with a stress follow the device.",
        ),
    ] = "",
    config: ConfigFile = DEFAULT_CONFIG,
    url: AgentUrl = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of sentences.")] = False,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Ask a running agent for the highest load at which a device will last until a date."""
    from lifeleft.api.status import fetch_derating

    found = fetch_derating(
        find_agent(context, config, url, token_file, ca_file), device, monitor, until, chance
    )
    lines = dict.fromkeys(printable(each["summary"]) for each in found["stresses"])
    print(json.dumps(found, indent=2) if as_json else "\n".join(lines), file=results())
