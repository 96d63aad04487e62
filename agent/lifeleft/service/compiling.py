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
_LONGEST_STEP_SECONDS = 30.0


class _Stopped(BaseException):
    """A signal came during a compilation. As after a kill, whatever was not committed comes again."""


@contextlib.contextmanager
def reporting_compilation(
    statistics: AgentStatistics, notifier: Notifier, signals: Signals | None = None
) -> Iterator[None]:
    """A signal to stop ends a compilation, and in the main thread that ends the whole block."""
    reporter = _Reporter(statistics, notifier, signals)
    with listening(reporter):
        try:
            yield
        except _Stopped:
            notifier.send("STOPPING=1")
            log.info("stopped while compiling")
        if reporter.background:  # a process that exits during a call of LLVM may crash
            reporter.background.join(_LONGEST_STEP_SECONDS)


class _Reporter:
    def __init__(self, statistics: AgentStatistics, notifier: Notifier, signals: Signals | None) -> None:
        self._statistics, self._notifier, self._signals = statistics, notifier, signals
        self.background: threading.Thread | None = None  # the last other thread that compiled
        self._last: Progress | None = None
        self._problem_before: str | None = None
        self._logged = -math.inf

    def __call__(self, progress: Progress) -> None:
        if not progress.finished and self._signals and self._signals.stop:
            raise _Stopped
        if progress == self._last:  # so that systemd still ends a compilation that hangs
            return
        text = None if progress.finished else f"{progress.doing}, {progress.share:.0%} done"
        if text:
            self._notifier.extend_timeout()
            if time.monotonic() - self._logged >= _LOG_EVERY_SECONDS:
                self._logged = time.monotonic()
                log.info("%s", text)
        if threading.current_thread() is threading.main_thread():
            self._speak_for_main_loop(text)
        else:  # a reload, during which the main loop goes on and the agent stays ready
            self.background, self._notifier.meanwhile = threading.current_thread(), text
        self._last = progress if text else None

    def _speak_for_main_loop(self, text: str | None) -> None:
        statistics = self._statistics
        if self._last is None:
            self._problem_before = statistics.problem
        prefix = "starting: " * (self._problem_before or "").startswith("starting")
        statistics.problem = prefix + text if text else self._problem_before
        statistics.heartbeat = time.monotonic()
        self._notifier.alive(text or statistics.problem or "running")
