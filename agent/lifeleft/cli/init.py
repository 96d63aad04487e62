"""`lifeleft init`: a starter config from what a broker carries."""

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.options import DEFAULT_CONFIG
from lifeleft.errors import InputError

if TYPE_CHECKING:
    from lifeleft.config.network import Mqtt

_PASSWORD_VARIABLE = "LIFELEFT_MQTT_PASSWORD"


def _login(text: str, metavar: str = "FILE") -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        metavar=metavar, help=text, rich_help_panel="Login and TLS"
    )
    return option


def command(
    url: Annotated[str, typer.Option("--url", metavar="URL", help="The broker.")] = "mqtt://127.0.0.1:1883",
    out: Annotated[
        Path,
        typer.Option("--out", "-o", "--config", "-c", metavar="FILE", help="Where to write; - is stdout."),
    ] = DEFAULT_CONFIG,
    seconds: Annotated[float, typer.Option(min=0.1, max=86400, metavar="N", help="How long to listen.")] = 5,
    topic: Annotated[
        list[str] | None,
        typer.Option(metavar="FILTER", help="Listen only here; may be repeated.", show_default="#"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    username: Annotated[str | None, _login("The user.", "NAME")] = None,
    password_file: Annotated[Path | None, _login(f"Holds the password; or set {_PASSWORD_VARIABLE}.")] = None,
    ca_file: Annotated[Path | None, _login("The certificate that signed the broker's.")] = None,
    cert_file: Annotated[Path | None, _login("A client certificate.")] = None,
    key_file: Annotated[Path | None, _login("Its key.")] = None,
) -> None:
    """Listen to a broker for a few seconds, and write a starter config from what it carries."""
    from lifeleft.mqtt.connection import listen
    from lifeleft.sources.starter.render import render
    from lifeleft.sources.starter.survey import survey

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    table = {"url": url} | ({"username": username} if username else {})
    table |= {key: str(path.absolute()) for key, path in files.items() if path}
    password = os.environ.get(_PASSWORD_VARIABLE) if username and not password_file else None
    broker = _broker(table | ({"password": password} if password else {}))
    to_stdout = str(out) == "-"
    if not to_stdout:
        _check_target(out, force)

    print(f"Listening to {broker.url} for {seconds:g} s...", file=sys.stderr)
    heard = listen(broker, topic or ["#"], seconds)
    findings, unread = survey(heard, time.time())
    if not findings:
        raise InputError(_explain_failure(broker.url, seconds, unread))
    text = render(table, findings, unread, _PASSWORD_VARIABLE if password else None)
    if to_stdout:
        sys.stdout.buffer.write(text.encode())
        return
    with out.open("w" if force else "x", encoding="utf-8") as file:
        file.write(text)
    for finding in findings:
        kind = finding.table.get("preset") or finding.table.get("format", "json")
        print(f"  {finding.table['topic']}: {kind}, {finding.topics:,} topic(s)", file=sys.stderr)
    check = "lifeleft check" + ("" if out == DEFAULT_CONFIG else f" --config {out}")
    print(f"Wrote {out}. Set the alarm limit marked EDIT, then run: {check}", file=sys.stderr)


def _broker(table: dict[str, str]) -> "Mqtt":
    from pydantic import ValidationError

    from lifeleft.config.network import Mqtt

    try:
        return Mqtt.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        option = "".join(f"--{key}".replace("_", "-") for key in problem["loc"])
        raise typer.BadParameter(
            problem["msg"].removeprefix("Value error, "), param_hint=option or None
        ) from None


def _check_target(out: Path, force: bool) -> None:
    """Before listening, so that nobody waits just to be refused."""
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"cannot write {out}: name a file in a folder that exists")
    if out.exists() and not force:
        raise InputError(f"{out} exists; pass --force to replace it, or --out with another name")


def _explain_failure(url: str, seconds: float, unread: list[str]) -> str:
    if unread:
        some = ", ".join(repr(topic[:80]) for topic in unread[:5])
        return (
            f"heard {len(unread):,} topic(s), such as {some}, but recognised no readings; listen for longer "
            "with --seconds, or write a [[source]] by hand and try it with `lifeleft decode`"
        )
    return (
        f"heard no sensor on {url} in {seconds:g} s; listen for longer with --seconds, or name topics "
        "with --topic if this user may not read them all"
    )
