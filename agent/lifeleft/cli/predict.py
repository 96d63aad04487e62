"""`lifeleft predict`"""

from pathlib import Path
from typing import Annotated

import typer

from lifeleft.api.arguments import Messages, ModelArguments
from lifeleft.api.options import future_of, percents_of
from lifeleft.cli.console import results, tell
from lifeleft.cli.file_options import Readings, TimeColumn, file_options
from lifeleft.cli.model_options import Horizon, ModelFile, model_options
from lifeleft.cli.option_groups import with_groups
from lifeleft.files.layout import Layout


@with_groups(given=model_options, layout=file_options)
def command(
    given: ModelArguments,
    layout: Layout,
    readings: Readings,
    model_file: ModelFile = None,
    last: Annotated[
        bool, typer.Option("--last", help="Only one row for each device, after its last reading.")
    ] = False,
    percentiles: Annotated[str, typer.Option(metavar="A,B", help="The percentiles of life.")] = "5,50,95",
    horizon: Horizon = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="Predict as a monitor of this config."),
    ] = None,
    monitor: Annotated[
        str | None, typer.Option(metavar="NAME", help="The monitor, if the config has several.")
    ] = None,
    time: TimeColumn = None,
    future: Annotated[
        list[str] | None, typer.Option(metavar="COL=VALUE", help="A stress from now on. May be repeated.")
    ] = None,
) -> None:
    """Print, as CSV, what the agent would have said after each reading of a file."""
    percents, stresses = percents_of(percentiles), future_of(future)
    if config and (model_file or given != ModelArguments()):
        raise typer.BadParameter(
            "a monitor has its own model and limit; leave those out", param_hint="--config"
        )
    if not config and (monitor or time):
        raise typer.BadParameter("needs --config", param_hint="--monitor" if monitor else "--time")
    from lifeleft.api.predict import predict, predict_monitor
    from lifeleft.files.csv_out import write_csv

    if config:
        result = predict_monitor(
            readings, layout, time, config, monitor, Messages(tell), last, percents, horizon, stresses
        )
    else:
        result = predict(
            readings, layout, given, Messages(tell), model_file, last, percents, horizon, stresses
        )
    columns = result.columns
    rows = (
        (device, age, status, *(float(f"{life:.6g}") for life in lives))
        for device, age, status, *lives in zip(*columns.values(), strict=True)
    )
    write_csv(results(), list(columns), rows)
