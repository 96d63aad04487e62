"""What the scores mean, in plain words."""

import math
from typing import Literal, NamedTuple

from lifeleft.evaluation.alerts import TOO_SOON
from lifeleft.evaluation.summary import Summary
from lifeleft_filters.core.phrases import counted, number
from lifeleft_filters.core.spelling import option
from lifeleft_filters.scoring.coverage import Coverage, describe_stages, judge, name_stages

Rating = Literal["good", "fair", "poor"]

_CLEAR_GAIN = 0.1
_FEW_FAILURES = 10
_MOSTLY_FAILED = 0.7
_FAR_TOO_NARROW = 0.75


class Finding(NamedTuple):
    rating: Rating
    headline: str
    detail: str


def amount(value: float, unit: str | None = None) -> str:
    """Rounded to three significant figures."""
    return number(float(f"{value:.3g}")) + (f" {unit}" if unit else "") if math.isfinite(value) else "-"


def describe_method(summary: Summary) -> str:
    kinds = ", ".join(summary.kinds)
    moments = "Each life was forecast at 30, 50, 70 and 90% of its length, from earlier readings only"
    life = amount(summary.median_life, summary.age_unit)
    size = f"Of {counted(summary.devices, 'device')}, {summary.failures:,} failed, typically at age {life}."
    if summary.method == "cross-validation":
        text = f"{size} {moments}, by a model ({kinds}) that had not seen it"
        text += "." if summary.folds == 1 else f", in {summary.folds} folds."
    elif summary.method == "model":
        text = f"{size} {moments}, by the given model ({kinds}). "
        text += "If it was fitted to these devices, the figures are optimistic."
    else:
        text = f"{counted(summary.devices, 'device')}, each forecast at its last reading by the given model "
        text += f"({kinds}) and compared with its true life, which was typically {life} in all."
    if summary.horizon:
        text += f" Forecasts and truths are cut at {amount(summary.horizon, summary.age_unit)}."
    return text


def findings(summary: Summary) -> list[Finding]:
    """The first is the answer to "is it worth using?"."""
    if not summary.model.overall["answered"]:
        detail = "It was still learning at each test; it needs more readings a life."
        return [Finding("poor", "The model gave no forecast", detail)]
    found = (check(summary) for check in (_gain, _coverage, _alerts, _withheld, _unbounded, _evidence))
    return [finding for finding in found if finding]


def _gain(summary: Summary) -> Finding:
    own, base, unit = summary.model.overall, summary.age_only.overall, summary.age_unit
    error = f"The forecast was typically off by {amount(own['rmse'], unit)} (RMSE)"
    if not base["crps"] > 0 or base["answered"] < own["answered"]:
        return Finding("fair", "Too few failures to compare with age alone", f"{error}.")
    gain = 1 - own["crps"] / base["crps"]
    change = f"{abs(gain):.0%} {'lower' if gain > 0 else 'higher'}"
    if gain < -1:
        change = f"{own['crps'] / base['crps']:.1f} times as large"
    detail = (
        f"{error}, against {amount(base['rmse'], unit)} from age alone. Over the whole range of each "
        f"forecast (CRPS), the error was {change}."
    )
    if gain >= _CLEAR_GAIN and own["rmse"] > base["rmse"]:
        return Finding("fair", "The readings help, but some forecasts were far off", detail)
    if gain >= _CLEAR_GAIN:
        return Finding("good", "The readings tell more than age alone", detail)
    if gain > -_CLEAR_GAIN:
        return Finding("fair", "The readings tell little more than age alone", detail)
    return Finding("poor", "Age alone forecasts better than this model", detail)


