"""Draws docs/concepts.svg from the forecast for a simulated pump: `python -m docs.tools.concepts_figure`."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifeleft_filters.model import limit_model
from lifeleft_sim.plant import PUMP, simulate_fleet

PICTURE = Path(__file__).parents[1] / "concepts.svg"
_LIMIT, _SHARE_OF_LIFE, _RULE_DAYS, _DAY = 7.1, 0.74, 14, 24.0
_BLUE, _ORANGE, _RED, _GREY = "#1f5fa8", "#e08a1e", "#b3261e", "#6b7480"


def _label(
    axes: Axes, text: str, target: tuple[float, float], place: tuple[float, float], colour: str
) -> None:
    line = {"arrowstyle": "-", "color": colour, "linewidth": 0.7}
    axes.annotate(text, target, place, textcoords="axes fraction", color=colour, arrowprops=line, va="center")


def draw() -> Figure:
    (pump,) = simulate_fleet(PUMP, 1, seed=1)
    seen = pump.ages <= _SHARE_OF_LIFE * pump.life
    ages, readings = pump.ages[seen], pump.readings[seen]
    model = limit_model("trend", PUMP.signal, _LIMIT, rising=True)
    beliefs = model.prior()[None].copy()
    model.update(beliefs, np.zeros(len(ages), np.int64), ages, readings[:, None])
    percentiles = model.forecast(beliefs, np.array([0.05, 0.5, 0.95])).percentiles[0] / _DAY
    ahead = np.linspace(0, 1.25 * percentiles[-1], 120)
    band = model.prediction_band(beliefs[0], ahead * _DAY)
    weeks = np.arange(0, ahead[-1], 7)
    failed = model.failure_probability(beliefs, weeks[None] * _DAY)[0]
    now = ages[-1] / _DAY

    figure = Figure(figsize=(8, 6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    upper.plot(ages / _DAY, readings, ".", color=_GREY, markersize=3)
    upper.fill_between(now + ahead, band[0], band[2], color=_BLUE, alpha=0.18, linewidth=0)
    upper.plot(now + ahead, band[1], color=_BLUE)
    upper.axhline(_LIMIT, color=_RED, linewidth=1.2)
    upper.text(1, _LIMIT + 0.1, f"Limit: {_LIMIT} mm/s", color=_RED)
    upper.text(now - 1, 5.6, "Now", ha="right")
    _label(upper, "Readings of the signal", (ages[60] / _DAY, readings[60] + 0.1), (0.05, 0.42), _GREY)
    _label(upper, "90% prediction band", (now + ahead[38], band[0][38] + 0.3), (0.76, 0.36), _BLUE)
    upper.set(ylim=(1, 8), xlim=(0, now + ahead[-1]), ylabel="Vibration (mm/s)")

    colours = np.where(weeks[1:] <= _RULE_DAYS, _ORANGE, "#b9cde5")
    lower.bar(now + weeks[:-1], np.diff(failed), 7, align="edge", color=colours, edgecolor="white")
    top = 1.2 * np.diff(failed).max()
    lower.plot(now + percentiles, [top] * 3, "|-", color=_BLUE, markersize=9)
    for name, value in zip(("p05", "p50", "p95"), percentiles, strict=True):
        lower.text(now + value, 1.08 * top, name, color=_BLUE, ha="center")
    interval = (
        f"Remaining useful life, 90% prediction\ninterval: {percentiles[0]:.0f} to {percentiles[2]:.0f} days"
    )
    _label(lower, interval, (now + percentiles[0] - 1, top), (0.05, 0.8), _BLUE)
    probability = np.interp(_RULE_DAYS, weeks, failed)
    rule = f"Probability of failure within {_RULE_DAYS} days: {probability:.0%}\n"
    rule += "A rule set to 10% raises an alert"
    _label(lower, rule, (now + _RULE_DAYS - 4, 0.2 * top), (0.05, 0.3), "#9a5700")
    lower.set(ylim=(0, 1.25 * top), xlabel="Age (days)", ylabel="Probability of failure\nin each week")
    lower.yaxis.set_major_formatter("{x:.0%}")
    for axes in (upper, lower):
        axes.axvline(now, color="black", linewidth=0.7, linestyle=":")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    with matplotlib.rc_context({"svg.hashsalt": "lifeleft"}):  # the same ids in every run
        draw().savefig(PICTURE, metadata={"Date": None, "Creator": None})
