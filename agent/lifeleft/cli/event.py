"""`lifeleft event`."""

import json
import time
from enum import StrEnum
from typing import Annotated

import typer

from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile
from lifeleft.errors import InputError


class Kind(StrEnum):
    REPLACED = "replaced"
    FAILED = "failed"
    FORGET = "forget"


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
    from lifeleft.config.load import load_config
    from lifeleft.mqtt.connection import Publisher
    from lifeleft.mqtt.topics import Topics
    from lifeleft.service.events import read_event
    from lifeleft.sources.decoded import Rejection

    settings = load_config(config)
    if not settings.mqtt.events:
        raise InputError(f"{config} has [mqtt] events = false, so the agent would not hear this")
    names = [each.name for each in settings.monitors if each.follows(device) and monitor in (None, each.name)]
    if len(names) != 1:
        known = ", ".join(names or [each.name for each in settings.monitors])
        problem = (
            "several monitors could follow"
            if names
            else f"no monitor {f'named {monitor} ' if monitor else ''}follows"
        )
        raise InputError(f"{problem} {device!r}; choose one with --monitor: {known}")
    given = {"event": kind.value, "time": moment, "age": age}
    payload = json.dumps({key: value for key, value in given.items() if value is not None}).encode()
    if isinstance(event := read_event(names[0], device, payload, time.time(), retained=False), Rejection):
        raise InputError(event.detail)
    topic = Topics(settings.mqtt.prefix).event(names[0], device)
    with Publisher(settings.mqtt) as publisher:
        publisher.publish(topic, payload)
    typer.echo(f"The broker has taken the event on {topic}; `lifeleft status` shows its effect.", err=True)
