"""Parts of /api/status in words, for the page and the terminal. Quick to import."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from lifeleft import phrases
from lifeleft.constants import FEWEST_FAILURES
from lifeleft_filters.core.phrases import counted

Document = Mapping[str, Any]

_ENOUGH_FAILURES = 10
_ENDINGS = {"limit": "passed its limit", "failed": "reported failed", "replaced": "replaced"}


def ago(seconds: float) -> str:
    """So coarse that it seldom changes between two looks."""
    if seconds < 60:
        return "just now"
    for unit, size, limit in (("min", 60, 7200), ("h", 3600, 3 * 86400)):
        if seconds < limit:
            return f"{seconds // size:.0f} {unit} ago"
    return f"{seconds // 86400:,.0f} days ago"


def seen_by(acknowledged: Mapping[str, Any], now: float) -> str:
    until = acknowledged.get("shelved_until")
    said = (
        f"Shelved until {phrases.date(datetime.fromisoformat(until).timestamp(), now)}"
        if until
        else "Acknowledged"
    )
    said += f" by {acknowledged['by']}" * bool(acknowledged["by"])
    return f"{said}: {acknowledged['note']}" if acknowledged["note"] else f"{said}."


def learning_findings(learning: Mapping[str, Any], now: float) -> Iterator[tuple[str, str]]:
    """A heading and a sentence for the model in force, the latest decision, and the latest change."""
    busy = " It is looking at the failures now." * learning["fitting"]
    waiting = f" A new one takes {FEWEST_FAILURES} failures." * (not learning["decisions"])
    yield "Learning", f"In force is {learning['model']}.{busy or waiting}"
    if learning["problem"]:
        yield "Cannot learn", learning["problem"]
    latest = learning["decisions"][:1]
    earlier = [each for each in learning["decisions"] if each["action"] != "kept"][:1]
    for heading, decision in zip(
        ("Last decision", "Last change"), latest + earlier * (earlier != latest), strict=False
    ):
        when = decision["time"] and phrases.date(datetime.fromisoformat(decision["time"]).timestamp(), now)
        yield heading, f"{when or 'Earlier'}. {decision['summary']}"


def _amount(age: float, record: Document) -> str:
    unit = record["age_unit"]
    return phrases.amount(age, unit, record["unit_seconds"])


def findings(record: Document) -> Iterator[tuple[str, str]]:
    """A heading and a sentence for each thing that can be said so far."""
    lives, forecasts = record["lives"], record["forecasts"]
    failures, answered = lives["warned"] + lives["missed"], sum(forecasts.values()) - forecasts["no_forecast"]
    if sum(forecasts.values()):
        parts = []
        if answered:
            parts.append(
                f"{forecasts['held']:,} of {answered:,} held ({forecasts['held'] / answered:.0%}; the aim is "
                f"90%), over {counted(failures, 'failure')}."
            )
        if answered > forecasts["held"]:
            parts.append(
                f"{forecasts['failed_sooner']:,} promised too much, and {forecasts['failed_later']:,} too "
                "little."
            )
        if forecasts["no_forecast"]:
            checks = sum(forecasts.values())
            parts.append(f"There was no forecast at {forecasts['no_forecast']:,} of {checks:,} checks.")
        if failures < _ENOUGH_FAILURES:
            parts.append("So few failures give only a rough idea.")
        yield "Intervals", " ".join(parts)
    if failures:
        said = f"An alert was firing before {lives['warned']:,} of {counted(failures, 'failure')}."
        if notice := record["notice"]:
            said += (
                f" The median notice was {_amount(notice['median'], record)}, "
                f"and the shortest {_amount(notice['min'], record)}."
            )
        yield "Notice", said
    for name, counts in record["alerts"].items():
        if any(counts.values()):
            yield (
                f"Alert {name}",
                f"{counts['confirmed']:,} followed by a failure, {counts['acted_on']:,} acted on, "
                f"{counts['false']:,} false.",
            )
    if lives["replaced"]:
        outlived = f"; {record['outlived']:,} had already outlived an interval" if record["outlived"] else ""
        yield "Replaced", f"{lives['replaced']:,} before any failure{outlived}."
    if lives["not_watched"]:
        yield "Not judged", f"{counted(lives['not_watched'], 'failure')} with no live forecast before it."


def life_cells(life: Document, record: Document) -> dict[str, str]:
    """A row of the table of lives, but for its date."""
    outcomes = [each["outcome"] for each in life["forecasts"]]
    answered = len(outcomes) - outcomes.count("no_forecast")
    watched, age = life["outcome"] in ("warned", "missed"), life["age"]
    held = f"{outcomes.count('held')} of {answered}" if answered else "no forecast"
    if 0 < answered < len(outcomes):
        held += f" ({len(outcomes) - answered} not given)"
    notice = "none" if life["notice"] is None else _amount(life["notice"], record)
    return {
        "Device": life["device"],
        "End": _ENDINGS[life["ended_by"]],
        "Age": _amount(age, record) if age is not None and age >= 0 else "",
        "Notice": notice if watched else "not watched" if life["outcome"] == "not_watched" else "",
        "Intervals held": held if watched else "",
        "Model": life["kind"],
    }
