"""A figure of some devices: the signal with its prediction band, and below it the remaining life."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifeleft.engine.backtest import Backtest, backtest
from lifeleft.engine.spec import PROBABILITIES
from lifeleft.engine.stream import DeviceStream
from lifeleft.evaluation.plots import (
    DANGER,
    MODEL,
    RUNNING,
    add_legend,
    evenly_spaced,
    in_unit,
    new_panels,
    short_title,
)
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model

_USUAL_DEVICES, _MOST_ROWS, _BAND_POINTS = 3, 1500, 60


def plot_devices(model: Model, history: History, names: Sequence[str], unit: str | None) -> Figure:
    chosen = [history.devices.index(name) for name in names] or _shortest_lived(model, history)
    across = min(len(chosen), _USUAL_DEVICES)
    bands = -(-len(chosen) // across)
    figure, panels = new_panels(2 * across * bands, across, 2.3)
    for number, device in enumerate(chosen):
        first = number // across * 2 * across + number % across
        _draw(panels[first], panels[first + across], model, history.subset([device]))
    for at, panel in enumerate(panels):
        if not panel.has_data():
            panel.remove()
        elif at % across == 0:
            signal = "Health index" if len(model.signals) > 1 else short_title(model.signals[0])
            panel.set_ylabel(in_unit("Remaining life", unit) if at // across % 2 else signal)
    figure.supxlabel(in_unit("Age", unit), fontsize=9)
    add_legend(figure)
    return figure


def _shortest_lived(model: Model, history: History) -> list[int]:
    lives = backtest(model, history, PROBABILITIES, at=history.starts[1:] - 1).percentiles[:, 0]
    return sorted(np.argsort(lives, kind="stable")[:_USUAL_DEVICES].tolist())


def _draw(above: Axes, below: Axes, model: Model, history: History) -> None:
    (name,), rows = history.devices, evenly_spaced(len(history.ages), _MOST_ROWS)
    ages, result = history.ages[rows], backtest(model, history, PROBABILITIES, at=rows)
    status = Status(result.statuses[-1])
    above.set_title(f"{short_title(f'Device {name}' if name.isdecimal() else name)}: {status.name.lower()}")
    above.plot(ages, result.observed, ".", color=RUNNING, markersize=2, alpha=0.5, label="readings")
    above.plot(ages, result.levels, color=MODEL, linewidth=1.4, label="estimate (median)")
    if model.limit is not None:
        above.axhline(model.limit, color=DANGER, linestyle="--", linewidth=1.2, label="limit")
    if status in (Status.STEADY, Status.DEGRADING):
        _draw_band(above, model, history, result)
    _draw_lives(below, ages, result.percentiles)
    below.set_xlim(above.get_xlim())


def _draw_band(panel: Axes, model: Model, history: History, result: Backtest) -> None:
    stream, age = DeviceStream(model), history.ages[-1]
    stream.update(history.devices[0], history.ages, history.pick(model.columns))
    span = age - history.ages[0]
    ahead = np.linspace(0, min(1.1 * result.percentiles[-1, 2], 1.5 * span), _BAND_POINTS)
    if (band := stream.prediction_band(history.devices[0], ahead)) is not None:
        low, high = panel.get_ylim()  # the band may grow without bound
        panel.fill_between(age + ahead, band[0], band[2], color=MODEL, alpha=0.18, linewidth=0)
        panel.plot(age + ahead, band[1], color=MODEL, linewidth=1, linestyle=":")
        panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _draw_lives(panel: Axes, ages: Floats, percentiles: Floats) -> None:
    medians = percentiles[:, 1][np.isfinite(percentiles[:, 1])]
    span = ages[-1] - ages[0]
    top = max(min(1.5 * np.quantile(medians, 0.9), 5 * span), 2 * medians[-1]) if len(medians) else span
    low, median, high = np.minimum(percentiles, 2 * (top := top or 1.0)).T
    panel.fill_between(ages, low, high, color=MODEL, alpha=0.18, linewidth=0, label="90% interval")
    panel.plot(ages, median, color=MODEL, linewidth=1.4)
    panel.set_ylim(0, top)
    if not len(medians):
        panel.text(
            0.5, 0.5, "no failure is forecast yet", transform=panel.transAxes, ha="center", color=RUNNING
        )
