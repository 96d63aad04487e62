"""The report's figures."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from lifeleft.evaluation.alerts import TOO_SOON
from lifeleft.evaluation.predictions import Evaluation
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.scoring.coverage import Coverage
from lifeleft_filters.scoring.scores import FRACTIONS, HIGH, LOW, MEDIAN, PROBABILITIES, reliability, score

MODEL, _BASELINE, _TRUTH, DANGER, _FAINT = "#1f6fb2", "#d08a1e", "#1c2430", "#c0392b", "#9aa5b1"
RUNNING = "#5f6f7f"
_QUARTILES = (4, 14)
_MOST_SIGNALS, _MOST_LINES, _MOST_NOISY_LINES, _MOST_FANS, _MOST_DOTS = 6, 30, 8, 9, 300
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "lifeleft",
    "text.parse_math": False,
    "font.size": 9.0,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _FAINT,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceff3",
    "xtick.color": "#5b6673",
    "ytick.color": "#5b6673",
    "legend.frameon": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
}


class _ShownFigure(Figure):
    """A notebook shows it once, without pyplot."""

    def _repr_png_(self) -> bytes:
        drawing = io.BytesIO()
        with own_style():
            self.savefig(drawing, format="png")
        return drawing.getvalue()


@contextmanager
def own_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # in a report the browser draws the text, with its fonts
        yield


def styled(plot: Callable[[], Figure]) -> Figure:
    """Ticks take their style when they are first drawn."""
    with own_style():
        figure = plot()
        figure.draw_without_rendering()
    return figure


def new_panels(count: int, across: int, height: float) -> tuple[Figure, list[Axes]]:
    across = min(count, across)
    down = math.ceil(count / across)
    figure = _ShownFigure(figsize=(9.6, down * height + 0.6), layout="constrained")
    panels = [figure.add_subplot(down, across, number + 1) for number in range(count)]
    for axis in (axis for panel in panels for axis in (panel.xaxis, panel.yaxis)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12) + 0:,.8g}"))
    return figure, panels


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper left", ncols=len(entries))


def short_title(text: str) -> str:
    shown = "".join(each if each.isprintable() else " " for each in text)
    return shown if len(shown) <= 32 else shown[:31] + "…"


def evenly_spaced(count: int, most: int) -> Ints:
    """At most so many indices, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def in_unit(label: str, unit: str | None) -> str:
    return f"{label} ({short_title(unit)})" if unit else label


def drawn_devices(evaluation: Evaluation) -> Ints:
    """Sensors that need fusing are noisy, and many lines of them would be one blur."""
    most = _MOST_LINES if evaluation.models[0].fusion is None else _MOST_NOISY_LINES
    return evenly_spaced(len(evaluation.history.devices), most)


def plot_signals(evaluation: Evaluation, unit: str | None) -> Figure:
    history, model = evaluation.history, evaluation.models[0]
    fused = model.fusion is not None
    shown = model.signals[: _MOST_SIGNALS - fused]
    figure, panels = new_panels(len(shown) + fused, 3, 2.3 if fused else 3.0)
    readings = history.pick(model.signals + model.conditions)
    traced_owners = history.owners()[evaluation.traced]
    for device in drawn_devices(evaluation):
        span = history.span(device)
        rows = span.start + evenly_spaced(span.stop - span.start, 100 if fused else 300)
        ended = evaluation.lives.failed[device] and evaluation.method != "true-lives"
        values = readings[rows]
        if model.fusion and model.conditions and len(model.signals) > 1:  # raw, they would show only the load
            values = model.fusion.standardised(values)[0]
        for panel, column in zip(panels[fused:], values.T, strict=False):
            _draw_life(panel, history.ages[rows], column, ended)
        if fused:
            own = traced_owners == device
            _draw_life(panels[0], history.ages[evaluation.traced[own]], evaluation.observed[own], ended)
    index = "Health index" if len(model.signals) > 1 else "Corrected for conditions"
    for panel, name in zip(panels, [index] * fused + list(shown), strict=True):
        panel.set_title(short_title(name))
    if limits := [each.limit for each in evaluation.models if each.limit is not None]:
        panels[0].axhline(
            float(np.median(limits)), color=DANGER, linestyle="--", linewidth=1.2, label="limit"
        )
    figure.supxlabel(in_unit("Age", unit), fontsize=9)
    add_legend(figure)
    return figure


