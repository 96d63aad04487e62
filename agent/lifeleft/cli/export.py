"""`lifeleft export`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.api.outputs import check_output
from lifeleft.cli.console import tell
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile, open_output

if TYPE_CHECKING:
    from lifeleft.api.export import Export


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
    from lifeleft.api.export import open_export

    with open_export(config, monitor) as export:
        if out:
            check_output(out, "out", config, export.database, export.spec.config.model)
        with open_output(out) as stream:
            failures = export.write(stream)
    tell(
        f"Lives written: {len(failures):,}, of which {sum(failures):,} ended in a reported failure. "
        f"Ages are in {export.spec.config.age_unit}."
    )
    if out and failures:
        tell(f"To learn from them: {_fit_command(out, export, any(failures))}")


def _fit_command(history: Path, export: "Export", any_failed: bool) -> str:
    from lifeleft_filters.stressed_model import stresses_of

    model, (device, age, *_, failed) = export.spec.configured, export.header
    words = ["lifeleft", "fit", str(history), "--signals", ",".join(model.signals)]
    words += ["--age-unit", export.spec.config.age_unit]
    words += ["--device", device, "--age", age] if (device, age) != ("device", "age") else []
    words += ["--conditions", ",".join(model.conditions)] if model.conditions else []
    for stress in stresses_of(model):
        words += ["--stress", f"{stress.field}:{stress.law}={stress.coefficient:.4g}"]
    words += ["--failed", failed] if any_failed else []
    if model.limit is not None and len(model.signals) == 1 and not model.conditions:
        words += [f"--fails-{'above' if model.rising else 'below'}", f"{model.limit:g}"]
    return shlex.join([*words, "--out", "model.json"])
