"""A bank for a signal whose healthy level nobody knows: each device is measured by its own first reading."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import entry_kernel
from lifeleft_filters.core.records import Records, one_record
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kalman.bank_kernels import member_beliefs, update_belief
from lifeleft_filters.kalman.batch import Arrays, Batch, Reading, reading_at, write_step
from lifeleft_filters.kalman.belief import Scale, header_of
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER, USED

_UNIT = -1  # the belief's last column: the first distance to the device's limit, or 0 before it is known


class UnanchoredBank(Bank):
    """The members describe (signal − limit)/unit, which is ∓1 at the first reading and 0 at failure."""

    def __init__(self, members: Sequence[Member], *, limit: float, **others: Any) -> None:
        super().__init__(members, limit=0.0, **others)
        self.limit, self.width, self._prior = limit, self.width + 1, np.append(self._prior, 0.0)
        # Levels count from the model's limit, so that a device's own may change at any time.
        self._signal = one_record(Scale, self._sign, math.nan, self._sign * limit)

    def _update(self, arrays: Arrays) -> None:
        update_unanchored(self._bank, self._members, self._signal, self._prior, arrays)

    def _to_signal(self, levels: Floats, beliefs: Floats) -> Floats:
        return self.limit + levels * beliefs[:, _UNIT]

    def _fill_mixtures(self, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
        if len(limits):
            limits = (limits - self.limit) / np.where(beliefs[:, _UNIT], beliefs[:, _UNIT], 1.0)
        super()._fill_mixtures(beliefs, limits, components, ends)


@entry_kernel
def update_unanchored(
    given: Records, members: Records, scales: Records, prior: Floats, arrays: Arrays
) -> None:
    """`update_bank` on (y − w)/unit. The unit is |y₁ − w|, set again if the first reading was an outlier."""
    bank, signal, batch = given[0], scales[0], Batch(*arrays)
    for index in range(len(batch.rows)):
        belief = batch.beliefs[batch.rows[index]]
        header, filters = header_of(belief), member_beliefs(belief, len(members))
        age, level, added_variance, limit = reading_at(batch, index, signal)
        shift = limit - signal.limit
        outcome, z, pending = OUT_OF_DOMAIN, math.nan, not math.isnan(level)
        # A first reading past the limit is no measure of the distance, once a healthy one follows it.
        began_healthy = signal.sign * header.level < shift / belief[_UNIT] - 0.5
        restart = level < limit and header.readings <= 1 and not began_healthy
        while pending:
            if restart or belief[_UNIT] == 0:
                for column in range(len(belief)):
                    belief[column] = prior[column]
                belief[_UNIT] = abs(level - limit) or abs(limit) or 1.0
                for own in filters:
                    own.state.level += shift / belief[_UNIT]
            early, unit = header.readings <= 2, belief[_UNIT]
            scaled = min(max((level - signal.limit) / unit, -1e30), 1e30)
            reading = Reading(age, scaled, added_variance / unit / unit, shift / unit)
            outcome, z = update_belief(bank, members, header, filters, reading, abs(bank.start))
            # A step so soon means that the first reading was an outlier, and with it the unit.
            pending = restart = level < limit and not restart and early and outcome not in (USED, OUTLIER)
        write_step(batch, index, outcome, header.status, z)
