"""A bank for a signal whose healthy level nobody knows: each device is measured by its own first reading."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.filter import Health, Measurements, Settings, Steps, blank_steps, device_limits
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.bank_kernels import MEMBER_WIDTH, SIGN, START, STEP_WIDTH, appraise, take_reading
from lifeleft_filters.kalman.belief import HEADER, LARGEST_READING, LEVEL, STATUS, USED, limit_level
from lifeleft_filters.kalman.gate import HOLD, TAKE

_UNIT = -1  # the belief's last column: that first distance to the limit, or 0 before it is known
_OUT_OF_DOMAIN = int(Outcome.OUT_OF_DOMAIN)


class UnanchoredBank(Bank):
    """The members describe (signal − limit)/unit, which is ∓1 at the first reading and 0 at failure."""

    def __init__(
        self,
        members: Sequence[Member],
        *,
        limit: float,
        rising: bool,
        horizon: float,
        parameters: dict[str, Any],
    ) -> None:
        super().__init__(members, limit=0.0, rising=rising, horizon=horizon, parameters=parameters)
        self.limit = limit
        self._fresh = np.append(self._fresh, 0.0)
        self.width += 1

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        steps, limits = blank_steps(measurements, self.width), device_limits(settings, measurements.rows)
        room = np.empty((len(self.members), STEP_WIDTH))
        model = self._courses, self._settings, self._fresh, self.limit
        _update(*model, beliefs, measurements, limits, room, steps)
        return steps

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        statuses, levels = super().health(beliefs)
        return Health(statuses, self.limit + levels * beliefs[:, _UNIT])

    def prediction_band(
        self, belief: Floats, ahead: Floats, settings: np.void | None = None
    ) -> Floats | None:
        cone = super().prediction_band(belief, ahead)
        return None if cone is None else self.limit + cone * belief[_UNIT]

    def _lay_out(self, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints) -> None:
        if len(limits):
            limits = (limits - self.limit) / np.where(beliefs[:, _UNIT], beliefs[:, _UNIT], 1.0)
        super()._lay_out(beliefs, limits, paths, ends)


@kernel
def _update(
    members: Floats,
    settings: Floats,
    fresh: Floats,
    limit: float,
    beliefs: Floats,
    measurements: Measurements,
    limits: Floats,
    steps: Floats,
    report: Steps,
) -> None:
    rows, ages, values, doubts, _ = measurements
    after, outcomes, statuses, _, innovations = report
    for index in range(len(rows)):
        belief, excess = beliefs[rows[index]], values[index, 0] - limit
        outcome, surprise, pending = _OUT_OF_DOMAIN, math.nan, abs(values[index, 0]) < LARGEST_READING
        sign = settings[SIGN]
        shift = limit_level(limits, index, sign, math.nan, sign * limit) - sign * limit
        sound = sign * excess < shift
        # A first reading past the limit is no measure of the distance, once a sound one follows it.
        afresh = sound and belief[USED] <= 1 and not sign * belief[LEVEL] - shift / belief[_UNIT] < -0.5
        while pending:
            if afresh or belief[_UNIT] == 0:
                for column in range(len(belief)):
                    belief[column] = fresh[column]
                belief[_UNIT] = abs(sign * excess - shift) or abs(sign * limit + shift) or 1.0
                for member in range(len(members)):
                    belief[HEADER + member * MEMBER_WIDTH + 1] += shift / belief[_UNIT]
            used, unit = belief[USED], belief[_UNIT]
            value, doubt = min(max(excess / unit, -1e30), 1e30), doubts[index, 0] / unit / unit
            outcome, surprise = take_reading(
                members, settings, belief, ages[index], value, doubt, abs(settings[START]), steps
            )
            appraise(members, settings, belief, shift / unit)
            # A step so soon means that the first reading was wild, and with it the unit.
            pending = afresh = sound and not afresh and used <= 2 and outcome not in (TAKE, HOLD)
        outcomes[index], innovations[index], statuses[index] = outcome, surprise, belief[STATUS]
        for column in range(len(belief)):
            after[index, column] = belief[column]
