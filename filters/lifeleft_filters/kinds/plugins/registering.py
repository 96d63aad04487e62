"""Using a kind that is not in an installed package."""

from typing import TypeVar

from lifeleft_filters.kinds import registry
from lifeleft_filters.kinds.plugins.interface import ModelKind
from lifeleft_filters.kinds.plugins.kind import describe

_Class = TypeVar("_Class", bound=type[ModelKind])


def register(kind: _Class) -> _Class:
    """Make a kind usable by its name in this process, as in a notebook. It also works as a decorator.

    It takes the place of any plug-in of that name, so a cell can be run again. Other processes, such as
    the agent, find only the kinds of installed packages.

    Args:
        kind: A subclass of `ModelKind`.

    Returns:
        The same class.

    Raises:
        ValueError: The class lacks a name or a method, or it has the name of a built-in kind.

    Examples:
        >>> class Unfinished(ModelKind):
        ...     name = "unfinished"
        >>> try:
        ...     register(Unfinished)
        ... except ValueError as error:
        ...     print(error)
        Unfinished does not define expected_reading, life_distribution, predict, prior, update
    """
    registry.register(describe(kind))
    return kind
