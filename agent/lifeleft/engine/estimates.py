"""From beliefs to the estimates that people read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifeleft.engine.alert_evaluation import FLAGS
from lifeleft.engine.results import Estimate
from lifeleft.engine.spec import PROBABILITIES, MonitorSpec
from lifeleft_filters import replacement
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import Status

NO_VERDICT = -1


class DeviceSnapshot(NamedTuple):
    """Some devices, each at one instant."""

    devices: Sequence[str]
    beliefs: Floats
    times: Floats
    ages: Floats
    readings: Ints
    paces: Floats
    flags: Ints
    chances: Floats
    verdicts: Codes  # a status that overrules the belief's, as after a reported failure, or NO_VERDICT
    warm: Floats | None = None


def overrule(figures: Floats, verdicts: Codes, if_failed: float) -> Floats:
    """Blank the rows of devices without a belief, and fill those of devices reported failed."""
    figures[verdicts == Status.LEARNING.value] = np.nan
    figures[verdicts == Status.FAILED.value] = if_failed
    return figures


def estimate(spec: MonitorSpec, moments: DeviceSnapshot) -> list[Estimate]:
    model, monitor, verdicts = spec.model, spec.monitor, moments.verdicts
    condition = model.health(moments.beliefs)
    forecast = model.forecast(moments.beliefs, PROBABILITIES, spec.horizon, moments.warm)
    statuses = np.where(verdicts == NO_VERDICT, condition.statuses, verdicts).tolist()
    percentiles = overrule(forecast.percentiles, verdicts, 0.0).tolist()
    means = overrule(forecast.means, verdicts, 0.0).tolist()
    chances = overrule(moments.chances, verdicts, 1.0).tolist()
    details = {name: values.tolist() for name, values in model.details(moments.beliefs).items()}
    waits = _replacement_waits(spec, moments)
    times, ages, levels = moments.times.tolist(), moments.ages.tolist(), condition.levels.tolist()
    readings, paces, flags = moments.readings.tolist(), moments.paces.tolist(), moments.flags.tolist()
    rules = [rule.name for rule in monitor.alerts]
    return [
        Estimate(
            monitor.name,
            device,
            times[index],
            ages[index],
            monitor.age_unit,
            Status(statuses[index]),
            readings[index],
            tuple(percentiles[index]),
            means[index],
            levels[index],
            model.limit,
            dict(zip(rules, chances[index], strict=True)),
            [name for bit, name in enumerate(FLAGS) if flags[index] >> bit & 1] if flags[index] else [],
            spec.fixed_pace or paces[index],
            waits[index],
            {name: values[index] for name, values in details.items()},
        )
        for index, device in enumerate(moments.devices)
    ]


def _replacement_waits(spec: MonitorSpec, moments: DeviceSnapshot) -> Sequence[float | None]:
    planned, failure = spec.monitor.planned_cost, spec.monitor.failure_cost
    if planned is None or failure is None:
        return [None] * len(moments.devices)
    lives, _ = spec.model.forecast(moments.beliefs, replacement.PROBABILITIES, spec.horizon, mean=False)
    lives = overrule(lives, moments.verdicts, 0.0)
    return list(replacement.best_replacement(lives, moments.ages, planned, failure).tolist())
