"""`lifeleft fit`"""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.config_lines import UNKNOWN_UNIT, age_keys, toml_table
from lifeleft.cli.console import check_output, progress, results, tell
from lifeleft.cli.file_options import file_options
from lifeleft.cli.model_options import Wishes, fit_options, load_history, model_options
from lifeleft.cli.option_groups import with_groups
from lifeleft.files.layout import Layout
from lifeleft.phrases import printable

if TYPE_CHECKING:
    from lifeleft.files.history import Loaded
    from lifeleft_filters.data.options import FitOptions
    from lifeleft_filters.model import Model


@with_groups(wishes=model_options, layout=file_options)
def command(
    wishes: Wishes,
    layout: Layout,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The model file to write.")],
    history: Annotated[
        Path | None,
        typer.Argument(metavar="HISTORY", help="Past readings: CSV, xlsx, Parquet or JSON Lines."),
    ] = None,
) -> None:
    """Learn a model from past readings, or from the ages at which units failed."""
    if history is None and not (wishes.lifetimes and len(layout.signals) == 1 and wishes.limit is not None):
        raise typer.BadParameter(
            "give a HISTORY file, or else --lifetimes with one name in --signals and --fails-above or "
            "--fails-below"
        )
    check_output(out, "--out", history, wishes.lifetimes)
    from lifeleft.model_file import write_model
    from lifeleft_filters.selection.fitting import fit_model

    loaded = load_history(history, layout) if history else None
    options = fit_options(wishes, layout, loaded)
    tell(*_what_was_read(loaded, options))
    with progress() as report:
        fitted = fit_model(loaded.history if loaded else None, options, report)
    model = replace(
        fitted.model,
        device_column=loaded.device_column if loaded else layout.usual_device,
        age_column=loaded.age_column if loaded else layout.age or layout.usual_age,
        age_unit=loaded.age_unit if loaded else layout.age_unit,
    )
    write_model(out, model)
    tell(*(f"- {note}" for note in fitted.notes))
    tell(*fitted.warnings, label="warning")
    tell(f"Wrote {out}. To use it, add these lines to the config:", "")
    results().write(_monitor(out, model, dated=bool(loaded and loaded.dated)))


def _what_was_read(loaded: "Loaded | None", options: "FitOptions") -> list[str]:
    from lifeleft.files.table import counted

    lines = []
    if loaded:
        history = loaded.history
        flagged = "" if history.failed is None else f", {history.failed.sum():,} marked as failed"
        lines.append(
            f"Read {counted(len(history.ages), 'row')} of {counted(len(history.devices), 'device')}{flagged}."
        )
    if lifetimes := options.lifetimes:
        running = (~lifetimes.failed).sum()
        lines.append(f"Read {counted(len(lifetimes.ages), 'lifetime')}, {running:,} of units still running.")
    return lines


def _monitor(path: Path, model: "Model", dated: bool) -> str:
    from lifeleft.config.section import SECONDS_IN

    unit = age_keys(model.age_column, model.age_unit)["age_unit"]
    lines = toml_table(
        "[[monitor]]",
        name=re.sub(r"[^\w.-]+", "-", path.stem)[:100] or "model",
        model=path.absolute().as_posix(),
        age=None if dated else model.age_column,
        age_unit=unit,
    )
    lines += f"# Messages must carry: {printable(', '.join(model.signals + model.conditions))}\n"
    if not dated and unit in SECONDS_IN:
        lines += "# Without the line `age`, age is the time since a device's first message.\n"
    elif unit == UNKNOWN_UNIT:
        lines += '# If age is a time, say so: age_unit = "h". The line `age` may then go.\n'
    return lines
