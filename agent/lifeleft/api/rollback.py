"""Going back to the model that a monitor had before it last adopted a learnt one."""

import time
from pathlib import Path

from lifeleft.api.arguments import UsageError
from lifeleft.api.state_folder import as_owner, store_if_free
from lifeleft.config.load import load_config
from lifeleft.config.schema import Config
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.monitors import load_monitors
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.learner import Learner
from lifeleft.service.pipeline import Pipeline
from lifeleft.service.rollback_files import request_file
from lifeleft.store.learning import read_learning
from lifeleft_filters.core.phrases import listed, quoted

_POLL_SECONDS, _PATIENCE_SECONDS = 0.2, 120.0


def roll_back(config: Path, monitor: str | None) -> str:
    """Return what was done, once it is durable. The agent may be running or stopped."""
    settings = load_config(config)
    specs = load_monitors(settings)
    spec, folder = _chosen(specs, monitor), settings.state.dir
    if (learnt := read_learning(folder, spec).in_force) is None:
        raise InputError(f"monitor {quoted(spec.config.name)} has no learnt model in force")
    request, deadline = request_file(folder, spec, learnt), time.monotonic() + _PATIENCE_SECONDS
    try:
        with as_owner(folder):
            request.touch(0o600)
    except OSError as error:
        advice = "; run this as the agent's user, or as root" * isinstance(error, PermissionError)
        raise InputError(f"cannot write in {folder}: {error.strerror}{advice}") from None
    try:
        while request.exists() and time.monotonic() < deadline and not _take_here(settings, specs):
            time.sleep(_POLL_SECONDS)
    finally:
        request.unlink(missing_ok=True)
    state = read_learning(folder, spec)
    if learnt in state.models:
        raise InputError(
            "the agent has not rolled back, and nothing has changed. "
            "See `lifeleft status`, and check that it runs with this config"
        )
    return next(each.summary for each in reversed(state.decisions) if each.action == "rolled_back")


def _chosen(specs: list[MonitorSpec], name: str | None) -> MonitorSpec:
    learning = {spec.config.name: spec for spec in specs if spec.config.learn}
    if not learning:
        raise InputError("no monitor has learn = true, so each has the model of the config")
    if name is None and len(learning) == 1:
        (name,) = learning
    if name is None or name not in learning:
        raise UsageError(f"name a monitor that has learn = true: {listed(learning)}", "monitor")
    return learning[name]


def _take_here(config: Config, specs: list[MonitorSpec]) -> bool:
    """Do what the agent would. It rebuilds the beliefs when it starts. False if the state is in use."""
    with store_if_free(config) as store:
        if store:
            statistics = AgentStatistics()
            pipeline = Pipeline(store, config, specs, statistics)
            pipeline.commit()
            Learner(pipeline, statistics).take_rollbacks()
        return store is not None
