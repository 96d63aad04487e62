"""Starting the learning process, and hearing from it without waiting."""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from lifeleft.learning.job import Answer, Job

_COMMAND = sys.executable, "-P", "-m", "lifeleft.learning"  # -P: no import from the current folder
_OF_SYSTEMD = "NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"


class LearningProcess:
    """Its files have no names, so a kill leaves none. They are in `folder`, as no other may be writable."""

    def __init__(self, job: Job, folder: Path) -> None:
        environment = {name: value for name, value in os.environ.items() if name not in _OF_SYSTEMD}
        with contextlib.ExitStack() as kept, contextlib.ExitStack() as given:
            self._out, self._errors = (
                kept.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in range(2)
            )
            job_file = given.enter_context(tempfile.TemporaryFile(dir=folder))
            pickle.dump(job, job_file)
            job_file.seek(0)
            watched, held = os.pipe()
            given.callback(os.close, watched)
            kept.callback(os.close, held)
            self._process = subprocess.Popen(
                [*_COMMAND, str(watched)],
                stdin=job_file,
                stdout=self._out,
                stderr=self._errors,
                pass_fds=[watched],
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                process_group=0,
            )
            self._resources = kept.pop_all()

    def answer(self) -> Answer | None:
        """None while it runs."""
        if (status := self._process.poll()) is None:
            return None
        self._out.seek(0)
        self._errors.seek(0)
        with contextlib.suppress(ValueError):
            return Answer(*json.load(self._out))
        if status < 0:
            hint = ", perhaps for lack of memory" * (status == -signal.SIGKILL)
            return Answer(problem=f"the learning process was ended by signal {-status}{hint}")
        last = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return Answer(problem=f"the learning process failed: {last[:300] or 'it gave no answer'}")

    def close(self) -> None:
        if self._process.poll() is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._resources.close()
