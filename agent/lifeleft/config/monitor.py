"""The [[monitor]] and [[monitor.alert]] tables."""

import fnmatch
import functools
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, field_validator, model_validator

from lifeleft.config.paths import ConfigPath
from lifeleft.config.section import SECONDS_IN, SELDOM_GIVEN, Seconds, Section
from lifeleft.config.spans import AnySpan, Name, PositiveSpan, Span, refuse_repeats
from lifeleft.config.stress import Scenario, StressLaw
from lifeleft.config.when import parse_when
from lifeleft_filters.kinds.registry import DEFAULT_KIND, KINDS, kind_named
from lifeleft_filters.vibration.iso import BOUNDARIES

BuiltInAlert = Literal[
    "limit-passed",
    "sensor-silent",
    "sensor-stuck",
    "model-mismatch",
    "likely-maintenance",
    "signal-implausible",
    "readings-rejected",
    "bearing-fault",
]
BUILT_IN_ALERTS: tuple[BuiltInAlert, ...] = get_args(BuiltInAlert)
_RESERVED_NAMES = BUILT_IN_ALERTS[:5]  # rules may already have the names of the later ones


Patterns = Annotated[tuple[str, ...], BeforeValidator(lambda one: (one,) if isinstance(one, str) else one)]


@functools.lru_cache(256)
def _matchers(patterns: tuple[str, ...]) -> tuple[Callable[[str], object], Callable[[str], object]]:
    """One that starts with ! excludes, wherever it stands. A name such as pump[1] matches itself too."""

    def matcher(some: list[str]) -> Callable[[str], object]:
        forms = (form for each in some for form in (fnmatch.translate(each), re.escape(each) + r"\Z"))
        return re.compile("|".join(forms) or "(?!)").match

    included = [pattern for pattern in patterns if not pattern.startswith("!")] or ["*"]
    return matcher(included), matcher([pattern[1:] for pattern in patterns if pattern.startswith("!")])


class AlertRule(Section):
    """Fires when the chance of failing `within` a span reaches `probability`."""

    name: Name
    severity: Name = "warning"
    within: PositiveSpan
    probability: float = Field(0.1, gt=0, lt=1)
    hold: AnySpan = Span(0.0)
    resolve_below: float | None = Field(None, gt=0, lt=1)
    resolve_hold: AnySpan | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name in _RESERVED_NAMES:
            raise ValueError(f'"{self.name}" is the name of a built-in alert; choose another')
        if self.resolve_below is not None and self.resolve_below > self.probability:
            raise ValueError("resolve_below should not be above probability")
        return self


