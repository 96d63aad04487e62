"""A bank for a signal whose healthy level nobody knows: each device is measured by its own first reading."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.filter import Health, Steps
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.bank_kernels import SIGN, STEP_WIDTH, appraise, take_reading
from lifeleft_filters.kalman.belief import LARGEST_READING, LEVEL, STATUS, USED
from lifeleft_filters.kalman.forecaster import blank_steps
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

    def update(self, beliefs: Floats, rows: Ints, ages: Floats, values: Floats, doubts: Floats) -> Steps:
        steps = blank_steps(values, self.width)
        room = np.empty((len(self.members), STEP_WIDTH))
        model = self._courses, self._settings, self._fresh, self.limit
        reports = steps.beliefs, steps.outcomes, steps.statuses, steps.innovations
        _update(*model, beliefs, rows, ages, values, doubts, room, *reports)
        return steps

    def health(self, beliefs: Floats) -> Health:
        statuses, levels = super().health(beliefs)
        return Health(statuses, self.limit + levels * beliefs[:, _UNIT])

    def prediction_band(self, belief: Floats, ahead: Floats) -> Floats | None:
        cone = super().prediction_band(belief, ahead)
        return None if cone is None else self.limit + cone * belief[_UNIT]


@kernel
def _update(
    members: Floats,
    settings: Floats,
    fresh: Floats,
    limit: float,
    beliefs: Floats,
    rows: Ints,
    ages: Floats,
    values: Floats,
    doubts: Floats,
    steps: Floats,
    after: Floats,
    outcomes: Codes,
    statuses: Codes,
    innovations: Floats,
) -> None:
    for index in range(len(rows)):
        belief, excess = beliefs[rows[index]], values[index] - limit
        outcome, surprise, pending = _OUT_OF_DOMAIN, math.nan, abs(values[index]) < LARGEST_READING
        sound = settings[SIGN] * excess < 0
        # A first reading past the limit is no measure of the distance, once a sound one follows it.
        afresh = sound and belief[USED] <= 1 and not settings[SIGN] * belief[LEVEL] < -0.5
        while pending:
            if afresh or belief[_UNIT] == 0:
                for column in range(len(belief)):
                    belief[column] = fresh[column]
                belief[_UNIT] = abs(excess) or abs(limit) or 1.0
            used, unit = belief[USED], belief[_UNIT]
            value, doubt = min(max(excess / unit, -1e30), 1e30), doubts[index] / unit / unit
            outcome, surprise = take_reading(members, settings, belief, ages[index], value, doubt, steps)
            appraise(members, settings, belief)
            # A step so soon means that the first reading was wild, and with it the unit.
            pending = afresh = sound and not afresh and used <= 2 and outcome not in (TAKE, HOLD)
        outcomes[index], innovations[index], statuses[index] = outcome, surprise, belief[STATUS]
        for column in range(len(belief)):
            after[index, column] = belief[column]
