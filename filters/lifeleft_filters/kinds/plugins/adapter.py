"""Makes a `Filter` of an author's `ModelKind`.

A belief is the usual header, a few columns of the adapter's, the table of the life distribution, and then the
author's belief. So a plug-in's faults show in `update`, where a reading can be rejected, and a forecast only
reads the table.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.document import Limited, checked
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import (
    Filter,
    Forecast,
    Health,
    Measurements,
    Setting,
    Settings,
    Steps,
    blank_steps,
)
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import (
    AGE,
    HEADER_WIDTH,
    LARGEST_READING,
    LEVEL,
    READINGS,
    STATUS,
    header_of,
)
from lifeleft_filters.kalman.gate import OUTLIER, USED, innovation_gate
from lifeleft_filters.kalman.status import DEGRADING, FAILED, LEARNING, STEADY, decide_status
from lifeleft_filters.kinds.plugins import life_table
from lifeleft_filters.kinds.plugins.calls import Calls
from lifeleft_filters.kinds.plugins.faults import FAULTS, cause_of, refusal_of
from lifeleft_filters.kinds.plugins.kind import PluginKind

# The level of the new device; the limit that the table is for; and the faults, and readings past the limit,
# that have come in a row.
_START, _LIMIT, _FAULT_RUN, _PAST_RUN = range(HEADER_WIDTH, HEADER_WIDTH + 4)
_TABLE = slice(_PAST_RUN + 1, _PAST_RUN + 1 + 2 * life_table.POINTS)
_OWN = slice(_TABLE.stop, None)
_CONFIRMING_RUN = 3  # as in the innovation gate
_SURELY_PAST, _SURE_RUN = 2.0, 8  # standard deviations of a reading, and readings in a row
_BAND = np.array([0.05, 0.5, 0.95])
_BAND_SHARES = np.linspace(0, 2, 17)  # of the way to the limit


class Parameters(Limited):
    horizon: float | None = Field(None, gt=0)
    package: str | None = None  # only for the message when it is not installed
    plugin: dict[str, Any] = Field(default_factory=dict)


@kernel
def _gate(belief: Floats, innovation: float, sd: float, margin: float) -> int:
    return innovation_gate(header_of(belief), innovation, sd, margin)[0]


class Adapter(Filter):
    limit: float

    def __init__(self, kind: PluginKind, parameters: dict[str, Any]) -> None:
        self._given = given = checked(Parameters, parameters)
        if not abs(given.limit) < LARGEST_READING:
            raise ModelError(f"the limit should be a number of ordinary size, not {given.limit:g}")
        self.limit, self.rising, self._sign = given.limit, given.rising, 1.0 if given.rising else -1.0
        self._name, self._horizon, self.version = kind.name, given.horizon or math.inf, kind.version
        if given.horizon:
            self.horizon = given.horizon
        try:
            self._calls = Calls(kind.source(copy.deepcopy(given.plugin), given.rising), self._horizon)
        except FAULTS as error:
            absent = isinstance(error, KeyError) and str(error).strip("'") not in given.plugin
            why = f"parameters.plugin has no key {error}" if absent else refusal_of(error)
            raise ModelError(f'kind "{kind.name}": {why}') from error
        self.width = _TABLE.stop + self._calls.size

    def parameters(self) -> dict[str, Any]:
        return self._given.plain() | {"plugin": copy.deepcopy(self._given.plugin)}

    def prior(self) -> Floats:
        belief = np.zeros(self.width)
        belief[LEVEL] = math.nan
        return belief

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        steps, rows = blank_steps(measurements, self.width), measurements.rows
        columns = measurements.ages, steps.observed, measurements.added_variances[:, 0]
        readings = zip(
            *(each.tolist() for each in (rows, self._limits(settings, rows), *columns)), strict=True
        )
        with np.errstate(all="ignore"):  # what a plug-in returns is checked
            for at, (row, limit, age, reading, added_variance) in enumerate(readings):
                outcome, innovation = int(Outcome.OUT_OF_DOMAIN), math.nan
                if abs(reading) < LARGEST_READING:
                    outcome, innovation = self._take(beliefs[row], age, reading, added_variance, limit)
                steps.outcomes[at], steps.innovations[at] = outcome, innovation
                steps.beliefs[at], steps.statuses[at] = beliefs[row], beliefs[row, STATUS]
        return steps

    def _take(
        self, belief: Floats, age: float, reading: float, added_variance: float, limit: float
    ) -> tuple[int, float]:
        """Return the outcome and the normalised innovation. A fault leaves the author's belief as it was."""
        belief[_PAST_RUN] = belief[_PAST_RUN] + 1 if self._sign * (reading - limit) >= 0 else 0
        age = max(age, float(belief[AGE]))
        # The belief itself may be what makes the plug-in fail, so a lasting fault also tries a new one.
        for start_again in (False, True)[: 1 + bool(belief[_FAULT_RUN] + 1 >= _CONFIRMING_RUN)]:
            changed = belief.copy()
            try:
                found = self._filter(changed, age, reading, added_variance, limit, start_again)
                self._forecast(changed, limit, may_fail=found[0] != OUTLIER)
            except FAULTS as error:
                if not start_again:
                    self.last_fault = f'kind "{self._name}" failed: {cause_of(error)}'
            else:
                belief[:], belief[_FAULT_RUN] = changed, 0
                return found
        belief[_FAULT_RUN] += 1
        belief[LEVEL], belief[STATUS] = reading, _status_without_forecast(belief)
        return int(Outcome.MODEL_ERROR), math.nan

    def _filter(
        self,
        belief: Floats,
        age: float,
        reading: float,
        added_variance: float,
        limit: float,
        start_again: bool,
    ) -> tuple[int, float]:
        calls, outcome, innovation = self._calls, int(Outcome.STEP) if belief[READINGS] else USED, math.nan
        if belief[READINGS] and not start_again:
            own = calls.predict(belief[_OWN], float(belief[AGE]), age - float(belief[AGE]))
            mean, sd = calls.expected_reading(own)
            # A perfect sensor read twice at one age would divide zero by zero.
            sd = math.hypot(sd, math.sqrt(added_variance), 1e-12 * (abs(mean) or 1.0))
            outcome = _gate(belief, self._sign * (reading - mean), sd, abs(limit - belief[_START]))
            innovation = (reading - mean) / sd
        if not belief[READINGS] or outcome not in (USED, OUTLIER):
            own = calls.predict(calls.prior(age, reading), age, 0.0)
            if belief[READINGS] < _CONFIRMING_RUN:
                belief[_START] = reading
        belief[_OWN] = own if outcome == OUTLIER else calls.update(own, reading)
        belief[AGE], belief[READINGS] = age, belief[READINGS] + (outcome != OUTLIER)
        return outcome, innovation

    def _forecast(self, belief: Floats, limit: float, may_fail: bool) -> None:
        """Set the level, the table and the status. A signal well past the limit fails in any model."""
        level, sd = self._calls.expected_reading(belief[_OWN])
        belief[LEVEL], belief[_LIMIT] = level, limit
        can_fail = bool(belief[STATUS] == FAILED or (may_fail and belief[READINGS] > 1))
        earlier = belief[_TABLE].reshape(2, -1) if belief[STATUS] in (STEADY, DEGRADING) else None
        if belief[_PAST_RUN] >= _SURE_RUN:
            belief[STATUS] = FAILED
        elif self._sign * (level - limit) > _SURELY_PAST * sd:
            belief[STATUS] = FAILED if can_fail else LEARNING
        elif (life := self._calls.life(belief[_OWN], float(belief[AGE]), limit, earlier)) is None:
            belief[STATUS] = _status_without_forecast(belief)
        else:
            within = life_table.probability_within(life.table, self._horizon)
            reaching = life.failed + (1 - life.failed) * within
            belief[_TABLE] = life.table.ravel()
            belief[STATUS] = decide_status(life.failed, reaching, can_fail, True, True)

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return Health(beliefs[:, STATUS].astype(np.int8), beliefs[:, LEVEL].copy())

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        found = np.full(within.shape, math.nan)
        found[beliefs[:, STATUS] == FAILED] = 1.0
        for at, table in self._tables(beliefs, settings):
            found[at] = life_table.probabilities_within(table, within[at])
        return found

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        horizon = self._horizon if horizon is None else horizon
        means = np.where(beliefs[:, STATUS] == FAILED, 0.0, math.nan)
        lives = np.repeat(means[:, None], len(probabilities), axis=1)
        for at, table in self._tables(beliefs, settings):
            lives[at] = life_table.percentiles_of(table, probabilities)
            means[at] = life_table.mean_of(table, horizon) if mean else math.nan
        return Forecast(np.where(lives > horizon, np.inf, lives), means)

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        """From the lives that other limits would give, so it meets the limit at the published percentiles."""
        limit = self._limits(None if settings is None else np.array([settings]), np.zeros(1, np.int64))[0]
        if belief[STATUS] not in (STEADY, DEGRADING) or self._sign * (limit - belief[LEVEL]) <= 0:
            return None
        levels = belief[LEVEL] + _BAND_SHARES * (limit - belief[LEVEL])
        lives = np.zeros((len(levels), len(_BAND)))
        for at, level in enumerate(levels[1:].tolist(), 1):
            if (table := self._table_for(belief, level)) is None:
                return None
            lives[at] = life_table.percentiles_of(table, _BAND)
        paths = [
            np.interp(ahead, each[each < np.inf], levels[each < np.inf])
            for each in np.maximum.accumulate(lives).T
        ]
        return np.array(paths[::-1] if self.rising else paths)

    def _limits(self, settings: Settings, rows: Any) -> Floats:
        if settings is None:
            return np.full(len(rows), self.limit)
        own = settings["limit"][rows]
        return np.where(np.isnan(own), self.limit, np.clip(own, -LARGEST_READING, LARGEST_READING))

    def _tables(self, beliefs: Floats, settings: Settings) -> Iterator[tuple[int, Floats]]:
        """Of the beliefs that have a forecast. A limit that has moved since the update needs a new one."""
        rows = np.flatnonzero((beliefs[:, STATUS] == STEADY) | (beliefs[:, STATUS] == DEGRADING))
        for at, limit in zip(rows.tolist(), self._limits(settings, rows).tolist(), strict=True):
            if (table := self._table_for(beliefs[at], limit)) is not None:
                yield at, table

    def _table_for(self, belief: Floats, limit: float) -> Floats | None:
        if limit == belief[_LIMIT]:
            return np.array(belief[_TABLE]).reshape(2, -1)
        try:
            with np.errstate(all="ignore"):
                life = self._calls.life(belief[_OWN], float(belief[AGE]), limit)
        except FAULTS:
            return None  # the device's next reading reports the fault
        return None if life is None else life.table


def _status_without_forecast(belief: Floats) -> float:
    """The readings alone can still show a failure."""
    stays_failed = belief[STATUS] == FAILED and belief[_PAST_RUN] > 0
    return FAILED if stays_failed or belief[_PAST_RUN] >= _CONFIRMING_RUN else LEARNING
