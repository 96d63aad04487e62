"""`lifeleft cluster bridge` and `lifeleft cluster worker`."""

import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

if TYPE_CHECKING:
    from lifeleft.config.schema import Config
    from lifeleft.engine.spec import MonitorSpec

command = typer.Typer(help="Run the same engine on several machines, over Kafka.", no_args_is_help=True)

Listen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="In place of the config's HTTP address.")
]
StateDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="In place of bridge/ or worker/ in the config's state folder."),
]


@command.command()
def bridge(config: ConfigFile = DEFAULT_CONFIG, listen: Listen = None, state_dir: StateDir = None) -> None:
    """Carry readings and events from MQTT to Kafka, and estimates and alerts back."""
    from lifeleft.service.signals import Signals

    signals = Signals()  # before the slow imports, so that an early signal is not fatal
    from lifeleft.cluster.bridge import run_bridge

    run_bridge(functools.partial(_read, config, "bridge", listen, state_dir), signals)


@command.command()
def worker(config: ConfigFile = DEFAULT_CONFIG, listen: Listen = None, state_dir: StateDir = None) -> None:
    """Follow a share of the devices, and take over from workers that stop."""
    with warnings.catch_warnings(record=True):  # Quix's own dependencies announce deprecations on import
        from lifeleft.cluster.worker import run_worker

    run_worker(*_read(config, "worker", listen, state_dir))


def _read(
    path: Path, role: str, listen: str | None, state_dir: Path | None
) -> tuple["Config", list["MonitorSpec"]]:
    """One config serves every process, but each needs a port and a folder of its own."""
    from pydantic import ValidationError

    from lifeleft.config.load import load_config
    from lifeleft.config.network import Http
    from lifeleft.monitors import load_monitors

    config = load_config(path)
    try:
        http = config.http.model_copy(update={"listen": Http(listen=listen or config.http.listen).listen})
    except ValidationError:
        raise typer.BadParameter("should look like 127.0.0.1:9884", param_hint="--listen") from None
    state = config.state.model_copy(update={"dir": state_dir or config.state.dir / role})
    return config.model_copy(update={"http": http, "state": state}), load_monitors(config)
