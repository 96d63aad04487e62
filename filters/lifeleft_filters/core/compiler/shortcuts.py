"""Spares numba's front end work that it would repeat. The code that it produces stays the same."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from numba.core import targetconfig, types
from numba.core.errors import TypingError

_find_call_type = types.BaseFunction.get_call_type
_call_types: dict[object, Any] = {}


def _call_type(function: Any, context: Any, arguments: Any, named: Any) -> Any:
    """numba tries dozens of templates for each `a + b`, at each pass over a function."""
    flags = targetconfig.ConfigStack.top_or_none()
    key = function, context, tuple(arguments), tuple(dict(named).items()), flags and str(flags._values)
    if key not in _call_types:
        try:
            found: Any = _find_call_type(function, context, arguments, named)
        except TypingError as error:
            _call_types[key] = str(error)
            raise
        _call_types[key] = found, function._impl_keys[found.args]
    if isinstance(_call_types[key], str):
        raise TypingError(_call_types[key], highlighting=False)
    found, function._impl_keys[found.args] = _call_types[key]
    return found


_REPLACEMENTS = (
    (types.BaseFunction, "get_call_type", _call_type),
    # Debugging messages are formatted even when they are off, and records have hundreds of fields.
    (types.Record, "__repr__", functools.cache(types.Record.__repr__)),
)


@contextlib.contextmanager
def taken() -> Iterator[None]:
    """The caller holds numba's compiler lock, so that no other code is compiled in this way."""
    with contextlib.ExitStack() as stack:
        for owner, name, replacement in _REPLACEMENTS:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, replacement)
        yield
