"""`lifeleft plan`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from lifeleft.api.outputs import check_output
from lifeleft.cli.agent_options import AgentUrl, CaFile, TokenFile, find_agent
from lifeleft.cli.console import results, tell
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

if TYPE_CHECKING:
    from lifeleft.outputs.plan.tables import Plan


def command(
    context: typer.Context,
    shutdown: Annotated[
        str, typer.Option(metavar="WHEN", help="The next shutdown: a date, or a span like 60d.")
    ] = "",
    span: Annotated[str, typer.Option(metavar="WHEN", help="How far ahead to count spares.")] = "90d",
    group: Annotated[str, typer.Option(metavar="NAME", help="Only this group of the asset list.")] = "",
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write a .csv, .xlsx or .ics file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the work as CSV.")] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    url: AgentUrl = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Ask a running agent for the work ahead: what to replace by when, and the spares that it takes."""
    from lifeleft.api.status import fetch_plan
    from lifeleft.outputs.plan.files import FORMATS

    if out:
        if out.suffix.lower() not in FORMATS:
            raise typer.BadParameter(f"its name should end in {', '.join(FORMATS)}", param_hint="--out")
        check_output(out, "out")
    plan = fetch_plan(find_agent(context, config, url, token_file, ca_file), shutdown, span, group)
    if out:
        out.write_bytes(FORMATS[out.suffix.lower()][0](plan))
        tell(f"Wrote {out}, with {len(plan['work']):,} job(s).")
    elif as_json or as_csv:
        results().write(json.dumps(plan, indent=2) + "\n" if as_json else FORMATS[".csv"][0](plan).decode())
    else:
        print_plan(plan, results())


def print_plan(plan: "Plan", stream: TextIO) -> None:
    from rich.console import Console

    from lifeleft.outputs.plan.terminal import renderable

    Console(file=stream, width=None if stream.isatty() else 100_000).print(renderable(plan))
