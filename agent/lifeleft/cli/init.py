"""`lifeleft init`: a starter config from what a broker carries."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from lifeleft.cli.console import tell
from lifeleft.cli.options import DEFAULT_CONFIG, Force
from lifeleft.errors import InputError

_ASSET_LIST = "assets.csv"
_PASSWORD_VARIABLE = "LIFELEFT_MQTT_PASSWORD"


def _login(text: str, metavar: str = "FILE") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Login and TLS")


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
    force: Force = False,
    username: Annotated[str | None, _login("The user.", "NAME")] = None,
    password_file: Annotated[Path | None, _login(f"Holds the password; or set {_PASSWORD_VARIABLE}.")] = None,
    ca_file: Annotated[Path | None, _login("The certificate that signed the broker's.")] = None,
    cert_file: Annotated[Path | None, _login("A client certificate.")] = None,
    key_file: Annotated[Path | None, _login("The key of the client certificate.")] = None,
) -> None:
    """Listen to a broker for a few seconds, and write a starter config from what it carries."""
    from lifeleft.api.broker import broker_settings
    from lifeleft.api.init import starter_config, write_asset_list
    from lifeleft.sources.starter.render import name_list

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    table = {"url": url} | ({"username": username} if username else {})
    table |= {key: str(path.absolute()) for key, path in files.items() if path}
    password = os.environ.get(_PASSWORD_VARIABLE) if username and not password_file else None
    broker = broker_settings(table | ({"password": password} if password else {}))
    to_stdout = str(out) == "-"
    if not to_stdout:
        _check_target(out, force)

    print(f"Listening to {broker.url} for {seconds:g} s...", file=sys.stderr)
    variable = _PASSWORD_VARIABLE if password else None
    text, findings = starter_config(
        broker, topic or ["#"], seconds, table, variable, None if to_stdout else _ASSET_LIST
    )
    for finding in findings:
        kind = finding.table.get("preset") or finding.table.get("format", "json")
        tell(f"  {finding.table['topic']}: {kind}, {finding.topics:,} topic(s)")
        tell(f"    {len(finding.devices):,} device(s): {name_list(finding.devices)}".rstrip(": "))
        tell(*finding.warnings, label="    warning")
    if to_stdout:
        sys.stdout.buffer.write(text.encode())
        return
    with out.open("w" if force else "x", encoding="utf-8") as file:
        file.write(text)
    if (assets := out.parent / _ASSET_LIST).exists():
        tell(f"The config uses {assets}, which was there already, as its asset list.")
    else:
        write_asset_list(assets, findings)
        tell(f"Wrote {assets}, for the machines' names, groups and limits.")
    check = "lifeleft check" + ("" if out == DEFAULT_CONFIG else f" --config {out}")
    print(f"Wrote {out}. Set the alarm limit marked EDIT, then run: {check}", file=sys.stderr)


def _check_target(out: Path, force: bool) -> None:
    """Before listening, so that nobody waits just for an error."""
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"cannot write {out}: name a file in a folder that exists")
    if out.exists() and not force:
        raise InputError(f"{out} exists; pass --force to replace it, or --out with another name")
