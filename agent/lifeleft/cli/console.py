"""What the offline commands say on stderr, and the files that they write."""

import io
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from lifeleft_filters.core.phrases import printable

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
    """Takes what is being done and the share done: a bar on a terminal, and now and then a line elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task("", total=1.0)

        def draw(doing: str, share: float) -> None:
            bar.start()  # not sooner, so that the notes on reading a file come first
            bar.update(task, description=printable(doing), completed=share)

        try:
            yield draw
        finally:
            bar.stop()
        return
    shown_at = -math.inf

    def say(doing: str, share: float) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at >= _QUIET_SECONDS:
            shown_at = time.monotonic()
            tell(f"{share:4.0%} {doing}")

    yield say
