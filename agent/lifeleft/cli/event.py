"""`lifeleft event`."""

import contextlib
import getpass
from typing import Annotated, Literal

import typer

from lifeleft.cli.console import tell
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

Kind = Literal["replaced", "failed", "forget", "acknowledged"]


def command(
    kind: Annotated[Kind, typer.Argument(metavar="EVENT", help="replaced, failed, forget or acknowledged.")],
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="Its id, or its name in the asset list.")],
    monitor: Annotated[
        str | None,
        typer.Option("--monitor", "-m", help="Needed if several monitors could follow the device."),
    ] = None,
    moment: Annotated[
        str | None,
        typer.Option("--time", metavar="ISO", help="When it happened, if not now. UTC unless it has a zone."),
    ] = None,
    age: Annotated[
        float | None,
        typer.Option(min=0, help="The age that the new part already has, or the age at failure."),
    ] = None,
    alert: Annotated[str | None, typer.Option(metavar="NAME", help="The alert that is acknowledged.")] = None,
    by: Annotated[
        str | None, typer.Option(metavar="WHO", help="Who acknowledges it.", show_default="the user")
    ] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="A note, such as a work order.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Shelve it until a date, or for a span like 14d.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Report through the broker that a part was replaced or failed, a device is gone, or an alert is seen."""
    from lifeleft.api.event import publish_event

    seen = {"alert": alert, "by": by, "note": note, "until": until}
    if kind != "acknowledged" and (given := [key for key, value in seen.items() if value is not None]):
        raise typer.BadParameter("it belongs to the event acknowledged", param_hint=f"--{given[0]}")
    if kind == "acknowledged":
        if alert is None:
            raise typer.BadParameter("name the alert, such as plan-work", param_hint="--alert")
        with contextlib.suppress(OSError, KeyError):  # a container's user may have no name
            seen["by"] = by or getpass.getuser()
    topic = publish_event(config, kind, device, monitor, moment, age, seen)
    tell(f"The broker has taken the event on {topic}; `lifeleft status` shows its effect.")
