"""`lifeleft evaluate`"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lifeleft.api.arguments import Messages, ModelArguments
from lifeleft.api.outputs import check_output
from lifeleft.cli.console import progress, results, tell
from lifeleft.cli.file_options import file_options, record_options
from lifeleft.cli.model_options import Horizon, ModelFile, model_options
from lifeleft.cli.option_groups import positive, with_groups
from lifeleft.files.layout import Layout, Records


def _probability(number: float) -> float:
    if not 0 < number < 1:
        raise typer.BadParameter("should be between 0 and 1")
    return number


@with_groups(given=model_options, records=record_options, layout=file_options)
def command(
    given: ModelArguments,
    layout: Layout,
    records: Records,
    history: Annotated[Path, typer.Argument(metavar="HISTORY", help="Past readings, with some failures.")],
    folds: Annotated[
        int, typer.Option(min=2, metavar="N", help="Groups of devices to hold out in turn.")
    ] = 5,
    model_file: ModelFile = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The life left after each device's last row.")
    ] = None,
    horizon: Horizon = None,
    alert_within: Annotated[
        float | None,
        typer.Option(
            metavar="N", callback=positive, help="The alert rule's span. Default: a fifth of a life."
        ),
    ] = None,
    alert_probability: Annotated[
        float, typer.Option(metavar="P", callback=_probability, help="The alert rule's probability.")
    ] = 0.1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page of plots.")] = None,
) -> None:
    """Show how well lives would have been predicted, on devices that the model did not learn from."""
    if report:
        check_output(report, "report", history, model_file, truth, given.lifetimes)
    from lifeleft.api.evaluate import evaluate, write_report
    from lifeleft.evaluation.predictions import Settings
    from lifeleft.evaluation.text import format_summary

    layout = replace(layout, records=records)
    settings = Settings(folds, horizon, alert_within, alert_probability)
    with progress() as show_progress:
        found = evaluate(history, layout, given, Messages(tell, show_progress), settings, model_file, truth)
    tell(*found.warnings, label="warning")
    if as_json:
        results().write(json.dumps(found.summary.to_document(), indent=1, allow_nan=False) + "\n")
    else:
        results().write(format_summary(found.summary))
    if report:
        write_report(report, found)
        tell(f"Wrote {report}.")
