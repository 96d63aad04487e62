"""The file through which `lifeleft rollback` reaches the agent."""

from pathlib import Path

from lifeleft.engine.spec import MonitorSpec, digest
from lifeleft.store.learning import Learnt


def request_file(state: Path, spec: MonitorSpec, learnt: Learnt) -> Path:
    """An empty file whose name stands for one adoption, so it cannot undo a second."""
    return state / f"rollback-{digest(spec.config.name, learnt.time)}"
