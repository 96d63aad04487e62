"""What the offline commands say on stderr, and the files that they write."""

import functools
import io
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from lifeleft_filters.core.compiler.progress import Progress, listening
from lifeleft_filters.core.phrases import printable

if TYPE_CHECKING:
    from rich.progress import TaskID

_QUIET_SECONDS = 5.0


def tell(*lines: str, label: str = "") -> None:
    for line in lines:
        print(f"{label}: " * bool(label) + printable(line), file=sys.stderr)


def results() -> TextIO:
    """Standard output, as UTF-8 whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    return sys.stdout


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Takes what is being done and the share done: a bar on a terminal, and now and then a line elsewhere.

    It also shows any compilation that happens meanwhile.
    """
    display = _Bars() if sys.stderr and sys.stderr.isatty() else _Lines()

    def compiling(state: Progress) -> None:
        from lifeleft.service.systemd import Notifier

        if state.finished:
            display.remove("compilation")
        else:
            display.show("compilation", state.doing, state.share)
            Notifier().extend_timeout()  # systemd runs `check --compile` for a reload

    try:
        with listening(compiling):
            yield functools.partial(display.show, "work")
    finally:
        display.remove("compilation")
        display.remove("work")


class _Lines:
    def __init__(self) -> None:
        self._shown_at: dict[str, float] = {}

    def show(self, task: str, doing: str, share: float) -> None:
        if time.monotonic() - self._shown_at.get(task, -math.inf) >= _QUIET_SECONDS:
            self._shown_at[task] = time.monotonic()
            tell(f"{share:4.0%} {doing}")

    def remove(self, task: str) -> None:
        pass


class _Bars:
    """Drawn only while there is a task, so that notes and results have the terminal to themselves."""

    def __init__(self) -> None:
        self._tasks: dict[str, TaskID] = {}

    def show(self, task: str, doing: str, share: float) -> None:
        if not self._tasks:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
            self._bars = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bars.start()
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(printable(doing), total=1.0)
        self._bars.update(self._tasks[task], description=printable(doing), completed=share)

    def remove(self, task: str) -> None:
        if task in self._tasks:
            self._bars.remove_task(self._tasks.pop(task))
            if not self._tasks:
                self._bars.stop()
