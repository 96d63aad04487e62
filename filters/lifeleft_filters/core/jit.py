"""Marks functions as kernels. Only a kernel's first call imports numba, which takes long."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

from lifeleft_filters.core.compiler.folders import remember_source

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result for later processes."""
    return cast(Function, Kernel(function, count_references=True))


def entry_kernel(function: Function) -> Function:
    """A kernel that only Python calls, and that neither allocates nor returns an array.

    It borrows its arrays, so no view of them, here or in a callee, costs an atomic reference count.
    """
    return cast(Function, Kernel(function, count_references=False))


def compiled_in_kernels(function: Function) -> Function:
    """Kernels may call `function`, but a call from Python runs it as it is."""
    marked = Kernel(function, count_references=True)
    marked.compiled = function
    return cast(Function, marked)


def intrinsic_in_kernels(definition: Callable[..., Any]) -> Callable[[Function], Function]:
    """Kernels get the numba intrinsic with this definition, and Python gets the decorated function."""

    def decorate(function: Function) -> Function:
        marked = _Intrinsic(function, count_references=False)
        marked.compiled, marked.definition = function, definition
        return cast(Function, marked)

    return decorate


class Kernel:
    intercept: ClassVar[Callable[..., Any] | None] = None
    """If set, it gets each call from Python instead, with the kernel as its first argument."""

    def __init__(self, function: Callable[..., Any], count_references: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._count_references = function, count_references
        remember_source(function.__module__)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return (self.intercept or self.compiled)(*arguments, **named)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def compiled(self) -> Any:
        from lifeleft_filters.core.compiler.dispatchers import for_python

        return for_python(self.py_func, self._count_references)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when another kernel calls this one."""
        from lifeleft_filters.core.compiler.dispatchers import for_kernels

        self._callee = for_kernels(self.py_func, self._count_references)  # the type does not keep it alive
        return self._callee._numba_type_


class _Intrinsic(Kernel):
    definition: Callable[..., Any]

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from lifeleft_filters.core.compiler.dispatchers import intrinsic_type

        return intrinsic_type(self.definition)
