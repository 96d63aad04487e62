"""The fleet at a glance: arrays copied out of the engine, for the devices most at risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifeleft.engine.alert_evaluation import FIRST_RULE
from lifeleft.engine.estimates import NO_VERDICT, overrule
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.spec import MonitorSpec
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import Status


class FleetSnapshot(NamedTuple):
    """Some devices of one monitor, a row each."""

    spec: MonitorSpec
    devices: list[str]
    statuses: Codes
    percentiles: Floats
    ages: Floats
    levels: Floats
    chances: Floats
    firing: Flags  # a column for each of the plan's alarms
    heard: Floats
    details: dict[str, Floats]


def statuses_of(watch: MonitorState, rows: Ints) -> Codes:
    verdicts = watch.verdicts(rows)
    return np.where(verdicts == NO_VERDICT, watch.table["track"]["status"][rows], verdicts)


def alerting(watch: MonitorState, rows: Ints) -> Flags:
    """Which of these devices have an alert firing."""
    return np.asarray((watch.table["alarms"]["firing"][rows] & watch.spec.announced).any(axis=1))


def by_urgency(monitors: Sequence[MonitorState]) -> tuple[Ints, Ints]:
    """Every device's watch, by index, and row: the failed first, then the alerting, then by life left."""
    owners, rows, tiers, seconds, shares = [], [], [], [], []
    for index, watch in enumerate(monitors):
        shown, tracks = watch.visible(), watch.table["track"]
        statuses, firing = (
            statuses_of(watch, shown),
            watch.table["alarms"]["firing"][shown] & watch.spec.announced,
        )
        urgent = [statuses == Status.FAILED.value, firing[:, FIRST_RULE:].any(axis=1), firing.any(axis=1)]
        tiers.append(np.select([*urgent, statuses == Status.DEGRADING.value], range(4), 4))
        soonest = overrule(watch.table["percentiles"][shown, 0], watch.verdicts(shown), 0.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            pace = watch.spec.fixed_pace or watch.paces(shown)
            seconds.append(np.nan_to_num(soonest / pace, nan=np.inf, posinf=np.inf))
            # Where use has no known pace, the share of life that is left still compares across units.
            shares.append(soonest / (soonest + tracks["belief_age"][shown]))
        owners.append(np.full(len(shown), index))
        rows.append(shown)
    order = np.lexsort([np.concatenate(key) for key in (shares, seconds, tiers)])
    return np.concatenate(owners)[order], np.concatenate(rows)[order]


def outlooks(monitors: Sequence[MonitorState], most: int) -> list[FleetSnapshot]:
    """One for each watch, with the `most` most urgent devices among them."""
    shown = [watch.visible() for watch in monitors]
    if sum(map(len, shown)) > most:
        owners, rows = (part[:most] for part in by_urgency(monitors))
        shown = [np.sort(rows[owners == index]) for index in range(len(monitors))]
    return list(map(_outlook, monitors, shown))


def _outlook(watch: MonitorState, rows: Ints) -> FleetSnapshot:
    moments, table, model = watch.moments(rows), watch.table, watch.spec.model
    return FleetSnapshot(
        watch.spec,
        list(moments.devices),
        statuses_of(watch, rows),
        overrule(table["percentiles"][rows], moments.verdicts, 0.0),
        moments.ages,
        model.health(moments.beliefs).levels,
        overrule(moments.chances, moments.verdicts, 1.0),
        table["alarms"]["firing"][rows] & watch.spec.announced,
        table["track"]["heard"][rows],
        model.details(moments.beliefs),
    )


def census(watch: MonitorState) -> dict[str, int]:
    """How many devices have each status."""
    counts = np.bincount(statuses_of(watch, watch.visible()), minlength=len(Status))
    return {status.name.lower(): int(counts[status]) for status in Status}
