"""The one place that sets how numba compiles kernels."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from lifeleft_filters.core.compiler.folders import cache_folder, cache_problems, remember_source
from lifeleft_filters.core.compiler.progress import Function, Progress, report, work_in

TUNED_FOR = (0, 68)
"""`callees` and `shortcuts` rely on private parts of this numba. Any other compiles in its usual way."""
_TUNED = numba.version_info.short == TUNED_FOR

# Full fastmath would assume that no value is NaN or infinite, and infinity is a valid life.
_OPTIONS = {"nopython": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}

_COMPILER: tuple[str, ...] = (__name__,)  # the modules that decide what machine code is made
if _TUNED:
    from lifeleft_filters.core.compiler import callees, shortcuts

    _COMPILER += callees.__name__, shortcuts.__name__
for _module in _COMPILER:
    remember_source(_module)


def for_python(function: Function, count_references: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    compiled = CPUDispatcher(function, targetoptions=_OPTIONS | {"_nrt": count_references})
    compiled._compiler.compile = _watched(function)(compiled._compiler.compile)
    if folder := cache_folder(function.__module__, *_COMPILER):
        # numba reads this setting once, while a function's cache is being made.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _ForgivingCache(function)
        except RuntimeError as error:
            cache_problems.append(f"kernels cannot be cached in {folder}: {error}")
        finally:
            numba.config.CACHE_DIR = usual
    return compiled


def for_kernels(function: Function, count_references: bool) -> Any:
    options = _OPTIONS | {"_nrt": count_references}
    if _TUNED:
        return callees.Callee(function, targetoptions=options, pipeline_class=callees.CalleeCompiler)
    return CPUDispatcher(function, targetoptions=options)


def intrinsic_type(definition: Function) -> Any:
    made = intrinsic(definition)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(made)


@contextlib.contextmanager
def _watched(function: Function) -> Iterator[None]:
    """Surrounds a compilation, and so is not entered for a kernel that comes from the cache."""
    meter = _Meter(function)
    meter.report()
    with contextlib.ExitStack() as stack:
        stack.callback(report, Progress(function.__name__, 1.0, finished=True))
        stack.enter_context(event.install_listener("numba:compile", meter))
        if _TUNED:
            stack.enter_context(shortcuts.taken())
        if gc.isenabled():  # a compilation makes millions of objects, and little garbage until it ends
            gc.disable()
            stack.callback(gc.enable)
        yield


class _Meter(event.Listener):  # type: ignore[misc]
    def __init__(self, function: Function) -> None:
        self._name, self._left = function.__name__, work_in(function)
        self._total = sum(self._left.values())

    def report(self) -> None:
        report(Progress(self._name, 1 - sum(self._left.values()) / self._total))

    def on_start(self, _: event.Event) -> None:
        pass

    def on_end(self, ended: event.Event) -> None:
        if ended.data:
            self._left.pop(ended.data["dispatcher"].py_func, None)
            self.report()


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A file cut short by a power loss, or a full disk, costs a compilation instead of a crash."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            if not _TUNED:
                return super().load_overload(signature, context)
            rtsys.initialize(context)  # numba would also import all of its compiler
            return self._load_overload(signature, context)
        except Exception as error:
            cache_problems.append(
                f"a kernel cached in {self.cache_path} is damaged ({error}); compiled again"
            )
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            cache_problems.append(f"a kernel could not be cached in {self.cache_path}: {error}")
