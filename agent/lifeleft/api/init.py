"""A starter config from what a broker carries."""

import time

from lifeleft.config.network import Mqtt
from lifeleft.errors import InputError
from lifeleft.mqtt.connection import listen
from lifeleft.sources.starter.render import render
from lifeleft.sources.starter.survey import Finding, survey


def starter_config(
    broker: Mqtt, topics: list[str], seconds: float, keys: dict[str, str], password_variable: str | None
) -> tuple[str, list[Finding]]:
    """The config's text, with `keys` as its [mqtt] table, and the sources in it."""
    findings, unread = survey(listen(broker, topics, seconds), time.time())
    if not findings:
        raise InputError(_explain_failure(broker.url, seconds, unread))
    return render(keys, findings, unread, password_variable), findings


def _explain_failure(url: str, seconds: float, unread: list[str]) -> str:
    if unread:
        some = ", ".join(repr(topic[:80]) for topic in unread[:5])
        return (
            f"received messages on {len(unread):,} topic(s), such as {some}, but recognised no readings; "
            "listen for longer with --seconds, or write a [[source]] and try it with `lifeleft decode`"
        )
    return (
        f"found no sensor on {url} in {seconds:g} s; listen for longer with --seconds, or name topics "
        "with --topic if this user may not read them all"
    )
