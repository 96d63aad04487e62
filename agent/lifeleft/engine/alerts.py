"""An alert's id, severity and sentence."""

import hashlib
import json
import math

from lifeleft import phrases
from lifeleft.config.monitor import AlertRule
from lifeleft.engine.alert_evaluation import FIRST_RULE, LIMIT, MAINTENANCE, MISMATCH, SILENT, STUCK
from lifeleft.engine.records import Record, Records
from lifeleft.engine.results import Alert, Estimate
from lifeleft.engine.spec import MonitorSpec
from lifeleft_filters.core.codes import Status

_SEVERITY = {LIMIT: "critical", SILENT: "warning", STUCK: "warning", MISMATCH: "warning", MAINTENANCE: "info"}
_ENDED = {
    LIMIT: "is back inside its limit",
    SILENT: "is reporting again",
    STUCK: "has changing readings again",
    MISMATCH: "has readings that fit its model again",
    MAINTENANCE: "has settled since its sudden recovery",
}


def severity_of(spec: MonitorSpec, which: int) -> str:
    return _SEVERITY[which] if which < FIRST_RULE else spec.config.alerts[which - FIRST_RULE].severity


def make_alert(
    spec: MonitorSpec,
    which: int,
    transition: int,
    track: Record,
    fields: Records,
    estimate: Estimate,
    time: float,
    cause: str = "",
) -> Alert:
    """`transition` is the episode's number, negative if it ended. `cause` is an event that ended it."""
    name = spec.alert_names[which]
    identity = [
        estimate.monitor,
        estimate.device,
        float(track["mark"]),
        int(track["life"]),
        name,
        abs(transition),
    ]
    rule = spec.config.alerts[which - FIRST_RULE] if which >= FIRST_RULE else None
    if cause:
        said = cause
    elif rule:
        said = _about_rule(spec, rule, estimate, firing=transition > 0)
    else:
        said = _about_built_in(spec, which, track, fields, estimate) if transition > 0 else _ENDED[which]
    return Alert(
        hashlib.blake2b(json.dumps(identity).encode(), digest_size=10).hexdigest(),
        name,
        transition > 0,
        severity_of(spec, which),
        time,
        f"{estimate.device} ({estimate.monitor}) {said}.",
        estimate,
    )


def _about_rule(spec: MonitorSpec, rule: AlertRule, estimate: Estimate, firing: bool) -> str:
    if estimate.status == Status.FAILED:
        return "has reached the end of its life"
    unit = estimate.age_unit
    span = phrases.span(*rule.within, unit)
    chance = phrases.percent(estimate.failure_probabilities[rule.name])
    if not firing:
        return f"is no longer expected to fail within {span}: the chance is now {chance}"
    said = f"may fail within {span}, with a chance of {chance}"
    low, median, high = estimate.percentiles
    if math.isfinite(low):
        sure = "90%" if math.isfinite(high) else "95%"
        said += (
            f"; it is {sure} sure to have {phrases.interval(low, high, unit, spec.basis.unit_seconds)} left"
        )
    if date := phrases.date(estimate.date_after(median), estimate.time):
        said += f", most likely until about {date}" + (
            "" if spec.fixed_pace else " at its recent rate of use"
        )
    return said


def _about_built_in(spec: MonitorSpec, which: int, track: Record, fields: Records, estimate: Estimate) -> str:
    signals = spec.model.signals
    if which == LIMIT:
        if estimate.limit is None or math.isnan(estimate.level):
            return "has reached the end of its life"
        what = signals[0] if len(signals) == 1 else "its health index"
        return f"has passed its limit of {estimate.limit:g}: {what} is at {estimate.level:.4g}"
    if which == SILENT:
        since = phrases.date(track["heard"], track["heard"])
        return ("was declared offline" if track["offline"] else "is silent") + (
            f": nothing has come since {since}, so its forecast is out of date"
        )
    if which == STUCK:
        stuck = [name for name, field in zip(signals, fields, strict=False) if field["stuck"]] or signals
        return (
            f"keeps sending the same value of {', '.join(stuck)}; "
            "check the sensor before trusting the forecast"
        )
    if which == MISMATCH:
        return "has readings that its model no longer explains, so its forecast may be wrong"
    return "has recovered suddenly, likely through maintenance; if a part was replaced, report that event"
