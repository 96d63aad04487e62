"""`lifeleft predict`"""

from typing import Annotated

import typer

from lifeleft.cli.console import results, tell
from lifeleft.cli.file_options import Readings, file_options
from lifeleft.cli.model_options import Horizon, ModelFile, Wishes, load_for_model, model_options
from lifeleft.cli.option_groups import comma_list, with_groups
from lifeleft.files.layout import Layout


@with_groups(wishes=model_options, layout=file_options)
def command(
    wishes: Wishes,
    layout: Layout,
    readings: Readings,
    model_file: ModelFile = None,
    last: Annotated[bool, typer.Option("--last", help="A row a device, after its last reading.")] = False,
    percentiles: Annotated[str, typer.Option(metavar="A,B", help="The percentiles of life.")] = "5,50,95",
    horizon: Horizon = None,
) -> None:
    """Print, as CSV, what the agent would have said after each reading of a file."""
    percents = _percents(percentiles)
    import numpy as np

    from lifeleft.engine.backtest import backtest
    from lifeleft.evaluation.flags import describe_flags
    from lifeleft.files.csv_out import write_csv
    from lifeleft_filters.core.codes import Status

    model, loaded = load_for_model(readings, layout, model_file, wishes, with_failures=False)
    history = loaded.history
    at = history.starts[1:] - 1 if last else np.arange(len(history.ages), dtype=np.int64)
    said = backtest(model, history, np.array(percents) / 100, horizon, at=at)
    tell(*describe_flags(model, history, said), label="note")
    words = {status.value: status.name.lower() for status in Status}
    lives = np.column_stack([said.percentiles, said.means])
    rows = (
        (history.devices[owner], age, words[status], *(float(f"{life:.6g}") for life in row.tolist()))
        for owner, age, status, row in zip(
            history.owners()[at], history.ages[at], said.statuses, lives, strict=True
        )
    )
    names = [f"p{'0' * (percent < 10)}{percent:.10g}" for percent in percents]
    write_csv(results(), ["device", "age", "status", *names, "mean"], rows)


def _percents(text: str) -> list[float]:
    try:
        percents = sorted({float(each.removeprefix("p").removesuffix("%")) for each in comma_list(text)})
    except ValueError:
        percents = []
    if not percents or not all(0 < percent < 100 for percent in percents):
        raise typer.BadParameter(
            "should be numbers between 0 and 100, like 5,50,95", param_hint="--percentiles"
        )
    if len(percents) > 1 and max(percents) < 1:
        raise typer.BadParameter(
            "counts in percent: write 5,50,95, not 0.05,0.5,0.95", param_hint="--percentiles"
        )
    return percents
