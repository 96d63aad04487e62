"""A monitor's track record, summed up for /api/status."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from lifeleft import phrases
from lifeleft.engine.records import CHECKPOINT_AGE, CHECKPOINT_LIVES
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.payloads import figure
from lifeleft.store.life_record import ALERT_OUTCOMES, FORECAST_OUTCOMES, LIFE_OUTCOMES, LifeRecord

_LISTED = 20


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
