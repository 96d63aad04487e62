"""Spares numba work that it would repeat. The code that it produces stays the same."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, errors, postproc, targetconfig, transforms, types
from numba.core.errors import TypingError

_find_call_type = types.BaseFunction.get_call_type
_post_process_fully = postproc.PostProcessor.run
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


def _post_process(processor: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """After most passes numba works out which variables are live, though only the last pass needs that."""
    function = processor.func_ir
    if emit_dels or function.is_generator:
        _post_process_fully(processor, emit_dels, extend_lifetimes)
    else:
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime = postproc.VariableLifetime(function.blocks)  # computed if it is read
        function.generator_info = None


def _optimize_functions(library: Any, module: Any) -> None:
    """As numba does, except that it builds the passes even for a function that is only declared."""
    module.data_layout = library._codegen._data_layout
    for function in module.functions:
        if not function.is_declaration:
            passes, builder = library._codegen._function_pass_manager()
            passes.run(function, builder)


class _NoColours:
    code = errmsg = filename = indicate = highlight = reset = str


_REPLACEMENTS = (
    (postproc.PostProcessor, "run", _post_process),
    (codegen.CPUCodeLibrary, "_optimize_functions", _optimize_functions),
    # Typing raises and catches thousands of errors, and each would set up the terminal's colours.
    (errors, "termcolor", _NoColours),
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
