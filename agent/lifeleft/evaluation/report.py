"""One HTML page that needs no other file, no script and no network."""

import io
import re
from collections.abc import Callable, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files

from matplotlib.figure import Figure

from lifeleft.evaluation import plots, stress_plot
from lifeleft.evaluation.findings import Finding, amount, describe_method, describe_rule, findings
from lifeleft.evaluation.predictions import Evaluation
from lifeleft.evaluation.summary import Summary
from lifeleft.evaluation.text import ScoreTable, score_tables
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model

_SYMBOLS = {"good": "✓", "fair": "!", "poor": "✕"}
_MOST_LISTED = 2_000


def render_report(evaluation: Evaluation, summary: Summary, notes: Sequence[str]) -> str:
    def figure(heading: str, caption: str, plot: Callable[[Evaluation, str | None], Figure]) -> str:
        return _figure(heading, caption, lambda: plot(evaluation, summary.age_unit))

    body = [
        f"<p>{escape(describe_method(summary))}</p>",
        f'<ul class="findings">{"".join(map(_finding, findings(summary)))}</ul>',
        figure(
            "Forecasts against the truth",
            "What would have been said as each device aged. A good forecast keeps the dashed line inside its "
            "band, and narrows on it. The devices run from the best forecast to the worst, in even steps.",
            plots.plot_fans,
        ),
        figure(
            "Can the intervals be trusted?",
            "In the first plot, a dot above the dashed line promised too much life. In the second, a curve "
            "above it means that devices failed sooner than stated, and a flat one that the intervals are "
            "too narrow."
            + (
                " In the third, each bar is the sampling error (95%), and should reach the dashed line."
                if summary.model.by_fraction
                else ""
            ),
            plots.plot_calibration,
        ),
        figure(
            "Warning time",
            f"A dot for each failure, with an alert at {describe_rule(summary)}.",
            plots.plot_leads,
        )
        if summary.model.alert["due"]
        else "",
        _stress_figure(evaluation.history, evaluation.models[0], summary.age_unit),
        figure("Signals", _signals_caption(evaluation), plots.plot_signals),
        "<section><h2>Scores</h2><p>Age alone is a Weibull or log-normal table of the other devices' lives: "
        "the forecast to be had with no sensor.</p>",
        *map(_table, score_tables(summary)),
        f"</section><details><summary>Each forecast</summary>{_table(_each_forecast(summary))}</details>",
        _remarks([*notes, *evaluation.warnings]),
    ]
    return _page(f"How well remaining life can be forecast: {summary.file}", body)


def render_stress_report(
    file: str, history: History, model: Model, notes: Sequence[str], warnings: Sequence[str]
) -> str:
    """What `fit` found of the stresses."""
    doubts = (Finding("fair", "Warning", f"{text[0].upper()}{text[1:]}.") for text in warnings)
    body = [
        f'<ul class="findings">{"".join(map(_finding, doubts))}</ul>',
        _stress_figure(history, model, model.age_unit or model.age_column),
        f"<section><h2>The fit</h2>{_list(notes)}</section>",
    ]
    return _page(f"How stress changes life: {file}", body)


def _figure(heading: str, caption: str, plot: Callable[[], Figure]) -> str:
    return (
        f"<section><h2>{heading}</h2><p>{escape(caption)}</p>"
        f'<figure role="img" aria-label="{heading}">{_svg(plot)}</figure></section>'
    )


def _stress_figure(history: History, model: Model, unit: str | None) -> str:
    if not model.stress_fields:
        return ""
    return _figure(
        stress_plot.HEADING,
        stress_plot.CAPTION,
        lambda: stress_plot.plot_life_against_stress(history, model, unit),
    )


def _page(title: str, body: list[str]) -> str:
    title = escape(title)
    body = [f"<h1>{title}</h1>", *body, f"<footer>Written by lifeleft {version('lifeleft')}.</footer>"]
    style = files("lifeleft.evaluation").joinpath("report.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{style}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _svg(plot: Callable[[], Figure]) -> str:
    drawing = io.StringIO()
    with plots.own_style():
        plot().savefig(drawing, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    inner = drawing.getvalue().partition("<svg")[2]
    box = re.findall(r'viewBox="[^"]*"', inner)[0]
    return f"<svg {box}>{re.sub(r'<[^>]*>', _shorter, inner.partition('>')[2])}"


def _shorter(tag: re.Match[str]) -> str:
    """Two decimals of a point are finer than any screen."""
    return re.sub(r"\s+", " ", re.sub(r"(\.\d\d)\d+", r"\1", tag[0]))


def _finding(finding: Finding) -> str:
    return (
        f'<li class="{finding.rating}"><span aria-hidden="true">{_SYMBOLS[finding.rating]}</span>'
        f"<div><strong>{escape(finding.headline)}</strong>{escape(finding.detail)}</div></li>"
    )


def _signals_caption(evaluation: Evaluation) -> str:
    signals, devices = evaluation.models[0].signals, len(evaluation.history.devices)
    drawn = len(plots.drawn_devices(evaluation))
    caption = "A line a device" + (f", for {drawn} of the {devices:,}." if drawn < devices else ".")
    if len(signals) > 1:
        caption += (
            f" The model follows one health index, made from {len(signals)} sensors: {', '.join(signals)}."
        )
        if evaluation.models[0].conditions:
            caption += " Each is shown in standard units, with its operating condition taken out."
    return caption


def _table(table: ScoreTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = [' class="figure"' if heading else "" for heading in table.headings]
        inner = (f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    rows = "\n".join([row(table.headings, "th"), *(row(cells, "td") for cells in table.rows)])
    return f'<div class="scroll"><table><caption>{escape(table.title)}</caption>{rows}</table></div>'


def _each_forecast(summary: Summary) -> ScoreTable:
    rows = [
        [value if isinstance(value, str) else amount(value) for value in forecast.values()]
        for forecast in summary.forecasts[:_MOST_LISTED]
    ]
    title = "A dash is a forecast withheld, or beyond the horizon"
    if len(summary.forecasts) > _MOST_LISTED:
        title += f". These are the first {_MOST_LISTED:,}; {option('json')} has all"
    return ScoreTable(title, ["", "Age", "True life left", "5%", "Median", "95%", "Mean"], rows)


def _remarks(notes: Sequence[str]) -> str:
    return f"<details><summary>How the file was read</summary>{_list(notes)}</details>" if notes else ""


def _list(notes: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>"
