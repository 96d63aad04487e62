"""`lifeleft fit`"""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.api.arguments import Messages, ModelArguments
from lifeleft.api.outputs import check_output
from lifeleft.cli.config_lines import UNKNOWN_UNIT, age_keys, toml_table
from lifeleft.cli.console import progress, results, tell
from lifeleft.cli.file_options import file_options, record_options
from lifeleft.cli.model_options import model_options
from lifeleft.cli.option_groups import with_groups
from lifeleft.durations import SECONDS_IN
from lifeleft.files.layout import Layout, Records
from lifeleft_filters.core.phrases import printable

if TYPE_CHECKING:
    from lifeleft_filters.model import Model


@with_groups(given=model_options, records=record_options, layout=file_options)
def command(
    given: ModelArguments,
    layout: Layout,
    records: Records,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The model file to write.")],
    history: Annotated[
        Path | None,
        typer.Argument(metavar="HISTORY", help="Past readings: CSV, xlsx, Parquet or JSON Lines."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --stress: an HTML page of life against stress.")
    ] = None,
) -> None:
    """Learn a model from past readings, or from the ages at which units failed."""
    check_output(out, "out", history, given.lifetimes)
    if report and not given.stresses:
        raise typer.BadParameter(
            "needs --stress; for the plots of a model, see `lifeleft evaluate`", param_hint="--report"
        )
    if report:
        check_output(report, "report", history, out)
    from lifeleft.api.fit import fit
    from lifeleft.model_file import write_model

    with progress() as show_progress:
        fitted = fit(history, replace(layout, records=records), given, Messages(tell, show_progress))
    write_model(out, fitted.model)
    tell(*(f"- {line}" for line in fitted.report))
    tell(*fitted.warnings, label="warning")
    if report and history and fitted.history:
        from lifeleft.evaluation.report import render_stress_report

        page = render_stress_report(
            history.name, fitted.history, fitted.model, fitted.report, fitted.warnings
        )
        report.write_text(page, "utf-8", errors="replace")
        tell(f"Wrote {report}.")
    tell(f"Wrote {out}. To use it, add these lines to the config:", "")
    results().write(_monitor(out, fitted.model, fitted.dated))


def _monitor(path: Path, model: "Model", dated: bool) -> str:
    unit = age_keys(model.age_column, model.age_unit)["age_unit"]
    lines = toml_table(
        "[[monitor]]",
        name=re.sub(r"[^\w.-]+", "-", path.stem)[:100] or "model",
        model=path.absolute().as_posix(),
        age=None if dated else model.age_column,
        age_unit=unit,
    )
    lines += f"# Messages must carry: {printable(', '.join(model.columns))}\n"
    if not dated and unit in SECONDS_IN:
        lines += "# Without the line `age`, age is the time since a device's first message.\n"
    elif unit == UNKNOWN_UNIT:
        lines += '# If age is a time, say so: age_unit = "h". The line `age` may then go.\n'
    return lines
