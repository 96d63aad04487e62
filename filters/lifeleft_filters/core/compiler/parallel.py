"""Fills the cache from child processes, on two cores if there are two.

The caller keeps none of the compiler's memory, and can stop at any moment. Whatever the children fail to
compile is compiled at its first call, as usual.
"""

import contextlib
import os
import select
import signal
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lifeleft_filters.core.compiler.folders import cache_root
from lifeleft_filters.core.compiler.progress import Progress, listening, report, work_in
from lifeleft_filters.core.jit import Kernel

WarmUp = Callable[[], object]
"""Calls the kernels that will be needed, on a small input and with no lasting effect."""
Signatures = list[tuple[Any, ...]]

_REPORT_SECONDS = 0.1
_LONGEST_DRY_RUN_SECONDS = 120


class _NotCached(BaseException):
    pass


def compile_ahead(warm_up: WarmUp) -> None:
    with compiling_ahead(warm_up) as wait:
        wait()
    warm_up()


@contextlib.contextmanager
def compiling_ahead(warm_up: WarmUp) -> Iterator[Callable[[], None]]:
    """Gives a function that waits for the children and reports their progress.

    They inherit open files, so enter this before taking a lock or a port.
    """
    if _is_cached(warm_up) or cache_root() is None:
        yield lambda: None
        return
    heard, told = os.pipe()
    child = _fork(lambda: _lead(warm_up, heard, told))
    os.close(told)

    def end() -> None:
        nonlocal child
        if child:
            with contextlib.suppress(OSError):
                os.killpg(child, signal.SIGKILL)
            with contextlib.suppress(OSError):
                os.waitpid(child, 0)
        child = None

    def wait() -> None:
        _follow(heard)
        end()

    try:
        if child:
            with contextlib.suppress(OSError):
                os.setpgid(child, child)
        yield wait
    finally:
        end()
        os.close(heard)


def _is_cached(call: WarmUp) -> bool:
    def refuse(_: Progress) -> None:
        raise _NotCached

    try:
        with listening(refuse):
            call()
    except _NotCached:
        return False
    return True


def _fork(work: Callable[[], None]) -> int | None:
    try:
        child = os.fork()
    except OSError:
        return None
    if not child:
        try:
            work()
        finally:
            os._exit(0)
    return child


def _follow(heard: int) -> None:
    """Each line from a child has the further share of all the work that is done."""
    share, unread = 0.0, b""
    try:
        while True:
            report(Progress("", min(share, 1.0)))
            if select.select([heard], [], [], _REPORT_SECONDS)[0]:
                if not (read := os.read(heard, 4096)):
                    return
                *lines, unread = (unread + read).split(b"\n")
                share += sum(map(float, lines))
    finally:
        report(Progress("", 1.0, finished=True))


def _lead(warm_up: WarmUp, heard: int, told: int) -> None:
    os.close(heard)  # so that the children end at their next line if the parent is killed
    os.setpgid(0, 0)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    warnings.simplefilter("ignore")
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if memory runs out, these go first
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_LONGEST_DRY_RUN_SECONDS)
    calls = _calls_of(warm_up)
    signal.alarm(0)
    missing = {
        kernel: absent
        for kernel, signatures in calls.items()
        if (absent := [each for each in signatures if not _is_cached(partial(kernel.compiled.compile, each))])
    }
    sizes = {kernel: sum(work_in(kernel.py_func).values()) for kernel in missing}
    total = sum(sizes[kernel] * len(signatures) for kernel, signatures in missing.items())
    # The largest first, so that both children end together. One child takes all of a kernel's signatures,
    # since they share an index file.
    jobs = sorted(missing, key=lambda kernel: -sizes[kernel])[:256]
    queue, filling = os.pipe()
    os.write(filling, bytes(range(len(jobs))))
    os.close(filling)

    def work() -> None:
        while job := os.read(queue, 1):
            kernel = jobs[job[0]]
            for signature in missing[kernel]:
                with listening(_teller(told, sizes[kernel] / total)):
                    kernel.compiled.compile(signature)

    second = None
    if len(jobs) > 1 and _cores() > 1:
        jobs[0].compiled.targetctx.refresh()  # imports numba's compiler once, for both
        second = _fork(work)
    try:
        work()
    finally:
        if second:
            os.waitpid(second, 0)


def _teller(told: int, weight: float) -> Callable[[Progress], None]:
    before = 0.0

    def tell(progress: Progress) -> None:
        nonlocal before
        os.write(told, f"{weight * (progress.share - before)}\n".encode())
        before = progress.share

    return tell


def _calls_of(warm_up: WarmUp) -> dict[Kernel, Signatures]:
    """The kernels that Python calls, and the types of their arguments. They are run as plain Python."""
    calls: dict[Kernel, Signatures] = {}
    depth = 0

    def interpret(kernel: Kernel, *arguments: Any, **named: Any) -> Any:
        nonlocal depth
        if not depth and (compiled := kernel.compiled) is not kernel.py_func:
            _, signature = compiled.fold_argument_types(
                [compiled.typeof_pyval(each) for each in arguments],
                {name: compiled.typeof_pyval(each) for name, each in named.items()},
            )
            if signature not in calls.setdefault(kernel, []):
                calls[kernel].append(signature)
            arguments = _with_attributes(arguments)
        depth += 1
        try:
            return kernel.py_func(*arguments, **named)
        except (ArithmeticError, ValueError):
            if depth > 1:
                raise
            return None  # machine code would give a NaN. Only the types of the later calls matter
        finally:
            depth -= 1

    Kernel.intercept = interpret
    with contextlib.suppress(Exception):  # the calls so far are still worth compiling
        warm_up()
    Kernel.intercept = None
    return calls


def _with_attributes(given: Any) -> Any:
    """Kernels read the fields of any record as attributes, which numpy allows only for `np.record`."""
    if isinstance(given, tuple):
        return tuple.__new__(type(given), map(_with_attributes, given))
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        return given.view(np.dtype((np.record, given.dtype)))
    return given


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
