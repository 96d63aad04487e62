"""A monitor's scenarios, worked out into plans of future stress."""

import math
from collections.abc import Mapping

import numpy as np

from lifeleft.config.stress import Scenario
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.stress.laws import Stress
from lifeleft_filters.stress.plans import Plan


def stress_values(stresses: tuple[Stress, ...], given: Mapping[str, float]) -> list[float]:
    """In the order of the stresses, with NaN for those not given."""
    known = {stress.field: stress for stress in stresses}
    for field, value in given.items():
        if field not in known:
            there = f"the stresses are {listed(known)}" if known else "the model has none"
            raise ModelError(f"{quoted(field)} is not a stress; {there}")
        if np.isnan(known[field].factor(value)).any():
            raise ModelError(f"no machine runs at {field} = {value:g}, under the {known[field].law} law")
    return [given.get(field, math.nan) for field in known]


def plan_of(scenario: Scenario, stresses: tuple[Stress, ...], unit_seconds: float | None) -> Plan:
    steps = scenario.future
    try:
        values = np.array([stress_values(stresses, step.values) for step in steps])
    except ModelError as error:
        raise ModelError(f"scenario {quoted(scenario.name)}: {error}") from None
    if spans := [step.lasts.in_age(unit_seconds).amount for step in steps if step.lasts]:
        origin = math.nan if scenario.start is None else scenario.start
        return Plan(np.cumsum([0.0, *spans[:-1]]), values, period=sum(spans), origin=origin)
    if steps[-1].begins is None:
        return Plan.constant(values[0])
    return Plan(np.array([step.begins or 0.0 for step in steps]), values, dated=True)
