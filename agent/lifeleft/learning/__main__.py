"""Reads a `Job` on stdin and writes its `Answer` on stdout. It only reads the state, so it may be killed.

Its argument is a pipe that the agent holds open. When that closes, however the agent ended, this ends too.
"""

import contextlib
import json
import os
import pickle
import signal
import sys
import threading
from pathlib import Path

from lifeleft.learning.job import NEEDS_EXTRA, Answer, Job

_NICENESS = 10


def _end_with(pipe: int) -> None:
    os.read(pipe, 1)
    os.killpg(os.getpid(), signal.SIGKILL)  # the agent gave this process a group of its own


def answer(job: Job) -> Answer:
    from lifeleft.engine.engine import compile_for_agent
    from lifeleft.engine.spec import MonitorSpec
    from lifeleft.errors import InputError
    from lifeleft.learning.decision import decide
    from lifeleft.learning.lives import read_lives
    from lifeleft.store.learning import LearningState, Learnt
    from lifeleft_filters.stressed_model import model_from_document

    spec = MonitorSpec(job.monitor, model_from_document(job.configured))
    try:
        found = decide(spec, LearningState.load(job.state), read_lives(spec, job), job.unseen)
    except InputError as error:
        return Answer(problem=str(error))
    if found.adopted:
        # The agent could not take readings while it compiled a new kind.
        model = model_from_document(Learnt.load(found.adopted).model)
        compile_for_agent([MonitorSpec(spec.config, model, spec.configured)])
    return found


def main() -> None:
    os.nice(_NICENESS)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if memory runs out, this goes first
    threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    try:
        import scipy  # noqa: F401
    except ImportError:
        found = Answer(problem=NEEDS_EXTRA)
    else:
        with contextlib.redirect_stdout(sys.stderr):
            found = answer(pickle.load(sys.stdin.buffer))
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main()
