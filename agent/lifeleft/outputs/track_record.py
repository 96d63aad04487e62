"""A monitor's track record, summed up for /api/status, and in sentences for the page and the terminal."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from lifeleft import phrases
from lifeleft.engine.records import CHECKPOINT_AGE, CHECKPOINT_LIVES
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.payloads import figure
from lifeleft.store.life_record import ALERT_OUTCOMES, FORECAST_OUTCOMES, LIFE_OUTCOMES, LifeRecord
from lifeleft_filters.core.phrases import counted

Document = Mapping[str, Any]

_LISTED = 20
_ENOUGH_FAILURES = 10
_ENDINGS = {"limit": "passed its limit", "failed": "reported failed", "replaced": "replaced"}


def summarise(spec: MonitorSpec, rows: Iterable[tuple[str, int, bytes]]) -> dict[str, Any]:
    """Ages and notices are in the monitor's age unit."""
    lives, forecasts, outlived = Counter[str | None](), Counter[str | None](), 0
    alerts: dict[str, Counter[str]] = defaultdict(
        Counter, {rule.name: Counter() for rule in spec.config.alerts}
    )
    ended, false, notices, unit = [], [], [], spec.config.unit_seconds
    for device, life, text in rows:
        record = LifeRecord.load(text)
        # An age that was counted in another way has no value in today's unit.
        scale = (unit or 1.0) if record.timed == (unit is not None) else float("nan")
        lives[record.outcome] += 1
        outcomes = [outcome for _, outcome in record.judged_forecasts()]
        forecasts.update(outcomes if record.failed else ())
        outlived += not record.failed and "failed_later" in outcomes
        for alert, outcome in record.judged_alerts():
            alerts[alert.name][outcome] += 1
            if outcome == "false":
                false.append((alert.time, device, alert.name, alert.id))
        if record.end:
            ended.append((record.end.time, device, life, record, scale))
        if record.notice is not None and scale > 0:
            notices.append(record.notice / scale)
    return {
        "age_unit": spec.config.age_unit,
        "unit_seconds": spec.basis.unit_seconds,
        "lives": {outcome: lives[outcome] for outcome in LIFE_OUTCOMES},
        "forecasts": {outcome: forecasts[outcome] for outcome in FORECAST_OUTCOMES},
        "outlived": outlived,
        "notice": {"min": figure(min(notices)), "median": figure(statistics.median(notices))}
        if notices
        else None,
        "alerts": {name: {each: counts[each] for each in ALERT_OUTCOMES} for name, counts in alerts.items()},
        "latest_lives": [
            _life(*each[1:]) for each in sorted(ended, key=lambda each: each[:3])[::-1][:_LISTED]
        ],
        "latest_false_alerts": [
            {"device": device, "name": name, "id": id_, "time": phrases.iso_time(time // 1)}
            for time, device, name, id_ in sorted(false, reverse=True)[:_LISTED]
        ],
    }


def _life(device: str, life: int, record: LifeRecord, scale: float) -> dict[str, Any]:
    assert record.end is not None
    end = record.end
    return {
        "device": device,
        "life": life + 1,
        "time": phrases.iso_time(end.time // 1),
        "age": figure((end.watched_from + end.age) / scale),
        "ended_by": end.cause,
        "outcome": record.outcome,
        "notice": None if record.notice is None else figure(record.notice / scale),
        "kind": end.kind,
        "forecasts": [
            {
                "age": figure((end.watched_from + forecast[CHECKPOINT_AGE]) / scale),
                **{
                    name: figure(value / scale)
                    for name, value in zip(("p05", "p50", "p95"), forecast[CHECKPOINT_LIVES:], strict=True)
                },
                "outcome": outcome,
            }
            for forecast, outcome in record.judged_forecasts()
        ],
    }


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