def _coverage(summary: Summary) -> Finding:
    own = summary.model.overall
    by_stage = {float(at): figures for at, figures in summary.model.by_fraction.items()}
    stages = {
        at: Coverage(each["coverage"], int(each["devices"])) for at, each in (by_stage or {1.0: own}).items()
    }
    forecasts = counted(int(own["answered"]), "forecast")
    detail = f"The 90% interval held the true life in {own['coverage']:.0%} of {forecasts}"
    detail += f": {describe_stages(stages)}." if by_stage else "."
    weakest, worst = min(stages.items(), key=lambda item: (not item[1].too_low, item[1].bounds[0]))
    low, high = worst.bounds
    where = f" at {name_stages([weakest])}" if by_stage else ""
    detail += (
        f" With {counted(worst.devices, 'device')}, the true share{where} may be {low:.0%} to {high:.0%}."
    )
    verdict = judge(stages)
    if verdict == "too narrow":
        failing = name_stages([at for at, each in stages.items() if each.too_low])
        return Finding(
            "poor" if worst.share < _FAR_TOO_NARROW else "fair",
            "The intervals are too narrow" + (f" at {failing}" if by_stage else ""),
            f"{detail} Allow more margin than they show.",
        )
    if verdict == "undecided":
        return Finding("fair", "Too few failures to confirm the intervals", detail)
    if verdict == "too wide":
        return Finding("fair", "The intervals are wider than needed", detail)
    return Finding("good", "The intervals hold", detail)


def describe_rule(summary: Summary) -> str:
    rule = summary.alert_rule
    span = amount(rule["within"], summary.age_unit)
    return f"a {100 * rule['probability']:g}% chance of failing within {span}"


def _alerts(summary: Summary) -> Finding | None:
    alert, unit = summary.model.alert, summary.age_unit
    due, warned, false_alarms = (int(alert[key]) for key in ("due", "warned", "false_alarms"))
    if not due:
        return None
    detail = f"An alert at {describe_rule(summary)} fired before {warned} of {counted(due, 'failure')}"
    if summary.method == "true-lives":
        detail += " that came within that span of the last reading"
    if warned:
        usual, least = (amount(alert[key], unit) for key in ("lead_time", "shortest_lead_time"))
        detail += f", typically {usual} ahead and at least {least}"
    detail += (
        f". It fired with over {amount(TOO_SOON * summary.alert_rule['within'], unit)} still to run "
        f"on {false_alarms} of {counted(summary.devices, 'device')}."
    )
    if warned < due:
        headline = f"{counted(due - warned, 'failure')} came without warning"
        return Finding("poor" if warned < 0.9 * due else "fair", headline, detail)
    if false_alarms > 0.2 * summary.devices:
        return Finding("fair", "Every failure was warned of, but often too soon", detail)
    return Finding("good", "Every failure was warned of", detail)


def _withheld(summary: Summary) -> Finding | None:
    own = summary.model.overall
    if not own["unanswered"]:
        return None
    return Finding(
        "fair",
        "Some forecasts were withheld",
        f"The model was still learning at {own['unanswered']} of {own['answered'] + own['unanswered']} "
        "tests. The errors, those of age alone too, leave these out.",
    )


def _unbounded(summary: Summary) -> Finding | None:
    unbounded = sum(forecast["p50"] == math.inf for forecast in summary.forecasts)
    if summary.horizon or not unbounded:
        return None
    return Finding(
        "fair",
        "At times no failure was in sight",
        f"{unbounded} of {len(summary.forecasts)} forecasts saw no end yet. Each counts as a very long life, "
        f"which increases the errors; {option('horizon')} scores only as far ahead as you plan.",
    )


def _evidence(summary: Summary) -> Finding | None:
    caveats = []
    if summary.failures < _FEW_FAILURES:
        caveats.append(f"With only {counted(summary.failures, 'failure')}, every figure here is rough.")
    if summary.failures < _MOSTLY_FAILED * summary.devices:
        caveats.append(
            "Only devices that failed are scored. They are the short-lived ones, so age alone scores badly."
        )
    return Finding("fair", "The evidence is limited", " ".join(caveats)) if caveats else None