def _draw_life(panel: Axes, ages: Floats, values: Floats, ended: bool) -> None:
    read = ~np.isnan(values)
    colour = MODEL if ended else RUNNING
    label = "a device that failed" if ended else "a device still running at its last reading"
    panel.plot(ages[read], values[read], color=colour, linewidth=0.7, alpha=0.55, label=label)


def plot_fans(evaluation: Evaluation, unit: str | None) -> Figure:
    devices, ranks, count = _best_to_worst(evaluation)
    figure, panels = new_panels(len(devices), 2 if len(devices) == 4 else 3, 2.2 if len(devices) > 4 else 2.8)
    owners = evaluation.history.owners()[evaluation.traced]
    for panel, device, rank in zip(panels, devices, ranks, strict=True):
        own, life = owners == device, evaluation.lives.ages[device]
        ages = evaluation.history.ages[evaluation.traced[own]]
        top = 1.6 * (life - ages[0]) or 1.0
        forecast = np.minimum(evaluation.model.traced[own], 2 * top)
        for ends, alpha, label in (((LOW, HIGH), 0.16, "90% interval"), (_QUARTILES, 0.3, "50% interval")):
            panel.fill_between(ages, *forecast[:, ends].T, color=MODEL, alpha=alpha, linewidth=0, label=label)
        panel.plot(ages, forecast[:, MEDIAN], color=MODEL, linewidth=1.4, label="median forecast")
        by_age = evaluation.age_only.traced[own, MEDIAN]
        panel.plot(ages, by_age, ":", color=_BASELINE, linewidth=1.1, label="age alone")
        truth = [ages[0], life], [life - ages[0], 0]
        panel.plot(*truth, "--", color=_TRUTH, linewidth=1.2, label="true life left")
        span = evaluation.history.span(device)
        if len(fired := evaluation.history.ages[span][evaluation.model.firing[span]]) and fired[0] < life:
            panel.plot(fired[0], life - fired[0], "v", color=DANGER, markersize=7, label="first alert")
        panel.set_ylim(0, top)
        name = evaluation.history.devices[device]
        panel.set_title(short_title(f"Device {name}" if name.isdecimal() else name))
        place = "" if count == 1 else {0: "best", count - 1: "worst"}.get(rank, f"{rank + 1} of {count}")
        panel.text(0.98, 0.97, place, transform=panel.transAxes, ha="right", va="top", color="#5b6673")
    figure.supxlabel(in_unit("Age", unit), fontsize=9)
    figure.supylabel(in_unit("Life left", unit), fontsize=9)
    add_legend(figure)
    return figure


def _best_to_worst(evaluation: Evaluation) -> tuple[Ints, Ints, int]:
    """Devices at even steps through the ranking by error, their ranks, and how many were ranked."""
    points = evaluation.points
    errors = np.abs(evaluation.model.uncut.percentiles[:, MEDIAN] - points.truths)
    lives = evaluation.lives.ages[points.devices]
    devices, owners = np.unique(points.devices, return_inverse=True)
    totals = np.bincount(owners, np.fmin(errors, lives) / np.maximum(lives, 1e-300))
    ranks = evenly_spaced(len(devices), _MOST_FANS)
    return devices[np.argsort(totals, kind="stable")][ranks], ranks, len(devices)


