"""What the agent would have said after each reading of a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft.api.arguments import Messages, ModelArguments
from lifeleft.api.loading import load_for_model
from lifeleft.engine.backtest import backtest
from lifeleft.evaluation.outcomes import describe_outcomes
from lifeleft.files.layout import Layout
from lifeleft_filters.core.codes import Status


class PredictResult(NamedTuple):
    columns: dict[str, NDArray[Any]]  # device, age, status, each percentile, and mean
    notes: list[str]


def predict(
    readings: Path,
    layout: Layout,
    given: ModelArguments,
    messages: Messages,
    model_file: Path | None = None,
    last: bool = False,
    percents: Sequence[float] = (5, 50, 95),
    horizon: float | None = None,
) -> PredictResult:
    """A row a reading, or with `last` a row a device. `percents` rise."""
    model, loaded = load_for_model(readings, layout, model_file, given, messages)
    history = loaded.history
    at = history.starts[1:] - 1 if last else np.arange(len(history.ages), dtype=np.int64)
    result = backtest(model, history, np.array(percents) / 100, horizon, at=at)
    messages.note(*describe_outcomes(model, history, result))
    names = [f"p{'0' * (percent < 10)}{percent:.10g}" for percent in percents]
    columns = {
        "device": np.array(history.devices, object)[history.owners()[at]],
        "age": history.ages[at],
        "status": np.array([status.name.lower() for status in Status], object)[result.statuses],
        **dict(zip(names, result.percentiles.T, strict=True)),
        "mean": result.means,
    }
    return PredictResult(columns, messages.notes)
