"""`lifeleft export`."""

import shlex
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.console import check_output, results, tell
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile
from lifeleft.errors import InputError

if TYPE_CHECKING:
    from lifeleft.engine.monitor_state import MonitorState


def command(
    config: ConfigFile = DEFAULT_CONFIG,
    monitor: Annotated[
        str | None, typer.Option("--monitor", "-m", help="Needed if the config has several.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Default: standard output.")
    ] = None,
) -> None:
    """Write a monitor's kept readings, of past and present lives, as a history that `fit` reads."""
    from lifeleft.config.load import load_config
    from lifeleft.engine.engine import Engine
    from lifeleft.files.csv_out import write_csv
    from lifeleft.monitors import load_monitors
    from lifeleft.store import export
    from lifeleft.store.database import FILE_NAME
    from lifeleft.store.store import open_copy

    settings = load_config(config)
    specs = [spec for spec in load_monitors(settings) if monitor in (None, spec.config.name)]
    if len(specs) != 1:
        raise InputError(
            f"choose a monitor with --monitor: {', '.join(each.name for each in settings.monitors)}"
        )
    if out:
        check_output(out, "--out", config, settings.state.dir / FILE_NAME, specs[0].config.model)
    engine, failures = Engine(specs, settings.limits.devices), []
    (state,) = engine.monitors.values()
    with open_copy(settings.state.dir, settings.limits.finished_lives) as store:
        store.restore(engine)
        store.snapshot(engine)

        def rows() -> Iterator[export.Row]:
            for life in export.kept_lives(state, store.lives):
                failures.append(life.failed)
                yield from export.rows_of(life)

        with out.open("w", encoding="utf-8", newline="") if out else nullcontext(results()) as stream:
            write_csv(stream, export.header(state), rows())
    tell(
        f"Lives written: {len(failures):,}, of which {sum(failures):,} ended in a reported failure. "
        f"Ages are in {state.spec.config.age_unit}."
    )
    if out and failures:
        tell(f"To learn from them: {_fit_command(out, state, any(failures))}")


def _fit_command(history: Path, state: "MonitorState", any_failed: bool) -> str:
    from lifeleft.store.export import header

    model, (device, age, *_, failed) = state.spec.model, header(state)
    words = [
        "lifeleft",
        "fit",
        str(history),
        "--signals",
        ",".join(model.signals),
        "--age-unit",
        state.spec.config.age_unit,
    ]
    words += ["--device", device, "--age", age] if (device, age) != ("device", "age") else []
    words += ["--conditions", ",".join(model.conditions)] if model.conditions else []
    words += ["--failed", failed] if any_failed else []
    if model.limit is not None and len(model.signals) == 1 and not model.conditions:
        words += [f"--fails-{'above' if model.rising else 'below'}", f"{model.limit:g}"]
    return shlex.join([*words, "--out", "model.json"])
