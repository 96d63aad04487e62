"""Kind `ensemble`: its members run side by side in one belief, and their percentiles are averaged."""

import copy
import itertools
import math
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Codes, Floats
from lifeleft_filters.core.codes import FIRST_REJECTED, Status
from lifeleft_filters.core.document import Part, checked
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import (
    DEVICE_SETTINGS,
    Filter,
    Health,
    Measurements,
    Setting,
    Settings,
    Steps,
    blank_steps,
)
from lifeleft_filters.data.history_range import HistoryRange
from lifeleft_filters.kalman.belief import AGE
from lifeleft_filters.kalman.log_logistic import KNOTS, LogLogisticFilter, log_knots, widen
from lifeleft_filters.kinds.ensemble import KIND
from lifeleft_filters.kinds.ensemble.averaging import fill_average, fill_shares, fill_statuses, votes_of
from lifeleft_filters.kinds.registry import kind_named

_DISTRUST = 3.0  # a device twice as fast as any in the history leaves it an eighth of its weight
LIMIT_KEYS = ("fails_above", "fails_below")
Life = Annotated[float, Field(gt=0)]


class Member(Part):
    """It fails at the ensemble's limit plus `limit_shift`, unless its `parameters` have a limit."""

    kind: str
    weight: float = Field(gt=0, le=1)
    limit_shift: float | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)


class AgeAlone(Part):
    """The 5th, 50th and 95th percentiles of the life left at each of `ages`."""

    weight: float = Field(gt=0, lt=1)
    ages: tuple[float, ...] = Field(min_length=1)
    lives: tuple[tuple[Life, Life, Life], ...]

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if len(self.lives) != len(self.ages) or (np.diff(self.ages) <= 0).any():
            raise ValueError("needs rising ages, and a row of lives for each")
        if (np.diff(self.lives) < 0).any():
            raise ValueError("each row of lives should rise")
        return self


class Parameters(Part):
    fails_above: float | None = None
    fails_below: float | None = None
    horizon: float = Field(gt=0)
    members: tuple[Member, ...] = Field(min_length=1, max_length=8)
    age_alone: AgeAlone | None = None
    history_range: HistoryRange | None = None

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if self.fails_above is not None and self.fails_below is not None:
            raise ValueError("takes fails_above or fails_below, not both")
        return self


def from_parameters(parameters: dict[str, Any]) -> "Ensemble":
    return Ensemble(checked(Parameters, parameters))


class _View(NamedTuple):
    """One member's part of some beliefs."""

    member: Filter
    beliefs: Floats
    settings: Settings
    health: Health