class Monitor(Section):
    """Follows every device whose readings carry its signals."""

    name: Name
    signal: str | None = Field(None, min_length=1)
    fails_above: float | None = None
    fails_below: float | None = None
    iso: Literal["medium-rigid", "medium-flexible", "large-rigid", "large-flexible"] | None = None
    unit: str | None = Field(None, min_length=1, max_length=32)
    kind: str | None = None
    offset: float | None = None
    model: ConfigPath | None = None
    learn: bool = False
    devices: Patterns = Field(("*",), min_length=1)
    every: PositiveSpan | None = None
    every_value: Literal["median", "max", "min"] = "median"
    when: str | None = None
    detect_stops: bool = True
    age: str | None = Field(None, min_length=1)
    age_unit: Name = "h"
    horizon: PositiveSpan | None = None
    planned_cost: float | None = Field(None, gt=0)
    failure_cost: float | None = Field(None, gt=0)
    silent_after: Seconds | None = Field(None, gt=0)
    stuck_after: int | None = Field(None, ge=2)
    forget_after: Seconds | None = Field(None, gt=0)
    built_in_alerts: tuple[BuiltInAlert, ...] = BUILT_IN_ALERTS
    alerts: tuple[AlertRule, ...] = Field((), alias="alert")
    stresses: Annotated[tuple[StressLaw, ...], SELDOM_GIVEN] = Field((), alias="stress")
    scenarios: Annotated[tuple[Scenario, ...], SELDOM_GIVEN] = Field((), alias="scenario")

    @property
    def unit_seconds(self) -> float | None:
        """The seconds in one unit of age, or None if the unit is not a time."""
        # On a counter, "m" is as likely to be metres as minutes.
        return None if self.age and self.age_unit == "m" else SECONDS_IN.get(self.age_unit)

    @property
    def limit(self) -> float | None:
        """The config's own, in the signal's unit."""
        if self.iso:
            return BOUNDARIES[self.iso][-1] / self.millimetres_a_second
        return self.fails_below if self.fails_above is None else self.fails_above

    @property
    def signal_unit(self) -> str | None:
        return self.unit or ("mm/s" if self.iso else None)

    @property
    def millimetres_a_second(self) -> float:
        """In one unit of the signal, under `iso`."""
        from lifeleft_filters.vibration.units import UNITS, find_unit  # it imports numpy

        unit = find_unit(self.unit or "mm/s")
        if unit is None or not unit.is_velocity:
            raise ValueError(
                f'iso is a limit of velocity RMS, and "{self.unit}" is no unit of that, like "mm/s"'
            )
        return round(unit.size / UNITS["mm/s"].size, 9)

    def followed(self, devices: Sequence[str]) -> list[bool]:
        """Of many devices at once."""
        included, excluded = _matchers(self.devices)
        return [bool(included(device) and not excluded(device)) for device in devices]

    def follows(self, device: str) -> bool:
        return self.followed([device])[0]

    @field_validator("kind", mode="before")
    @classmethod
    def _check_kind(cls, kind: object) -> object:
        if not isinstance(kind, str):
            raise ValueError(f'should be the name of a kind, like "{DEFAULT_KIND}"')
        if kind == "auto" or kind_named(kind).needs_history:
            raise ValueError(
                f'"{kind}" is learnt from history: run `lifeleft fit`, and name its file as `model`'
            )
        return kind

    @field_validator("fails_above", "fails_below", "offset", mode="before")
    @classmethod
    def _check_number(cls, number: object) -> object:
        if isinstance(number, bool):
            raise ValueError("should be a number")
        return number

    @field_validator("when")
    @classmethod
    def _check_when(cls, when: str) -> str:
        parse_when(when)
        return when

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        limits = [key for key in ("fails_above", "fails_below", "iso") if getattr(self, key) is not None]
        if self.model:
            if own := limits + [key for key in ("kind", "offset") if getattr(self, key) is not None]:
                raise ValueError(
                    f"a model file holds its own limit and kind; remove {own[0]}, or remove model"
                )
        elif not self.signal:
            raise ValueError("needs either model, or signal with fails_above or fails_below, or with iso")
        elif len(limits) != 1:
            raise ValueError("needs exactly one of fails_above and fails_below, or iso in their place")
        elif self.iso and self.signal.startswith(("accel_", "crest", "kurtosis")):
            raise ValueError('iso is a limit of velocity RMS; follow signal = "velocity_rms"')
        elif self.offset is not None and not kind_named(self.kind or DEFAULT_KIND).limit_takes_offset:
            takers = (f'"{name}"' for name, each in KINDS.items() if each.limit_takes_offset)
            raise ValueError(f"offset belongs to kind = {' or '.join(takers)}")
        return self

    @model_validator(mode="after")
    def _check_the_rest(self) -> Self:
        if self.unit_seconds is None and self.age is None:
            raise ValueError(
                f'age_unit "{self.age_unit}" is not a time, so name the field that counts it: age = "..."'
            )
        if self.unit_seconds is None and self.horizon and self.horizon.in_seconds:
            raise ValueError(f"horizon should be a plain number of {self.age_unit}")
        if self.every_value != "median" and not self.every:
            raise ValueError(
                'every_value says which value of a window to follow, so it needs every, like "1d"'
            )
        if (self.planned_cost is None) != (self.failure_cost is None):
            raise ValueError("planned_cost and failure_cost go together")
        if self.planned_cost and self.failure_cost and self.failure_cost <= self.planned_cost:
            raise ValueError("failure_cost should be above planned_cost; otherwise, run to failure")
        if self.iso:
            _ = self.millimetres_a_second
        refuse_repeats((rule.name for rule in self.alerts), "alerts")
        refuse_repeats((scenario.name for scenario in self.scenarios), "scenarios")
        spans = [step.lasts for scenario in self.scenarios for step in scenario.future if step.lasts]
        if self.unit_seconds is None and any(span.in_seconds for span in spans):
            raise ValueError(f"in a scenario, for should be a plain number of {self.age_unit}")
        return self
