"""What every table of the config file has in common."""

import difflib
import functools
import math
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    TypeAdapter,
    model_validator,
)
from pydantic_core import core_schema

from lifeleft.durations import SECONDS_IN as SECONDS_IN
from lifeleft.durations import parse_duration as parse_duration


def _seconds(value: object) -> float:
    if isinstance(value, str):
        return parse_duration(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError(f'{value!r} is not a duration; write it like "90s", "10m", "12h" or "30d"')
    return float(value)


Seconds = Annotated[float, BeforeValidator(_seconds)]
"""A duration such as "10m", or a plain number of seconds."""


def as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


ONE_OR_MORE = BeforeValidator(as_list)
Texts = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], ONE_OR_MORE]


def _built_at_first_use(annotation: Any, _: object) -> core_schema.CoreSchema:
    adapter = functools.cache(lambda: TypeAdapter(annotation))
    return core_schema.with_info_plain_validator_function(
        lambda given, info: adapter().validate_python(given, context=info.context)
    )


SELDOM_GIVEN = GetPydanticSchema(_built_at_first_use)
"""Marks a table that most configs lack. Building its validator would slow down every command."""


class Section(BaseModel):
    """A frozen table in which an unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                near = difflib.get_close_matches(str(key).lower(), known, n=1, cutoff=0.5)
                advice = f'did you mean "{near[0]}"?' if near else f"the keys here are {', '.join(known)}"
                raise ValueError(f'unknown key "{key}"; {advice}')
        return table
