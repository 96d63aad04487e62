"""Kind `hmm`: a hidden condition that worsens in steps, emits the readings and raises a Weibull hazard.

Shang, Li, Liu and Sheng, Acta Aeronautica et Astronautica Sinica 33(5), 2012.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.document import Part, checked
from lifeleft_filters.core.filter import Forecast, Health, Settings
from lifeleft_filters.core.records import one_record
from lifeleft_filters.kalman.batch import Arrays, CompiledFilter
from lifeleft_filters.kalman.belief import Scale
from lifeleft_filters.kinds.hmm import recursion
from lifeleft_filters.kinds.hmm.recursion import STATES, STATUS, Emissions
from lifeleft_filters.kinds.hmm.survival import tabulate

MOST_STATES = 16


def _add_up(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    # Allows for thirds written as 0.333.
    if abs(sum(probabilities) - 1) > 0.005:
        raise ValueError(f"the probabilities should add up to 1, not {sum(probabilities):g}")
    return probabilities


Probabilities = Annotated[tuple[Annotated[float, Field(ge=0)], ...], AfterValidator(_add_up)]
Size = Annotated[float, Field(gt=1e-60, lt=1e60)]
Reading = Annotated[float, Field(gt=-1e60, lt=1e60)]


class Hazard(Part):
    """(shape/scale)·(age/scale)^(shape − 1) in the first state, times e^state_effect for each next."""

    shape: float = Field(ge=0.1, le=50)
    scale: float = Field(gt=0)
    state_effect: float = Field(ge=0)


class Parameters(Part):
    """States run from new to worn. They emit either `grades`, or a signal with a mean and sd in each."""

    period: Size
    transitions: tuple[Probabilities, ...] = Field(min_length=1, max_length=MOST_STATES)
    initial: Probabilities | None = None
    hazard: Hazard
    grades: tuple[Reading, ...] | None = None
    grade_chances: tuple[Probabilities, ...] | None = None  # the emission probabilities, a row a state
    means: tuple[Reading, ...] | None = None
    sds: tuple[Size, ...] | None = None
    fails_above: Reading | None = None
    fails_below: Reading | None = None

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        count = len(self.transitions)
        for state, row in enumerate(self.transitions):
            if len(row) != count:
                raise ValueError(f"transitions.{state} needs a probability for each of the {count} states")
            if any(row[:state]):
                reason = "wear is never undone"
                raise ValueError(f"transitions.{state} should start with {state} zero(s): {reason}")
        for key in ("initial", "grade_chances", "means", "sds"):
            if getattr(self, key) is not None and len(getattr(self, key)) != count:
                raise ValueError(f"{key} needs an entry for each of the {count} states")
        if self.hazard.state_effect * (count - 1) > 100:
            raise ValueError(f"hazard.state_effect is a logarithm, and should be below {100 / (count - 1):g}")
        return self

    @model_validator(mode="after")
    def _check_readings(self) -> Self:
        given = [key is not None for key in (self.grades, self.grade_chances, self.means, self.sds)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("needs either grades and grade_chances, or means and sds")
        if self.grades is not None and len(set(self.grades)) < len(self.grades):
            raise ValueError("grades names the same grade twice")
        for state, row in enumerate(self.grade_chances or ()):
            if len(row) != len(self.grades or ()):
                raise ValueError(f"grade_chances.{state} needs a probability for each of the grades")
        if self.fails_above is not None and self.fails_below is not None:
            raise ValueError("takes fails_above or fails_below, not both")
        return self


def from_parameters(parameters: dict[str, Any]) -> "HiddenMarkov":
    return HiddenMarkov(checked(Parameters, parameters))


class HiddenMarkov(CompiledFilter):
    """Every device fails in the end, so it needs no horizon of its own."""

    def __init__(self, given: Parameters) -> None:
        self._parameters = given.plain()
        count = len(given.transitions)
        self._scratch = np.empty(count)
        self.width = STATES + 2 * count
        initial = np.eye(count)[0] if given.initial is None else _normalised(given.initial)
        self._prior = np.concatenate([np.zeros(STATES), initial, np.zeros(count)])
        self.limit = given.fails_below if given.fails_above is None else given.fails_above
        grades = np.array(given.grades or (), dtype=np.float64)
        if given.grade_chances is None:
            probabilities = np.empty((count, 0))
            levels, variances = np.array(given.means), np.square(given.sds or ())
        else:
            probabilities = _normalised(given.grade_chances)
            levels = probabilities @ grades
            variances = (probabilities * (grades - levels[:, None]) ** 2).sum(axis=1)
        self.rising = bool(levels[-1] >= levels[0]) if self.limit is None else given.fails_below is None
        self._sign = sign = 1.0 if self.rising else -1.0
        self._limit_level = limit = math.inf if self.limit is None else sign * self.limit
        scale = one_record(Scale, sign, math.nan, limit)
        self._emissions = Emissions(scale, sign * levels, variances, sign * grades, probabilities)
        hazard, transitions = given.hazard, _normalised(given.transitions)
        self._chain = tabulate(given.period, hazard.shape, hazard.scale, hazard.state_effect, transitions)
        if given.grades is not None:
            self.domain = f"it is not one of the grades {', '.join(f'{grade:g}' for grade in given.grades)}"

    def _update(self, arrays: Arrays) -> None:
        recursion.update(self._chain, self._emissions, arrays, self._scratch)

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        statuses = beliefs[:, STATUS].astype(np.int8)
        levels = (self._states(beliefs) * self._emissions.levels).sum(axis=1)
        if (failed := statuses == Status.FAILED).any():
            own = np.nan if settings is None else self._sign * settings["limit"]
            limits = np.where(np.isnan(own), self._limit_level, own)
            levels = np.where(failed & np.isfinite(limits), np.maximum(levels, limits), levels)
        return Health(statuses, np.where(statuses == Status.LEARNING, np.nan, self._sign * levels))

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        probabilities = np.empty(within.shape)
        recursion.fill_cdf(self._chain, beliefs, within, self._scratch, probabilities)
        return probabilities

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        """Reads tables rather than searching, so it has no use for `warm`."""
        lives, means = np.empty((len(beliefs), len(probabilities))), np.empty(len(beliefs))
        furthest = math.inf if horizon is None else float(horizon)
        recursion.fill_percentiles(self._chain, beliefs, probabilities, furthest, self._scratch, lives)
        means.fill(math.nan)
        if mean:
            recursion.fill_means(self._chain, beliefs, furthest, self._scratch, means)
        return Forecast(lives, means)

    def details(self, beliefs: Floats) -> dict[str, Floats]:
        return {"state_probabilities": self._states(beliefs).copy()}

    def _states(self, beliefs: Floats) -> Floats:
        return beliefs[:, STATES : STATES + len(self._scratch)]


def _normalised(probabilities: tuple[float, ...] | tuple[tuple[float, ...], ...]) -> Floats:
    table = np.array(probabilities, dtype=np.float64)
    return np.asarray(table / table.sum(axis=-1, keepdims=True))
