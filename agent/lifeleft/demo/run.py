"""Running the demo from start to end."""

import contextlib
import http.client
import itertools
import json
import math
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from lifeleft.config.load import load_config
from lifeleft.config.network import Mqtt
from lifeleft.demo.plant import STEP_SECONDS, start_plant, write_config
from lifeleft.demo.processes import Child, broker_command, child, is_listening, pick_port
from lifeleft.demo.table import render
from lifeleft.demo.webhook import webhook
from lifeleft.monitors import load_monitors
from lifeleft.mqtt.connection import Publisher
from lifeleft.outputs.plan.terminal import renderable
from lifeleft.service.warm_up import load_kernels
from lifeleft_filters.core.compiler.parallel import compile_ahead

_STEPS_BETWEEN_TABLES = 25  # where there is no terminal to redraw one on


def _get(port: int, path: str = "/api/status") -> dict[str, Any]:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        try:
            connection.request("GET", path)
            return dict(json.load(connection.getresponse()))
        except (OSError, http.client.HTTPException):
            return {}


def run_demo(seconds: float | None) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    notes = Console(stderr=True, highlight=False, soft_wrap=True)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lifeleft-demo-")))
        broker_port, http_port = pick_port(1883), pick_port(9883)
        broker = stack.enter_context(child("broker", broker_command(folder, broker_port), folder))
        sent: list[dict[str, str]] = []
        config = write_config(folder, broker_port, http_port, stack.enter_context(webhook(sent)))
        notes.print("Starting a broker and the agent.")
        specs = load_monitors(settings := load_config(config))
        compile_ahead(lambda: load_kernels(settings, specs))  # here, since the agent's log is not shown
        broker.wait_until(lambda: is_listening(broker_port))
        agent = stack.enter_context(
            child("agent", [sys.executable, "-m", "lifeleft", "run", "--config", str(config)], folder)
        )
        agent.wait_until(lambda: _get(http_port).get("ready"))
        notes.print(
            f"Status page  http://127.0.0.1:{http_port}/\n"
            f"Plan         http://127.0.0.1:{http_port}/plan\n"
            f"Metrics      http://127.0.0.1:{http_port}/metrics\n"
            f"Broker       mqtt://127.0.0.1:{broker_port}, topics plant/# and lifeleft/#\n"
            f"Config       {config}\n"
            "A life takes half a minute. The agent is never told the truth. Ctrl-C stops.",
            markup=False,
        )
        publisher = stack.enter_context(Publisher(Mqtt(url=f"mqtt://127.0.0.1:{broker_port}")))
        _play(publisher, agent, http_port, math.inf if seconds is None else seconds, sent)


def _play(
    publisher: Publisher, agent: Child, http_port: int, seconds: float, sent: list[dict[str, str]]
) -> None:
    (machines, past), console, began = (
        start_plant(time.time() - 3600),
        Console(highlight=False),
        time.monotonic(),
    )
    for message in past:
        publisher.publish(*message)
    printed: set[str] = set()
    has_shown_one = False
    with Live(console=console, auto_refresh=False) as live:
        for step in itertools.takewhile(lambda _: time.monotonic() < began + seconds, itertools.count(1)):
            for machine in machines:
                publisher.publish(*machine.step(time.time()))
            publisher.wait(began + step * STEP_SECONDS - time.monotonic())
            agent.check()
            estimates = {each["device"]: each for each in _get(http_port).get("devices", [])}
            firing = {alert["id"]: alert for each in estimates.values() for alert in each["alerts"]}
            for alert in (alert for identity, alert in firing.items() if identity not in printed):
                console.print(
                    Text.assemble((f"ALERT {alert['name']} firing: ", "bold red"), alert["summary"])
                )
            printed = set(firing)
            if sent and not has_shown_one:
                has_shown_one = True
                console.print("\nEach alert is also sent to people. The first notification:", style="bold")
                console.print(Panel(Text(sent[0]["message"]), title=Text(sent[0]["title"]), expand=False))
                if "work" in (plan := _get(http_port, "/api/plan")):
                    console.print("`lifeleft plan` prints this now:", style="bold")
                    console.print(renderable(plan))
            del sent[1:]
            live.update(render(machines, estimates), refresh=True)
            if not console.is_terminal and step % _STEPS_BETWEEN_TABLES == 1:
                console.print(live.renderable)
    if not console.is_terminal:
        console.line()
