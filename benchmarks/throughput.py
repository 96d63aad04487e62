"""CPU a message at full load, beside the two peers; with many devices; and through a small window."""

import re
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from statistics import median

from benchmarks.harness import TREND, Cost, harness, mosquitto, scraping, scratch
from benchmarks.load import plant, publish
from benchmarks.measure import Row, cpu_seconds
from tests.fixtures.agent import MONITOR
from tests.fixtures.brokers import Nats
from tests.fixtures.tools import ROOT, free_port, listening, tool, wait_for

_HOURS = 70


def agent_cost(devices: int, rounds: int, monitor: str = MONITOR) -> Cost:
    with harness(monitor) as running:
        running.feed(plant(devices, range(1), 0))
        return running.feed(plant(devices, range(1, rounds + 1), _HOURS / max(rounds, 300)))


def _peer_cpu(
    command: Sequence[str],
    port: int,
    rounds: int,
    ready: Callable[[], object],
    counted: Callable[[], int],
    **streams: object,
) -> float:
    with subprocess.Popen(command, cwd=ROOT, **streams) as process:
        try:
            wait_for(ready)
            before = cpu_seconds(process.pid)
            with scraping(counted):
                count = publish(port, plant(1000, range(rounds), _HOURS / 300))
                wait_for(lambda: counted() == count or time.sleep(2), "the peer to count every message", 600)
            return (cpu_seconds(process.pid) - before) / count
        finally:
            process.kill()


def script_cpu(rounds: int) -> float:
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
        return _peer_cpu(command, broker.port, rounds, lambda: listening(http_port), counted)


def subscriber_cpu(rounds: int) -> float:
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
            rounds,
            ready,
            lambda: (folder / "out").read_bytes().count(b"\n"),
            stdout=out,
        )


def rows(repeats: int) -> Iterator[Row]:
    # Interleaved, so that a slow spell of the machine falls on all alike.
    runs = [
        (
            agent_cost(1000, 400),
            script_cpu(30),
            subscriber_cpu(200),
            agent_cost(100_000, 8).cpu,
            agent_cost(1000, 150, TREND).cpu,
        )
        for _ in range(repeats)
    ]
    ours = Cost(*map(median, zip(*(run[0] for run in runs), strict=True)))
    script, subscriber, crowded, trend = (median(run[column] for run in runs) for column in range(1, 5))
    shown = f"{ours.cpu * 1e6:.1f} µs"
    yield Row(
        "CPU a message, `power`, full load",
        shown,
        f"paho + filterpy + scipy: {script * 1e6:.0f} µs",
        f"{script / ours.cpu:.1f} times less",
        "10, aim 25",
    )
    yield Row(
        "The same",
        shown,
        f"`mosquitto_sub`: {subscriber * 1e6:.1f} µs",
        f"{ours.cpu / subscriber:.2f} of it",
        "1, aim 0.5",
    )
    yield Row(
        "The same, 100,000 devices",
        f"{crowded * 1e6:.1f} µs",
        f"1,000 devices: {shown}",
        f"{crowded / ours.cpu:.2f} times",
        "2, aim 1.2",
    )
    yield Row(
        "The same, `trend`",
        f"{trend * 1e6:.1f} µs",
        f"`mosquitto_sub`: {subscriber * 1e6:.1f} µs",
        f"{trend / subscriber:.2f} of it",
    )
    yield Row(
        "Messages a second at that load, broker and publisher on the same cores", f"{1 / ours.seconds:,.0f}"
    )
    yield Row("Bytes written to disk a reading, full load", f"{ours.disk:,.0f}")
    with harness(
        broker=lambda folder: Nats(folder / "broker", "max_ack_pending: 20", ack_wait="30s")
    ) as running:
        cost = running.feed(plant(1000, range(30), 0.2))
    yield Row(
        "Messages a second through an enforced window of 20 (NATS)",
        f"{1 / cost.seconds:,.0f}",
        target="2,000",
    )
