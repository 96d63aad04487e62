"""A quiet agent's CPU, and the time from a reading to its alert."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median, quantiles

from benchmarks.harness import SCRAPE_SECONDS, TREND, harness, scraping, scratch
from benchmarks.load import Message, usual_plant
from benchmarks.measure import Row, cpu_seconds
from benchmarks.released import unpack
from tests.fixtures.brokers import Client

_DEVICES, _ROUNDS = 1000, 100  # of an hour each


def quiet_rows(repeats: int) -> Iterator[Row]:
    with harness(TREND, assets=_DEVICES) as running:
        running.feed(usual_plant(_DEVICES, range(20), 0.25))
        time.sleep(5)
        before, seconds = cpu_seconds(running.pid), 2 * SCRAPE_SECONDS
        with scraping(lambda: running.agent.get("/metrics")):
            time.sleep(seconds)
        yield Row("CPU while idle", f"{(cpu_seconds(running.pid) - before) / seconds:.2%} of a core")
        costs = [
            running.feed(usual_plant(_DEVICES, range(20 + 2 * run, 22 + 2 * run), 0.25), rate=100)
            for run in range(repeats)
        ]
    yield Row(
        "CPU at 100 messages a second", f"{median(cost.cpu / cost.seconds for cost in costs):.2%} of a core"
    )


def _latencies(build: Path | None = None) -> list[float]:
    load, sent = list(usual_plant(_DEVICES, range(_ROUNDS), 1.0)), []

    def noted() -> Iterator[Message]:
        for message in load[_DEVICES:]:
            sent.append(time.monotonic())
            yield message

    with (
        harness(TREND, assets=0 if build else _DEVICES, build=build) as running,
        Client(running.broker, "lifeleft/+/+/alert/soon") as client,
    ):
        running.feed(load[:_DEVICES])
        running.feed(noted(), rate=5000, scrape=1.0)
        running.agent.wait_for(lambda: running.agent.metric("lifeleft_outbox_messages") == 0)
        alerts = [(json.loads(message.payload), message.timestamp) for message in client.heard]
    return [
        heard - sent[(round(alert["age"]) - 1) * _DEVICES + int(alert["device"].removeprefix("pump-"))]
        for alert, heard in alerts
    ]


def rows(repeats: int) -> Iterator[Row]:
    ours, theirs = [], []
    with scratch() as folder:
        released = unpack("b0ec80f", folder)
        for _ in range(repeats):
            ours += _latencies()
            theirs += _latencies(released)
    for name, percent in (("median", 50), ("99th percentile", 99)):
        now, then = (quantiles(each, n=100)[percent - 1] for each in (ours, theirs))
        yield Row(
            f"Reading to alert, {name} of {len(ours)} alerts",
            f"{now * 1e3:.0f} ms",
            f"b0ec80f: {then * 1e3:.0f} ms",
            f"{now / then:.2f}",
        )
