"""`lifeleft demo`."""

from typing import Annotated

import typer


def command(
    seconds: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Stop after the plant has run this long.")
    ] = None,
) -> None:
    """See it work: a broker, a simulated plant and the real agent, on this machine alone."""
    from lifeleft.demo.run import run_demo

    run_demo(seconds)
