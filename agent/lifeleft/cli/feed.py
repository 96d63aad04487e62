"""Sending a history to a broker, as the devices would have."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.config_lines import toml_table
from lifeleft.cli.console import progress, results, tell
from lifeleft.cli.option_groups import positive

if TYPE_CHECKING:
    from lifeleft.config.network import Mqtt
    from lifeleft_filters.data.history import History

TIME_KEY = "ts"
_DEVICE_KEY = "device"


@dataclass(frozen=True)
class Feed:
    """Where messages go, and how fast."""

    url: str | None
    config: Path | None
    topic: str
    rate: float | None
    dry_run: bool

    @property
    def aimed(self) -> bool:
        return bool(self.url or self.config or self.dry_run)


def feed_options(
    url: Annotated[str | None, typer.Option(metavar="mqtt://HOST", help="The broker.")] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="Take the broker, TLS and password from here."),
    ] = None,
    topic: Annotated[str, typer.Option(metavar="PATTERN", help="Where to publish.")] = "plant/{device}/data",
    rate: Annotated[
        float | None,
        typer.Option(metavar="N", callback=positive, help="Messages a second. Default: as fast as it goes."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the config, and send nothing.")] = False,
) -> Feed:
    if url and config:
        raise typer.BadParameter("give --url or --config, not both")
    fixed = "/".join(level for level in topic.split("/") if level != "{device}")
    if (
        not topic
        or topic[0] == "$"
        or set(fixed) & set("+#{}")
        or topic.count("{device}") > 1
        or not topic.isprintable()
    ):
        raise typer.BadParameter(
            "should be like plant/{device}/data, with no wildcard and no other placeholder",
            param_hint="--topic",
        )
    return Feed(url, config, topic, rate, dry_run)


def send(feed: Feed, history: "History", age_key: str, monitors: Sequence[str]) -> None:
    """Print the config that follows these messages, then publish them in order of age."""
    from lifeleft.files.table import counted
    from lifeleft.mqtt.connection import Publisher
    from lifeleft.mqtt.topics import escape

    broker = _broker(feed)
    # An escaped name would reach the agent escaped, so then the payload names the device.
    in_topic = "{device}" in feed.topic and all(escape(name) == name for name in history.devices)
    source = toml_table(
        "[[source]]",
        topic=feed.topic if in_topic else feed.topic.replace("{device}", "+"),
        device=None if in_topic else _DEVICE_KEY,
        time=TIME_KEY,
    )
    config = "\n".join([toml_table("[mqtt]", url=broker.url)] * bool(feed.url) + [source, *monitors])
    if feed.dry_run:
        results().write(config)
        return
    topics = [feed.topic.replace("{device}", escape(name)) for name in history.devices]
    total = len(history.ages)
    with Publisher(broker) as publisher:
        print(config, file=results(), flush=True)
        with progress() as report:
            began, clock = time.monotonic(), _Clock()
            for sent, (device, fields) in enumerate(_readings(history, age_key, named=not in_topic)):
                if feed.rate:
                    publisher.wait(began + sent / feed.rate - time.monotonic())
                payload = json.dumps({TIME_KEY: clock.next(), **fields}, separators=(",", ":"))
                publisher.publish(topics[device], payload.encode())
                report(f"sending to {broker.url}", sent / total)
    tell(f"Sent {counted(total, 'message')} of {counted(len(topics), 'device')} to {broker.url}.")


def _broker(feed: Feed) -> "Mqtt":
    from pydantic import ValidationError

    from lifeleft.config.load import load_config
    from lifeleft.config.network import Mqtt

    if feed.config:
        return load_config(feed.config).mqtt
    try:
        return Mqtt(url=feed.url) if feed.url else Mqtt()
    except ValidationError as error:
        raise typer.BadParameter(
            error.errors()[0]["msg"].removeprefix("Value error, "), param_hint="--url"
        ) from None


def _readings(history: "History", age_key: str, named: bool) -> Iterator[tuple[int, dict[str, str | float]]]:
    owners = history.owners()
    for row in history.ages.argsort(kind="stable"):
        fields: dict[str, str | float] = {_DEVICE_KEY: history.devices[owners[row]]} if named else {}
        for key, value in zip(
            (age_key, *history.columns), (history.ages[row], *history.values[row]), strict=True
        ):
            if not math.isnan(value):
                fields[key] = int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
        yield owners[row], fields


class _Clock:
    """The present, never twice the same, since the agent counts a repeated time once."""

    def __init__(self) -> None:
        self._last = datetime.now(UTC)

    def next(self) -> str:
        while (now := datetime.now(UTC)) <= self._last:
            time.sleep(1e-4)
        self._last = now
        return f"{now:%Y-%m-%dT%H:%M:%S.%f}Z"
