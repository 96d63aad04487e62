"""Measures the range of a history, as a model sees it."""

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.history_range import LARGEST_ERROR, NOTABLE_ERROR, HistoryRange
from lifeleft_filters.data.replay import replay
from lifeleft_filters.data.series import despiked
from lifeleft_filters.fusion.inputs import Inputs
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.scores import checkpoints

_FRACTIONS = tuple(1 - np.linspace(1, 0, 41) ** 1.5)
_LEVELS = 25
_TOLERANCE = 0.04  # of the range of levels, for noise
_MOST_ROWS = 100_000
_FEWEST_DEVICES = 20
_DEVICES_NEEDED = 3  # to show how wear goes on at some level


def share_seen(inputs: Inputs, limit: float | None, rising: bool) -> float:
    """How far the three most worn devices came on their way to failure, on average, from 0 to 1."""
    shares = inputs.lives.failed.astype(np.float64)
    if limit is not None and inputs.sensors is None:
        series, sign = inputs.signal(), 1.0 if rising else -1.0
        gaps = sign * (limit - despiked(series))
        firsts, lasts = gaps[series.starts[:-1]], gaps[series.starts[1:] - 1]
        margin = np.maximum(firsts, max(float(np.median(firsts)), 1e-300))
        kept = np.isin(inputs.history.devices, series.devices)
        shares[kept] = np.maximum(shares[kept], np.clip(1 - lasts / margin, 0.0, 1.0))
    return float(np.sort(shares)[-_DEVICES_NEEDED:].sum() / _DEVICES_NEEDED)


def history_range(model: Model, inputs: Inputs) -> HistoryRange | None:
    """None if the model gave no device a level."""
    ages, levels = _paths(model, inputs)
    if not len(ages) or not ages.max() > 0:
        return None
    sign, least = 1.0 if model.rising else -1.0, 0.0
    if (failures := inputs.lives.failed.sum()) < 2:
        seen = share_seen(inputs, model.limit, model.rising)
        least = float(
            np.clip(-np.log(max(seen, 1e-9)), 0.0 if failures else 2 * NOTABLE_ERROR, LARGEST_ERROR)
        )
    top = levels if model.limit is None else np.append(levels, model.limit)
    tolerance = _TOLERANCE * float(np.ptp(top))
    if tolerance <= 1e-9 * np.abs(top).max():  # a model that goes by age alone
        knots, earliest, latest = levels[:1], np.zeros(1), ages.max(keepdims=True)
    else:
        knots = np.linspace(levels.min() - tolerance, levels.max() + tolerance, _LEVELS)
        further = sign * (levels - knots[:, None])
        reach = 1.000001 * tolerance
        earliest = np.where(further >= -reach, ages, np.inf).min(axis=1)
        latest = np.maximum(np.where(further <= reach, ages, 0.0).max(axis=1), 1e-9 * ages.max())
    table = {"levels": knots, "earliest": earliest, "latest": latest}
    return HistoryRange.model_validate(
        {key: column.tolist() for key, column in table.items()} | {"least_error": round(least, 4)}
    )


def _paths(model: Model, inputs: Inputs) -> tuple[Floats, Floats]:
    """Ages and levels along the lives. A long history gives a sample, with its shortest and longest life."""
    history, order = inputs.history, np.argsort(inputs.lives.ages, kind="stable")
    count = min(max(_MOST_ROWS * len(order) // len(history.ages), _FEWEST_DEVICES), len(order))
    devices = order[np.linspace(0, len(order) - 1, count).round().astype(np.int64)]
    history = history.subset(devices)
    lives = Lifetimes(inputs.lives.ages[devices], np.ones(count, np.bool_))
    rows = np.unique(checkpoints(history, lives, _FRACTIONS).rows)
    levels = model.health(replay(model.prior(), model.update, history, rows).beliefs).levels
    return history.ages[rows][np.isfinite(levels)], levels[np.isfinite(levels)]
