"""A model whose filter runs on effective age. What it takes and gives is still in the user's own ages."""

import dataclasses
import functools
import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.document import Part, checked
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Forecast, Health, Setting, Settings, Steps
from lifeleft_filters.core.records import Records
from lifeleft_filters.model import Model
from lifeleft_filters.stress.duty import DUTY, DUTY_WIDTH, RECENT_Z, USUAL_Z, follow_duties
from lifeleft_filters.stress.laws import Stress, laws_of
from lifeleft_filters.stress.plans import Plan, ages_under
from lifeleft_filters.stress.widening import widened, widened_probability

CLOCK_COLUMNS = ("\0mean factor", "\0factor")  # no field can have these names
"""The last columns of `update`'s values: effective age divided by age, and the row's own factor."""
MEAN_FACTOR, FACTOR = -2, -1

_RATE, _SPREAD, _EFFECTIVE = (DUTY.fields[name][1] // 8 for name in ("rate", "spread", "effective"))  # type: ignore[index]
_FAR = 1e12


class _Stresses(Part):
    stresses: tuple[Stress, ...] = ()


class Planned(NamedTuple):
    lives: Floats  # a row a belief and a column a probability
    out_of_range: Flags  # the plan has a stress at which the law is not known to hold


@dataclasses.dataclass(frozen=True)
class StressedModel(Model):
    """A belief is the filter's, followed by the device's `Duty`."""

    stresses: tuple[Stress, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for at, field in enumerate(fields := self.stress_fields):
            if field in self.signals:
                raise ModelError(f'"{field}" cannot be both a signal and a stress')
            if field in fields[:at]:
                raise ModelError(f'two stresses name the field "{field}"')

    @property
    def stress_fields(self) -> tuple[str, ...]:
        return tuple(stress.field for stress in self.stresses)

    @functools.cached_property
    def laws(self) -> Records:
        return laws_of(self.stresses, self.columns)

    def fingerprint_at(self, width: int) -> str:
        meaning = [super().fingerprint_at(width), self.stress_fields, self.laws.tolist()]
        return hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:16]

    @property
    def width(self) -> int:
        return self.filter.width + DUTY_WIDTH + 2 * len(self.stresses)

    def prior(self) -> Floats:
        duty = np.zeros(DUTY_WIDTH)
        duty[_RATE] = 1.0
        return np.concatenate([super().prior(), duty, np.full(2 * len(self.stresses), np.nan)])

    def factors(self, values: Floats) -> Floats:
        """The acceleration factor of each row; NaN if a stress is missing or absurd."""
        each = [
            stress.factor(values[:, at]) for stress, at in zip(self.stresses, self.laws["field"], strict=True)
        ]
        return np.asarray(np.prod(each, axis=0))

    def update(
        self, beliefs: Floats, rows: Ints, ages: Floats, values: Floats, settings: Settings = None
    ) -> Steps:
        """`values` has the `columns`, and then the `CLOCK_COLUMNS`."""
        width, read = self.filter.width, self._read(values)
        factors = np.where(np.isnan(values[:, : len(self.signals)]).all(axis=1), -1.0, values[:, MEAN_FACTOR])
        # The kernels need arrays without gaps, so the rows are copied out and back.
        own, places = np.unique(rows, return_inverse=True)
        inner, states = beliefs[own, :width], beliefs[own, width:]
        after, stresses = np.empty((len(rows), states.shape[1])), values.take(self.laws["field"], axis=1)
        follow_duties(self.laws, states, places, ages, stresses, factors, after)
        steps = super().update(inner, places, after[:, _EFFECTIVE].copy(), read, _of(settings, own))
        beliefs[own, :width], beliefs[own, width:] = inner, states
        return steps._replace(beliefs=np.concatenate([steps.beliefs, after], axis=1))

    def observe(self, values: Floats) -> tuple[Floats, Ints | None]:
        return super().observe(self._read(values))

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        return super().health(self._inner(beliefs), settings)

    def details(self, beliefs: Floats) -> dict[str, Floats]:
        return super().details(self._inner(beliefs)) | {"acceleration_factor": self.duties(beliefs)}

    def beyond_history(self, beliefs: Floats, settings: Settings = None) -> Flags:
        return super().beyond_history(self._inner(beliefs), settings)

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        inner, plain = self._inner(beliefs), super().failure_probability
        return widened_probability(
            lambda rows, spans: plain(inner[rows], spans, _of(settings, rows)),
            within * self.duties(beliefs)[:, None],
            self._spreads(beliefs),
        )

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None = None,
        warm: Floats | None = None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        """At each device's recent duty, and wider by as much as that duty has varied."""
        rates, spreads = self.duties(beliefs), self._spreads(beliefs)
        warm = None if warm is None else warm * rates[:, None]
        if horizon is None:
            lives, medians, means = self._effective_lives(beliefs, probabilities, None, warm, mean, settings)
        else:
            # A call takes one horizon, so devices of like duty share one. Lives are cut exactly below.
            lives, (medians, means) = (
                np.empty((len(beliefs), len(probabilities))),
                np.empty((2, len(beliefs))),
            )
            horizons = horizon * np.exp2(np.ceil(np.log2(rates)))
            for far in np.unique(horizons).tolist():
                rows = np.flatnonzero(horizons == far)
                lives[rows], medians[rows], means[rows] = self._effective_lives(
                    beliefs[rows],
                    probabilities,
                    far,
                    None if warm is None else warm[rows],
                    mean,
                    _of(settings, rows),
                )
        lives = widened(lives, medians, probabilities, spreads) / rates[:, None]
        means = means * np.exp(spreads**2 / 2) / rates
        if horizon is None:
            return Forecast(lives, means)
        return Forecast(np.where(lives > horizon, np.inf, lives), np.minimum(means, horizon))

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        """The outer paths run at the outer paces, as far as the percentiles were moved."""
        inner, rate = self._inner(belief[None])[0], self.duties(belief[None])[0]
        band, probabilities = (
            super().prediction_band(inner, ahead * rate, settings),
            np.array([0.05, 0.5, 0.95]),
        )
        spreads = self._spreads(belief[None])
        if band is not None and spreads.any():
            table = None if settings is None else np.array([settings])
            lives, medians, _ = self._effective_lives(belief[None], probabilities, None, None, False, table)
            with np.errstate(invalid="ignore"):
                paces = np.nan_to_num(lives / widened(lives, medians, probabilities, spreads), nan=1.0)[0]
            for row, pace in zip((2, 0) if self.rising else (0, 2), paces[::2].tolist(), strict=True):
                moved = super().prediction_band(inner, ahead * rate * pace, settings)
                band[row] = band[row] if moved is None else moved[row]
        return band

    def duties(self, beliefs: Floats) -> Floats:
        """The effective age that each device is expected to use in a unit of age."""
        return beliefs[:, self.filter.width + _RATE]

    def out_of_range(self, beliefs: Floats) -> Flags:
        return np.asarray(self._beyond(self._z(beliefs, RECENT_Z), measured=True).any(axis=1))

    def under_plans(
        self,
        plans: list[Plan],
        beliefs: Floats,
        probabilities: Floats,
        times: Floats,
        paces: Floats,
        settings: Settings = None,
    ) -> list[Planned]:
        """Life percentiles under each plan from `times` on. They allow for the coefficients' errors."""
        lives, medians, _ = self._effective_lives(beliefs, probabilities, None, None, False, settings)
        recent, found = np.nan_to_num(self._z(beliefs, RECENT_Z)), []
        coefficients, duties = self.laws["coefficient"], self.duties(beliefs).copy()
        for plan in plans:
            given = np.column_stack([stress.z(plan.values[:, at]) for at, stress in enumerate(self.stresses)])
            z = np.where(np.isnan(given), recent[:, None], given)  # by device, step and stress
            factors = np.exp((np.maximum(z, -_FAR) * coefficients).sum(axis=2))
            spreads = self._coefficient_errors(beliefs, z).max(axis=1)
            left, starts = widened(lives, medians, probabilities, spreads), plan.starts_from(times, paces)
            ages = ages_under(left, starts, factors, plan.period, duties)
            found.append(Planned(ages, self._beyond(z).max(axis=(1, 2)) > 0))
        return found

    def to_document(self) -> dict[str, Any]:
        return super().to_document() | _Stresses(stresses=self.stresses).plain()

    def _read(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[:, : len(self.signals) + len(self.conditions)])

    def _inner(self, beliefs: Floats) -> Floats:
        return np.ascontiguousarray(beliefs[:, : self.filter.width])

    def _z(self, beliefs: Floats, which: int) -> Floats:
        return beliefs[:, self.filter.width + DUTY_WIDTH + which :: 2]

    def _beyond(self, z: Floats, measured: bool = False) -> Floats:
        return np.stack(
            [stress.beyond_range(z[..., at], measured) for at, stress in enumerate(self.stresses)], axis=-1
        )

    def _coefficient_errors(self, beliefs: Floats, z: Floats) -> Floats:
        """Of ln A, for each device and step. It grows away from the stress at which the wear was seen."""
        distances = np.abs(z - self._z(beliefs, USUAL_Z)[:, None])
        distances = np.maximum(np.where(np.isfinite(distances), distances, 0.0), self._beyond(z))
        return np.asarray(np.linalg.norm(distances * [stress.error for stress in self.stresses], axis=2))

    def _spreads(self, beliefs: Floats) -> Floats:
        spreads = beliefs[:, self.filter.width + _SPREAD]
        if not any(stress.error for stress in self.stresses):
            return spreads
        errors = self._coefficient_errors(beliefs, self._z(beliefs, RECENT_Z)[:, None])[:, 0]
        return np.asarray(np.hypot(spreads, errors))

    def _effective_lives(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool,
        settings: Settings,
    ) -> tuple[Floats, Floats, Floats]:
        """The percentiles, the medians and the means."""
        at = int(np.searchsorted(probabilities, 0.5))
        if at < len(probabilities) and probabilities[at] == 0.5:
            lives, means = super().forecast(
                self._inner(beliefs), probabilities, horizon, warm, mean, settings
            )
            return lives, lives[:, at], means
        levels = np.insert(probabilities, at, 0.5)
        lives, medians, means = self._effective_lives(beliefs, levels, horizon, None, mean, settings)
        return np.delete(lives, at, axis=1), medians, means


def _of(settings: Settings, rows: Ints | slice) -> Settings:
    return None if settings is None else settings[rows]


def with_stresses(model: Model, stresses: tuple[Stress, ...]) -> Model:
    """With these stresses in place of its own. Its parameters are those at their references."""
    plain = {field.name: getattr(model, field.name) for field in dataclasses.fields(Model)}
    return StressedModel(**plain, stresses=stresses) if stresses else Model(**plain)


def stresses_of(model: Model) -> tuple[Stress, ...]:
    return model.stresses if isinstance(model, StressedModel) else ()


def model_from_document(document: dict[str, Any]) -> Model:
    """Any model file's content."""
    rest = dict(document)
    stresses = checked(_Stresses, {"stresses": rest.pop("stresses", ())}, where="").stresses
    return with_stresses(Model.from_document(rest), stresses)
