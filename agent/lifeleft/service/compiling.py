"""What a service says while it compiles: in its log, in its readiness text, and to systemd."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Iterator

from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.signals import Signals
from lifeleft.service.systemd import Notifier
from lifeleft_filters.core.compiler.progress import Progress, listening

log = logging.getLogger(__name__)

_LOG_EVERY_SECONDS = 10.0


class _Stopped(BaseException):
    """A signal came during a compilation. As after a kill, whatever was not committed comes again."""


@contextlib.contextmanager
def reporting_compilation(
    statistics: AgentStatistics, notifier: Notifier, signals: Signals | None = None
) -> Iterator[None]:
    """A signal to stop during a compilation ends the whole block at once."""
    try:
        with listening(_Reporter(statistics, notifier, signals)):
            yield
    except _Stopped:
        notifier.send("STOPPING=1")
        log.info("stopped while compiling")


class _Reporter:
    def __init__(self, statistics: AgentStatistics, notifier: Notifier, signals: Signals | None) -> None:
        self._statistics, self._notifier, self._signals = statistics, notifier, signals
        self._last: Progress | None = None
        self._problem_before: str | None = None
        self._logged = -math.inf

    def __call__(self, progress: Progress) -> None:
        text = f"{progress.doing}, {progress.share:.0%} done"
        if not progress.finished and time.monotonic() - self._logged >= _LOG_EVERY_SECONDS:
            self._logged = time.monotonic()
            log.info("%s", text)
        # In another thread, the main loop goes on, and speaks for itself.
        if threading.current_thread() is threading.main_thread():
            self._speak_for_main_loop(progress, text)

    def _speak_for_main_loop(self, progress: Progress, text: str) -> None:
        statistics = self._statistics
        if self._last is None:
            self._problem_before = statistics.problem
        if progress.finished:
            self._last, statistics.problem = None, self._problem_before
            self._notifier.alive(statistics.problem or "running")
            return
        if self._signals and self._signals.stop:
            raise _Stopped
        if progress != self._last:  # so that systemd still ends a compilation that hangs
            self._last, statistics.heartbeat = progress, time.monotonic()
            statistics.problem = (
                f"starting: {text}" if (self._problem_before or "").startswith("starting") else text
            )
            self._notifier.extend_timeout()
            self._notifier.alive(text)
