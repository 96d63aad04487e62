"""The reverse of a scenario: the highest stress at which a device will probably last for a given time."""

import math
from typing import Literal, NamedTuple

import numpy as np

from lifeleft.engine.estimates import DeviceSnapshot, lives_left
from lifeleft_filters.stress.plans import Plan
from lifeleft_filters.stressed_model import StressedModel

Verdict = Literal["found", "whole_range", "none_in_range", "no_forecast"]

_WITHOUT_RANGE = math.log(1000.0)  # ln A each way from the reference
_MOST_DEGREES = 150.0  # from the reference, where nothing else bounds a temperature
_HALVINGS = 20


class Derating(NamedTuple):
    field: str
    verdict: Verdict
    value: float  # the answer, or else the end of the range that decided; NaN without a forecast
    is_highest: bool  # or the lowest, for a stress that wears more the lower it is


def deratings(model: StressedModel, snapshot: DeviceSnapshot, age: float, chance: float) -> list[Derating]:
    """For each stress of one device, held for so much more `age`, with the others as they have been."""
    found = []
    for at, stress in enumerate(model.stresses):

        def life(z: float, at: int = at) -> float:
            values = np.full(len(model.stresses), np.nan)
            values[at] = model.stresses[at].value_at(np.array(z))
            given = (
                snapshot.beliefs,
                np.array([1 - chance]),
                snapshot.times,
                snapshot.paces,
                snapshot.settings,
            )
            return float(
                lives_left(model.under_plans([Plan.constant(values)], *given)[0].lives, snapshot)[0, 0]
            )

        if stress.range:
            ends = np.maximum(stress.z(np.array(stress.range)), -_WITHOUT_RANGE)
        else:
            ends = np.array([-1.0, 1.0]) * _WITHOUT_RANGE / (abs(stress.coefficient) or 1.0)
            if stress.law == "arrhenius":
                ends = np.clip(ends, *stress.z(np.array([-50.0, stress.reference + _MOST_DEGREES])))
        gentle, harsh = ends.tolist()[:: 1 if stress.coefficient >= 0 else -1]
        verdict: Verdict = "found"
        if not math.isfinite(life(harsh)):
            verdict, gentle = "no_forecast", math.nan
        elif life(harsh) >= age:
            verdict, gentle = "whole_range", harsh
        elif not life(gentle) >= age:
            verdict = "none_in_range"
        for _ in range(_HALVINGS * (verdict == "found")):
            middle = (gentle + harsh) / 2
            gentle, harsh = (middle, harsh) if life(middle) >= age else (gentle, middle)
        found.append(
            Derating(stress.field, verdict, float(stress.value_at(np.array(gentle))), stress.coefficient >= 0)
        )
    return found
