"""CPU a message at full load, beside the two peers; with many devices; and through a small window."""

import json
import re
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import median

from benchmarks.harness import TREND, Cost, harness, mosquitto, scraping, scratch
from benchmarks.load import Message, publish, usual_plant
from benchmarks.measure import Row, cpu_seconds
from benchmarks.other_loads import SPARKPLUG, SparkplugNodes, fit_turbines, turbines, with_more_values
from tests.fixtures.agent import MONITOR, SOURCE
from tests.fixtures.brokers import Nats
from tests.fixtures.tools import ROOT, free_port, listening, tool, wait_for

_HOURS, _ROUNDS, _TURBINE_ROUNDS = 70, 300, 160


def usual_load(devices: int = 1000, rounds: int = _ROUNDS) -> list[Message]:
    """Made beforehand, so that the publisher takes little of the two cores. The first round is not timed."""
    return list(usual_plant(devices, range(rounds + 1), _HOURS / max(rounds, _ROUNDS)))


def cost_of(load: list[Message], devices: int, monitor: str, source: str = SOURCE) -> Cost:
    """The first `devices` messages make the devices known."""
    with harness(monitor, assets=devices, source=source) as running:
        running.feed(load[:devices])
        return running.feed(load[devices:])


def agent_cost(devices: int, rounds: int, monitor: str = MONITOR) -> Cost:
    return cost_of(usual_load(devices, rounds), devices, monitor)


def sparkplug_cost(load: list[Message], devices: int) -> Cost:
    with harness(TREND, assets=devices, source=SPARKPLUG) as running:
        nodes = SparkplugNodes()
        publish(running.broker.port, nodes(load[:devices]))  # a node's birth is no reading
        running.readings = devices
        running.catch_up()
        return running.feed(list(nodes(load[devices:])))


def _peer_cpu(
    command: Sequence[str],
    port: int,
    load: Iterable[Message],
    ready: Callable[[], object],
    counted: Callable[[], int],
    **streams: object,
) -> float:
    with subprocess.Popen(command, cwd=ROOT, **streams) as process:
        try:
            wait_for(ready)
            before = cpu_seconds(process.pid)
            with scraping(counted):
                count = publish(port, load)
                wait_for(lambda: counted() == count or time.sleep(2), "the peer to count every message", 600)
            return (cpu_seconds(process.pid) - before) / count
        finally:
            process.kill()


def script_cpu(load: Iterable[Message]) -> float:
    http_port = free_port()

    def counted() -> int:
        with urllib.request.urlopen(f"http://127.0.0.1:{http_port}/metrics") as answer:
            return int(float(re.findall(rb"^readings_total (\S+)", answer.read(), re.MULTILINE)[0]))

    with scratch() as folder, mosquitto(folder) as broker:
        command = [
            sys.executable,
            "-m",
            "benchmarks.peer",
            str(broker.port),
            str(http_port),
            str(folder / "db"),
        ]
        return _peer_cpu(command, broker.port, load, lambda: listening(http_port), counted)


def subscriber_cpu(load: Iterable[Message]) -> float:
    with scratch() as folder, mosquitto(folder) as broker, (folder / "out").open("wb") as out:
        command = [
            tool("mosquitto_sub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-c",
            "-i",
            "sub",
            "-q",
            "1",
            "-t",
            "plant/+/data",
        ]

        def ready() -> bool:
            return " as sub " in (broker.folder / "log").read_text() and not time.sleep(0.5)

        return _peer_cpu(
            command,
            broker.port,
            load,
            ready,
            lambda: (folder / "out").read_bytes().count(b"\n"),
            stdout=out,
        )


def _medians(repeats: int, *runs: Callable[[], float]) -> list[float]:
    """Interleaved, so that a slow spell of the machine falls on all alike."""
    return [median(each) for each in zip(*([run() for run in runs] for _ in range(repeats)), strict=True)]


def _row(measure: str, ours: float, peer_name: str, peer: float) -> Row:
    return Row(measure, f"{ours * 1e6:.1f} µs", f"{peer_name}: {peer * 1e6:.1f} µs", f"{ours / peer:.2f}")


def rows(repeats: int) -> Iterator[Row]:
    load = usual_load()
    ten_values, crowd = list(with_more_values(load, 10)), usual_load(100_000, 10)
    trend, subscriber, power, crowded, sparkplug, json_ten, sparkplug_ten = _medians(
        repeats,
        lambda: cost_of(load, 1000, TREND).cpu,
        lambda: subscriber_cpu(load),
        lambda: cost_of(load, 1000, MONITOR).cpu,
        lambda: cost_of(crowd, 100_000, TREND).cpu,
        lambda: sparkplug_cost(load, 1000).cpu,
        lambda: cost_of(ten_values, 1000, TREND).cpu,
        lambda: sparkplug_cost(ten_values, 1000).cpu,
    )
    yield _row("CPU for each message, default kind", trend, "`mosquitto_sub`", subscriber)
    yield _row("The same, `power`", power, "`mosquitto_sub`", subscriber)
    yield _row("The same, default kind, 100,000 devices", crowded, "1,000 devices", trend)
    yield _row("The same, Sparkplug B, one value in each message", sparkplug, "JSON", trend)
    yield _row("The same, for each of ten values", sparkplug_ten / 10, "JSON", json_ten / 10)


def fitted_rows(repeats: int) -> Iterator[Row]:
    with scratch() as folder:
        kind = fit_turbines(folder / "turbines.json").kind
        monitor = MONITOR.replace('"model.json"', json.dumps(str(folder / "turbines.json")))
        load = list(turbines(1000, range(_TURBINE_ROUNDS)))
        ours, peer = _medians(repeats, lambda: cost_of(load, 1000, monitor).cpu, lambda: subscriber_cpu(load))
    yield _row(
        f"CPU for each message, a fitted model of 14 sensors (`{kind}`)", ours, "`mosquitto_sub`", peer
    )


def peer_rows(repeats: int) -> Iterator[Row]:
    load = usual_load()
    ours, script = _medians(
        repeats, lambda: cost_of(load, 1000, MONITOR).cpu, lambda: script_cpu(load[:30_000])
    )
    yield _row("CPU for each message, `power`", ours, "a script of paho, filterpy and scipy", script)
    with harness(
        TREND, broker=lambda folder: Nats(folder / "broker", "max_ack_pending: 20", ack_wait="30s")
    ) as running:
        cost = running.feed(load[:30_000])
    yield Row("Messages a second through an enforced window of 20 (NATS)", f"{1 / cost.seconds:,.0f}")
