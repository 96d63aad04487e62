"""A quiet agent's CPU, the time from a reading to its alert, and the time to start."""

import json
import time
from collections.abc import Iterator
from statistics import median, quantiles

from benchmarks.harness import SCRAPE_SECONDS, harness, scraping
from benchmarks.load import Message, plant
from benchmarks.measure import Row, cpu_seconds
from tests.fixtures.brokers import Client

_HOURS_A_ROUND = 1.0


def _quiet(repeats: int) -> Iterator[Row]:
    with harness() as running:
        running.feed(plant(1000, range(20), 0.25))
        time.sleep(5)
        before, seconds = cpu_seconds(running.pid), 2 * SCRAPE_SECONDS
        with scraping(lambda: running.agent.get("/metrics")):
            time.sleep(seconds)
        yield Row(
            "Idle CPU, 1,000 devices, scraped every 15 s",
            f"{(cpu_seconds(running.pid) - before) / seconds:.2%}",
            target="0.5%",
        )
        costs = [
            running.feed(plant(1000, range(20 + 2 * run, 22 + 2 * run), 0.25), rate=100)
            for run in range(repeats)
        ]
    cost = sorted(costs)[repeats // 2]
    yield Row("CPU at 100 messages a second", f"{cost.cpu / cost.seconds:.2%}", target="3%")
    yield Row("Bytes written to disk a reading, at that rate", f"{cost.disk:,.0f}")


def _latencies() -> list[float]:
    sent: dict[tuple[str, int], float] = {}

    def noted() -> Iterator[Message]:
        for number, (topic, payload) in enumerate(plant(1000, range(1, 100), _HOURS_A_ROUND)):
            sent[topic.split(b"/")[1].decode(), 1 + number // 1000] = time.monotonic()
            yield topic, payload

    with harness() as running, Client(running.broker, "lifeleft/+/+/alert/soon") as client:
        running.feed(plant(1000, range(1), 0))
        running.feed(noted(), rate=5000, scrape=1.0)
        running.agent.wait_for(lambda: running.agent.metric("lifeleft_outbox_messages") == 0)
        alerts = [(json.loads(message.payload), message.timestamp) for message in client.heard]
    return [heard - sent[alert["device"], round(alert["age"] / _HOURS_A_ROUND)] for alert, heard in alerts]


def _start_seconds(repeats: int) -> float:
    with harness() as running:
        running.feed(plant(10_000, range(10), 1))
        times = []
        for _ in range(repeats):
            running.agent.stop()
            began = time.monotonic()
            running.agent.start()
            times.append(time.monotonic() - began)
        assert running.agent.metric("lifeleft_devices") == 10_000
    return median(times)


def rows(repeats: int) -> Iterator[Row]:
    yield from _quiet(repeats)
    runs = [_latencies() for _ in range(repeats)]
    slow = median(quantiles(run, n=100)[98] for run in runs)
    yield Row(
        f"Reading to alert, 99th percentile of {len(runs[0])}, at 5,000 a second with a scrape each second",
        f"{slow * 1e3:.0f} ms",
        target="250 ms, aim 50",
    )
    yield Row(
        "Start to ready, cache warm, 10,000 stored devices",
        f"{_start_seconds(repeats):.2f} s",
        target="3 s, aim 1",
    )
