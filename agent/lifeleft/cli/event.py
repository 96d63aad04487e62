"""`lifeleft event`."""

from typing import Annotated, Literal

import typer

from lifeleft.cli.console import tell
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

Kind = Literal["replaced", "failed", "forget"]


def command(
    kind: Annotated[Kind, typer.Argument(metavar="EVENT", help="replaced, failed or forget.")],
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="The device's name.")],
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
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Report maintenance through the broker: a part was replaced or failed, or a device is gone for good."""
    from lifeleft.api.event import publish_event

    topic = publish_event(config, kind, device, monitor, moment, age)
    tell(f"The broker has taken the event on {topic}; `lifeleft status` shows its effect.")
