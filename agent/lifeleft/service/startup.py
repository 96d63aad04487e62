"""Putting the agent together, in an order that reports a bad config or a taken state first."""

import functools
import gc
import logging
import sys
from pathlib import Path

from lifeleft.config.load import load_config
from lifeleft.config.schema import Config
from lifeleft.engine.spec import MonitorSpec
from lifeleft.monitors import load_monitors
from lifeleft.mqtt.credentials import Credentials
from lifeleft.outputs.http.routes import ROUTES
from lifeleft.outputs.http.server import serve
from lifeleft.outputs.http.view import View
from lifeleft.outputs.prometheus.agent_metrics import VERSION
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.agent import Agent
from lifeleft.service.compiling import reporting_compilation
from lifeleft.service.logs import set_up_logs
from lifeleft.service.pipeline import Pipeline
from lifeleft.service.signals import Signals
from lifeleft.service.systemd import Notifier
from lifeleft.service.warm_up import load_kernels
from lifeleft.store.store import open_store
from lifeleft_filters.core.compiler.folders import cache_problems
from lifeleft_filters.core.compiler.parallel import compiling_ahead

log = logging.getLogger(__name__)


def _read(path: Path) -> tuple[Config, list[MonitorSpec]]:
    config = load_config(path)
    Credentials(config.mqtt)
    Credentials(config.mqtt.output_broker)
    return config, load_monitors(config)


def run_agent(path: Path, signals: Signals) -> None:
    config, specs = _read(path)
    set_up_logs(config.log)
    statistics, notifier = AgentStatistics(), Notifier()
    view = View(statistics)
    routes = {route: functools.partial(answer, view) for route, answer in ROUTES.items()}
    with (
        reporting_compilation(statistics, notifier, signals),
        compiling_ahead(functools.partial(load_kernels, config, specs)) as wait_for_kernels,
        open_store(config.state.dir, config.limits.finished_lives) as store,
        serve(config.http, routes) as url,
    ):
        log.info("lifeleft %s is starting; status and metrics at %s", VERSION, url)
        statistics.problem = "starting: loading the state"
        wait_for_kernels()
        pipeline = Pipeline(store, config, specs, statistics)
        for problem in cache_problems[:1]:
            log.warning("%s", problem)
        for state in pipeline.engine.monitors.values():
            model = state.spec.model
            log.info(
                'monitor "%s": %s on %s, %d devices',
                state.name,
                model.kind,
                ", ".join(model.signals),
                len(state.visible()),
            )
        pipeline.log_learning()
        agent = Agent(pipeline, statistics, signals, notifier)
        view.pipeline = pipeline
        _tune_interpreter()
        # Ready to work, though the broker may come later: waiting for it is the agent's job, not systemd's.
        notifier.send("READY=1")
        agent.run(functools.partial(_read, path))


def _tune_interpreter() -> None:
    # A batch makes thousands of short-lived containers, and numba leaves a large heap that never changes.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)
    # The main loop gives up the interpreter at each system call, and would wait 5 ms for it during a scrape.
    sys.setswitchinterval(0.0005)
