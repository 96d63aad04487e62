"""Lets several commands share a set of options, and receive it as one value."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import typer

Function = Callable[..., Any]


def with_groups(**groups: Function) -> Callable[[Function], Function]:
    """Replace each named parameter by its group's options; it then receives what the group returns."""

    def decorate(function: Function) -> Function:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [each for name, each in inspect.signature(function).parameters.items() if name not in groups]
        every = own + [each for parameters in members.values() for each in parameters.values()]

        @functools.wraps(function)
        def spread(**given: Any) -> Any:
            built = {name: groups[name](**{key: given.pop(key) for key in members[name]}) for name in groups}
            return function(**given, **built)

        parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in every]
        vars(spread)["__signature__"] = inspect.Signature(parameters)
        spread.__annotations__ = {each.name: each.annotation for each in every}
        return spread

    return decorate


def positive(number: float | None) -> float | None:
    if number is not None and not 0 < number < math.inf:
        raise typer.BadParameter("should be a number above zero")
    return number
