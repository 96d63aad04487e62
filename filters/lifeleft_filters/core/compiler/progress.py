"""Tells a listener how far a compilation has come. Without one, nothing is said."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Function = Callable[..., Any]


class Progress(NamedTuple):
    kernel: str  # the one that Python has called, or empty if all that are needed are compiled together
    share: float
    finished: bool = False

    @property
    def doing(self) -> str:
        return "compiling the numerical code" + f" ({self.kernel.lstrip('_')})" * bool(self.kernel)


Listener = Callable[[Progress], None]
"""It is called at least every few seconds. It may raise a `BaseException` to abandon the compilation."""

_listeners: list[Listener] = []


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Only the innermost listener is told."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def report(progress: Progress) -> None:
    if _listeners:
        _listeners[-1](progress)


def work_in(function: Function) -> dict[Function, int]:
    """A kernel and all that it calls, each with the size of its code, which predicts its compile time."""
    sizes: dict[Function, int] = {}
    waiting = [function]
    while waiting:
        if (each := waiting.pop()) in sizes:
            continue
        code = each.__code__
        sizes[each] = len(code.co_code)
        named = [each.__globals__.get(name) for name in code.co_names]
        modules = [vars(value) for value in named if isinstance(value, type(contextlib))]
        named += [module.get(name) for module in modules for name in code.co_names]
        waiting += [callee for value in named if (callee := getattr(value, "py_func", None))]
    return sizes
