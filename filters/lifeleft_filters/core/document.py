"""Checking the parts of a model file, with errors that name the key."""

import difflib
from collections.abc import Mapping
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from lifeleft_filters.core.errors import ModelError


class Part(BaseModel):
    """A JSON object in a model file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                near = difflib.get_close_matches(str(key), cls.model_fields, n=1)
                advice = f'did you mean "{near[0]}"?' if near else f"known: {', '.join(cls.model_fields)}"
                raise ValueError(f'unknown key "{key}"; {advice}')
        return given

    def plain(self) -> dict[str, Any]:
        """As JSON values, without the keys that are unset."""
        return self.model_dump(mode="json", exclude_none=True)


class Limited(Part):
    """The parameters of a kind that fails at a level."""

    fails_above: float | None = None
    fails_below: float | None = None

    @model_validator(mode="after")
    def _need_one_limit(self) -> Self:
        if (self.fails_above is None) == (self.fails_below is None):
            raise ValueError("needs exactly one of fails_above and fails_below")
        return self

    @property
    def rising(self) -> bool:
        return self.fails_above is not None

    @property
    def limit(self) -> float:
        return next(limit for limit in (self.fails_above, self.fails_below) if limit is not None)

    def check_rate(self, rate: float | None, key: str = "rate") -> None:
        side, moves, sign = ("above", "rises", 1) if self.rising else ("below", "falls", -1)
        if rate is not None and sign * rate <= 0:
            raise ModelError(f"{key} should be {side} 0, since the signal {moves} to its limit")


def limit_key(limit: float, rising: bool) -> dict[str, Any]:
    """A limit as `Limited` spells it."""
    return {"fails_above" if rising else "fails_below": float(limit)}


AnyPart = TypeVar("AnyPart", bound=Part)


def checked(part: type[AnyPart], given: Mapping[str, Any], where: str = "parameters") -> AnyPart:
    """Validate `given`, which stands under the key `where` in the file."""
    try:
        return part.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
    key = ".".join(str(step) for step in (where, *problem["loc"]) if step != "")
    if problem["type"] == "missing":
        raise ModelError(f"{key} is missing")
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    raise ModelError(f"{key}: {message}" if key else message)
