"""The options and the output of the commands that send a history to a broker."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.config_lines import toml_table
from lifeleft.cli.console import progress, results, tell
from lifeleft.cli.option_groups import positive
from lifeleft_filters.core.phrases import counted

if TYPE_CHECKING:
    from lifeleft_filters.data.history import History


@dataclass(frozen=True)
class Feed:
    """Where messages go, and how fast."""

    url: str | None
    config: Path | None
    topic: str
    rate: float | None
    dry_run: bool

    @property
    def has_target(self) -> bool:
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
        typer.Option(
            metavar="N", callback=positive, help="Messages per second. Default: as fast as it goes."
        ),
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
    from lifeleft.api.feed import HistoryMessages, find_broker

    broker, messages = find_broker(feed.url, feed.config), HistoryMessages(history, age_key, feed.topic)
    mqtt = [toml_table("[mqtt]", url=broker.url)] if feed.url else []
    config = "\n".join([*mqtt, toml_table("[[source]]", **messages.source()), *monitors])
    if feed.dry_run:
        results().write(config)
        return
    with progress() as report:
        messages.publish(broker, feed.rate, lambda: print(config, file=results(), flush=True), report)
    devices = counted(len(history.devices), "device")
    tell(f"Sent {counted(len(history.ages), 'message')} of {devices} to {broker.url}.")
