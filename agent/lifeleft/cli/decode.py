"""`lifeleft decode`: what one payload becomes."""

import json
import sys
import time
from datetime import UTC, datetime
from typing import Annotated

import typer

from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile
from lifeleft.errors import InputError


def command(
    topic: Annotated[str, typer.Option("--topic", "-t", metavar="TOPIC", help="The topic that it came on.")],
    config: ConfigFile = DEFAULT_CONFIG,
    received: Annotated[
        str | None, typer.Option(metavar="ISO", help="When it arrived.", show_default="now")
    ] = None,
    retained: Annotated[bool, typer.Option("--retained", help="It had the retain flag.")] = False,
) -> None:
    """Show what one payload, read from stdin, becomes: a line of JSON for each reading."""
    from lifeleft.config.load import load_config
    from lifeleft.limits import PAYLOAD_BYTES
    from lifeleft.sources.decoded import Decoded
    from lifeleft.sources.decoder import Decoder

    arrival = _arrival(received)
    sources = load_config(config).sources
    if not sources:
        raise InputError(f"{config} has no [[source]] table")
    decoder, decoded = Decoder(sources), Decoded()
    if sys.stdin.isatty():
        print("Type or paste the payload, then press Ctrl-D.", file=sys.stderr)
    decoder.decode(topic, sys.stdin.buffer.read(PAYLOAD_BYTES + 1), arrival, retained, decoded)

    as_ascii = (sys.stdout.encoding or "").lower() != "utf-8"
    for device, seconds, values in decoded.readings:
        reading = {"device": device, "time": None if seconds is None else _iso(seconds), "values": values}
        print(json.dumps(reading, ensure_ascii=as_ascii))
    for device in decoded.deaths:
        print(f"lifeleft: {device!r} is declared offline", file=sys.stderr)
    for rejection in decoded.rejections:
        verdict = "note" if decoded.readings else "refused"
        print(
            f"lifeleft: {verdict} on {topic[:200]!r} ({rejection.reason}): {rejection.detail}",
            file=sys.stderr,
        )
    if decoded.rejections and not decoded.readings:
        raise typer.Exit(1)
    if not decoded.readings and not decoded.deaths:
        print("lifeleft: this message is no reading, and no fault; the agent passes over it", file=sys.stderr)


def _arrival(text: str | None) -> float:
    if text is None:
        return time.time()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} should be a time like 2026-03-10T08:15:00Z", param_hint="--received"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
