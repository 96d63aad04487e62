"""The [[monitor.stress]] and [[monitor.scenario]] tables."""

import math
from datetime import date, datetime
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from lifeleft.config.section import Section
from lifeleft.config.spans import Name, Span, positive_span
from lifeleft_filters.core.stress import Law


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, BeforeValidator(_number)]


class StressLaw(Section):
    """How a field makes wear faster."""

    field: str = Field(min_length=1)
    law: Law
    reference: Number
    coefficient: Number
    error: Number = Field(0.0, ge=0)
    range: tuple[Number, Number] | None = None


def parse_date(value: object) -> float:
    """Seconds since 1970. A date without an offset is in the gateway's time zone."""
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value).timestamp()  # type: ignore[arg-type]
    except (ValueError, TypeError, OverflowError, OSError):
        raise ValueError(
            f"{value!r} is not a date; write it like 2027-03-01 or 2027-03-01T06:00:00"
        ) from None


class Step(NamedTuple):
    values: dict[str, float]
    begins: float | None = None
    lasts: Span | None = None


def _step(table: object) -> Step:
    if not isinstance(table, dict):
        raise ValueError("should be a table like { load = 80 }, or a list of such tables")
    values = {key: value for key, value in table.items() if key not in ("from", "for")}
    if not values:
        raise ValueError("should give the value of a stress, like { load = 80 }")
    for key, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError(f"{key} should be a number, not {value!r}")
    begins = parse_date(table["from"]) if "from" in table else None
    return Step(values, begins, positive_span(table["for"]) if "for" in table else None)


def _steps(future: object) -> tuple[Step, ...]:
    steps = tuple(map(_step, future if isinstance(future, list) and future else [future]))
    if any(step.lasts for step in steps):
        if not all(step.lasts and step.begins is None for step in steps):
            raise ValueError('in a pattern that repeats, each step needs for = "8h" or the like, and no from')
        return steps
    dates = [step.begins for step in steps[steps[0].begins is None :]]
    if None in dates:
        raise ValueError('each step after the first needs from = 2027-03-01, or else all need for = "8h"')
    if dates != sorted(set(filter(None, dates))):
        raise ValueError("each step should be from a later date than the one before")
    return steps


class Scenario(Section):
    """A future stress: constant, in dated steps, or in a pattern that repeats."""

    name: Name
    future: Annotated[tuple[Step, ...], PlainValidator(_steps)]
    start: Annotated[float | None, PlainValidator(parse_date)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is not None and not self.future[0].lasts:
            raise ValueError(
                "start says when a pattern that repeats began; give a dated step its from instead"
            )
        return self
