"""The scores as tables, for the terminal and the report."""

import math
import textwrap
from collections.abc import Callable
from typing import NamedTuple

from lifeleft.evaluation.alerts import TOO_SOON
from lifeleft.evaluation.findings import amount, describe_method, describe_rule, findings
from lifeleft.evaluation.summary import Figures, Summary
from lifeleft_filters.core.phrases import number

_WIDTH = 100


class ScoreTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def _percent(share: float) -> str:
    return f"{share:.0%}" if math.isfinite(share) else "-"


def _phm08(score: float) -> str:
    return "off scale" if score > 1e7 else amount(score)


def _count(count: float) -> str:
    return number(count) if math.isfinite(count) else "-"


# The key, the label, how the figure is written, and what it means.
_Measure = tuple[str, str, Callable[[float], str], str]
_ERRORS: tuple[_Measure, ...] = (
    ("rmse", "RMSE", amount, "typical error of the mean"),
    ("bias", "Bias", amount, "above zero promises too much life"),
    ("crps", "CRPS", amount, "error of the whole distribution"),
    ("phm08", "PHM08 score", _phm08, "a sum; suits lives of a few hundred cycles"),
    ("coverage", "Coverage", _percent, "truths within the 90% interval"),
    ("width", "Width", amount, "of the 90% interval"),
    ("alpha_lambda", "Alpha-lambda accuracy", _percent, "medians within 20% of the truth"),
    (
        "prognostic_horizon",
        "Prognostic horizon",
        amount,
        "life left once the median stays within 10% of a life",
    ),
)
_ALERTS: tuple[_Measure, ...] = (
    ("warned", "Failures warned of", _count, "the alert was firing at the last reading before failure"),
    ("misses", "Misses", _count, "it was not"),
    ("false_alarms", "False alarms", _count, f"devices that ran on for over {TOO_SOON:g} times the span"),
    ("lead_time", "Lead time, median", amount, "from the alert to the failure"),
    ("shortest_lead_time", "Lead time, shortest", amount, ""),
)


def score_tables(summary: Summary) -> list[ScoreTable]:
    model, base = summary.model, summary.age_only
    unit = f", in {summary.age_unit}" if summary.age_unit else ""
    tables = [_side_by_side(f"Errors{unit}", _ERRORS, model.overall, base.overall)]
    if model.uncapped and base.uncapped:
        tables.append(_side_by_side(f"Uncapped errors{unit}", _ERRORS, model.uncapped, base.uncapped))
    if model.by_fraction:
        rows = [
            [
                f"{float(fraction):.0%} of life",
                *(
                    amount(each[key])
                    for key in ("rmse", "crps")
                    for each in (own, base.by_fraction[fraction])
                ),
                _percent(own["coverage"]),
                f"{own['coverage_low']:.0%} to {own['coverage_high']:.0%}" if own["devices"] else "-",
                amount(own["width"]),
            ]
            for fraction, own in model.by_fraction.items()
        ]
        headings = ["", "RMSE", "age alone", "CRPS", "age alone", "Coverage", "may be", "Width"]
        tables.append(ScoreTable("As life goes on", headings, rows))
    tables.append(_side_by_side(f"An alert at {describe_rule(summary)}", _ALERTS, model.alert, base.alert))
    return tables


def _side_by_side(title: str, measures: tuple[_Measure, ...], own: Figures, base: Figures) -> ScoreTable:
    rows = [
        [label, write(own[key]), write(base[key]), meaning]
        for key, label, write, meaning in measures
        if key in own and not (math.isnan(own[key]) and math.isnan(base[key]))
    ]
    return ScoreTable(title, ["", "Model", "Age alone", ""], rows)


def format_summary(summary: Summary) -> str:
    bullets = [
        textwrap.fill(
            f"{finding.headline}. {finding.detail}", _WIDTH, initial_indent="- ", subsequent_indent="  "
        )
        for finding in findings(summary)
    ]
    parts = [
        textwrap.fill(describe_method(summary), _WIDTH),
        *map(_format_table, score_tables(summary)),
        "\n".join(bullets),
    ]
    return "\n\n".join(parts) + "\n"


def _format_table(table: ScoreTable) -> str:
    """Columns with a heading hold figures."""
    rows = [table.headings, *table.rows]
    widths = [max(len(row[at]) for row in rows) for at in range(len(table.headings))]
    lines = (
        "  ".join(
            cell.rjust(width) if heading else cell.ljust(width)
            for cell, width, heading in zip(row, widths, table.headings, strict=True)
        )
        for row in rows
    )
    return "\n".join([table.title, *(f"  {line}".rstrip() for line in lines)])