def plot_calibration(evaluation: Evaluation, unit: str | None) -> Figure:
    staged = evaluation.method != "true-lives"
    figure, (scatter, curve, *rest) = new_panels(2 + staged, 3, 3.4)
    if staged:
        _draw_coverage(rest[0], evaluation)
    shown = evenly_spaced(len(evaluation.points.rows), _MOST_DOTS)
    truths = evaluation.points.truths[shown]
    top = 1.5 * evaluation.points.truths.max() or 1.0
    low, median, high = np.minimum(evaluation.model.uncut.percentiles[shown][:, [LOW, MEDIAN, HIGH]], top).T
    outside = (truths < low) | (truths > high)
    for chosen, colour, label in ((~outside, MODEL, "the interval held"), (outside, DANGER, "it missed")):
        scatter.vlines(truths[chosen], low[chosen], high[chosen], color=colour, alpha=0.25, linewidth=1)
        scatter.plot(truths[chosen], median[chosen], "o", color=colour, markersize=2.8, label=label)
    scatter.plot([0, top / 1.4], [0, top / 1.4], color=_TRUTH, linewidth=1, linestyle="--")
    scatter.set(xlim=(0, top / 1.4), ylim=(0, 1.02 * top), xlabel=in_unit("True life left", unit))
    scatter.set(ylabel=in_unit("Forecast", unit), title="Median and 90% interval")
    scatter.legend(loc="upper left")

    curve.plot([0, 1], [0, 1], color=_TRUTH, linewidth=1, linestyle="--", label="ideal")
    forecasters = (evaluation.age_only, _BASELINE, "age alone"), (evaluation.model, MODEL, "model")
    for predictions, colour, label in forecasters:
        shares = reliability(predictions.uncut.percentiles, evaluation.points.truths)
        curve.plot(PROBABILITIES, shares, "o-", color=colour, markersize=3, linewidth=1.3, label=label)
    for axis in (curve.xaxis, curve.yaxis):
        axis.set_ticks([0, 0.25, 0.5, 0.75, 1])
        axis.set_major_formatter(PercentFormatter(1.0))
    curve.set(
        xlim=(0, 1), ylim=(-0.01, 1.01), title="Calibration", xlabel="Stated probability of having failed"
    )
    curve.set_ylabel("Share that had failed")
    curve.legend(loc="upper left")
    return figure


def _draw_coverage(panel: Axes, evaluation: Evaluation) -> None:
    points, forecast = evaluation.points, evaluation.model.scored
    for fraction in FRACTIONS:
        own = points.fractions == fraction
        part = Forecast(forecast.percentiles[own], forecast.means[own])
        if (scores := score(part, points.truths[own], evaluation.horizon)).answered:
            coverage = Coverage(scores.coverage, scores.answered)
            colour = DANGER if coverage.too_low else MODEL
            panel.vlines(fraction, *coverage.bounds, color=colour, linewidth=1.3)
            panel.plot(fraction, coverage.share, "o", color=colour, markersize=5)
    panel.axhline(0.9, color=_TRUTH, linewidth=1, linestyle="--")
    panel.set(xlim=(0.2, 1), ylim=(-0.02, 1.02), xticks=FRACTIONS, title="Coverage at each stage")
    panel.set(xlabel="Share of life used", ylabel="Share of 90% intervals that held")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(PercentFormatter(1.0, decimals=0))


def plot_leads(evaluation: Evaluation, unit: str | None) -> Figure:
    figure, (panel,) = new_panels(1, 1, 1.5)
    within = evaluation.rule.within.amount
    for height, predictions, colour in ((1, evaluation.model, MODEL), (0, evaluation.age_only, _BASELINE)):
        scores = evaluation.alerts(predictions)
        leads = scores.leads[scores.due]
        leads = leads[evenly_spaced(len(leads), _MOST_DOTS)]
        heights = height + np.linspace(-0.28, 0.28, len(leads) + 2)[1:-1]
        panel.plot(leads, heights, "o", color=colour, markersize=4, alpha=0.7)
        if (missed := np.isnan(leads)).any():
            panel.plot(np.zeros(missed.sum()), heights[missed], "x", color=DANGER, label="no warning")
    panel.axvline(within, color=_TRUTH, linewidth=1, linestyle="--", label="the rule's span")
    panel.axvline(
        TOO_SOON * within, color=DANGER, linewidth=1, linestyle=":", label="a false alarm beyond here"
    )
    panel.set_yticks([0, 1], ["Age alone", "Model"])
    panel.set(ylim=(-0.5, 1.5), xlabel=in_unit("Warning given before each failure", unit))
    panel.set_xlim(left=-0.02 * panel.get_xlim()[1])
    add_legend(figure)
    return figure