class Ensemble(LogLogisticFilter):
    """The first member judges the readings and gives the level."""

    def __init__(self, given: Parameters) -> None:
        self.given, self.horizon = given, given.horizon
        self.members = [_built(given, at) for at in range(len(given.members))]
        first = self.members[0]
        self.limit = given.fails_below if given.fails_above is None else given.fails_above
        self.rising = first.rising if self.limit is None else given.fails_below is None
        self.domain = first.domain
        self.auxiliary_count = max(member.auxiliary_count for member in self.members)
        self.input_count = max(member.input_count for member in self.members)
        ends = list(itertools.accumulate((member.width for member in self.members), initial=0))
        self.width, self._columns = ends[-1], [slice(*pair) for pair in itertools.pairwise(ends)]
        self._weights = np.array([member.weight for member in given.members])
        self._votes = votes_of(self._weights, [member.limit is not None for member in self.members])
        unfitted = [at for at, member in enumerate(given.members) if not kind_named(member.kind).uses_history]
        self._fallback = unfitted[0] if unfitted else None
        self._by_age = np.log(given.age_alone.lives).T.copy() if given.age_alone else np.empty((3, 0))

    def prior(self) -> Floats:
        return np.concatenate([member.prior() for member in self.members])

    def parameters(self) -> dict[str, Any]:
        return copy.deepcopy(self.given.plain())

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        rows, ages, values, added_variances, inputs = measurements
        if not len(rows):
            return blank_steps(measurements, self.width)
        touched, local = np.unique(rows, return_inverse=True)
        after, all_steps = np.empty((len(rows), self.width)), list[Steps]()
        settings = None if settings is None else settings[touched]
        for member, columns in zip(self.members, self._columns, strict=True):
            indices = slice(1 + member.auxiliary_count)
            given = values[:, indices], added_variances[:, indices], inputs[:, : member.input_count]
            own = beliefs[touched, columns]
            steps = member.update(
                own,
                Measurements(local, ages, *map(np.ascontiguousarray, given)),
                self._settings_of(member, settings),
            )
            beliefs[touched, columns], after[:, columns] = own, steps.beliefs
            if not all_steps and (rejected := steps.outcomes >= FIRST_REJECTED).any():
                values = np.where(rejected[:, None], math.nan, values)
            all_steps.append(steps)
        statuses = self._status(np.column_stack([steps.statuses for steps in all_steps]))
        return all_steps[0]._replace(beliefs=after, statuses=statuses)

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        views = self._views(beliefs, settings)
        statuses, levels = self._status(_statuses(views)), views[0].health.levels
        # A device that has failed shows the level of a member that says so.
        outvoted = (statuses == Status.FAILED) & (views[0].health.statuses != Status.FAILED)
        for own_statuses, own_levels in (each.health for each in views[1:]):
            levels = np.where(
                np.isnan(levels) | outvoted & (own_statuses == Status.FAILED), own_levels, levels
            )
        return Health(statuses, levels)

    def log_lives(self, beliefs: Floats, settings: Settings) -> Floats:
        views = self._views(beliefs, settings)
        return self._average(views, *self._shares(views))

    def extrapolation(self, beliefs: Floats, settings: Settings = None) -> Floats:
        return self._outside(self._views(beliefs, settings))[1][:, 1]

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        """That of the member with the largest share, with each path stretched to the ensemble's life."""
        table = None if settings is None else np.array([settings], DEVICE_SETTINGS.dtype)
        views = self._views(belief[None], table)
        shares, trust, errors = self._shares(views)
        ours, status = (
            self._average(views, shares, trust, errors)[0],
            self._status(_statuses(views))[0],
        )
        order: list[int] = np.argsort(-shares[0], kind="stable").tolist()
        for member, own, own_settings, health in (views[at] for at in order):
            setting = None if own_settings is None else own_settings[0]
            # Every member is asked, so that a call with any belief has the kernels compiled.
            band = member.prediction_band(own[0], ahead, setting)
            theirs = member.forecast(own, KNOTS, self.horizon, None, False, own_settings).percentiles
            if band is None or health.statuses[0] != status:
                continue
            if status != Status.DEGRADING:
                return band
            paces = np.exp(log_knots(theirs, self.horizon)[0] - ours)[:: -1 if self.rising else 1]
            bands = [member.prediction_band(own[0], ahead * pace, setting) for pace in paces]
            paths: Floats = np.array(
                [each[row] for row, each in enumerate(bands) if each is not None], np.float64
            )
            paths.sort(axis=0)
            return paths
        return None

    def details(self, beliefs: Floats) -> dict[str, Floats]:
        found = [each.member.details(each.beliefs) for each in self._views(beliefs, None)]
        return {name: values for each in reversed(found) for name, values in each.items()}

    def _views(self, beliefs: Floats, settings: Settings) -> list[_View]:
        views = []
        for member, columns in zip(self.members, self._columns, strict=True):
            own, own_settings = beliefs[:, columns].copy(), self._settings_of(member, settings)
            views.append(_View(member, own, own_settings, member.health(own, own_settings)))
        return views

    def _status(self, members: Codes) -> Codes:
        statuses = np.empty(len(members), np.int8)
        fill_statuses(self._votes, members, statuses)
        return statuses

    def _outside(self, views: list[_View]) -> tuple[Floats, Floats]:
        """How far each device is outside the history, and what this adds to each side of a fitted member."""
        ages, known = views[0].beliefs[:, AGE], self.given.history_range
        if known is None:
            return np.zeros(len(ages)), np.zeros((len(ages), 2))
        own = np.maximum.reduce([each.member.extrapolation(each.beliefs, each.settings) for each in views])
        beyond = known.beyond(ages, views[0].health.levels, own)
        return beyond[:, 1], known.errors(beyond)

    def _shares(self, views: list[_View]) -> tuple[Floats, Floats, Floats]:
        """Each member's share, the trust left in the history, and the errors of extrapolation.

        Outside the history, the shares pass to the member that needs none.
        """
        statuses, (beyond, errors) = _statuses(views), self._outside(views)
        shares = np.empty(statuses.shape)
        fill_shares(self._weights, statuses, shares)
        trust = np.exp(-_DISTRUST * beyond)
        if self._fallback is not None:
            passed = (1 - trust) * (statuses[:, self._fallback] == Status.DEGRADING)
            shares *= 1 - passed[:, None]
            shares[:, self._fallback] += passed
        return shares, trust, errors

    def _average(self, views: list[_View], shares: Floats, trust: Floats, errors: Floats) -> Floats:
        lives = np.empty((*shares.shape, len(KNOTS)))
        for at, (member, own, settings, _) in enumerate(views):
            if len(rows := shares[:, at].nonzero()[0]):
                some = None if settings is None else settings[rows]
                found = member.forecast(own[rows], KNOTS, self.horizon, None, False, some).percentiles
                knots = log_knots(found, self.horizon)
                if at != self._fallback:
                    widen(knots, errors[rows])
                lives[rows, at] = knots
        ages, by_age, average = views[0].beliefs[:, AGE].copy(), *np.empty((2, len(shares), len(KNOTS)))
        if table := self.given.age_alone:
            for knot, column in enumerate(self._by_age):
                by_age[:, knot] = np.interp(ages, table.ages, column)
        fill_average(shares, lives, trust * (table.weight if table else 0.0), by_age, ages, average)
        statuses = self._status(_statuses(views))
        average[statuses == Status.STEADY], average[statuses == Status.FAILED] = math.inf, -math.inf
        return average

    def _settings_of(self, member: Filter, settings: Settings) -> Settings:
        """A member that learnt another limit keeps its distance from a device's own."""
        shift = self.given.members[self.members.index(member)].limit_shift
        if settings is None or not shift:
            return settings
        moved = settings.copy()
        moved["limit"] = settings["limit"] + shift
        return moved


def _statuses(views: list[_View]) -> Codes:
    return np.column_stack([each.health.statuses for each in views])


def _built(given: Parameters, at: int) -> Filter:
    member = given.members[at]
    parameters = dict(member.parameters)
    if not parameters.keys() & set(LIMIT_KEYS):
        shared = given.model_dump(include=set(LIMIT_KEYS), exclude_none=True)
        parameters |= {key: limit + (member.limit_shift or 0.0) for key, limit in shared.items()}
    try:
        if member.kind == KIND.name:
            raise ModelError("an ensemble cannot be a member of another")
        if (kind := kind_named(member.kind)).origin:
            raise ModelError("a plug-in cannot be a member of an ensemble")
        return kind.from_parameters(parameters)
    except ModelError as error:
        raise ModelError(f"parameters.members.{at}: {error}") from None
