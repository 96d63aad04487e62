"""A broker and an agent at default settings, scraped as Prometheus would."""

import contextlib
import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.load import Message, publish
from benchmarks.measure import cpu_seconds, written_bytes
from benchmarks.released import environment_of
from tests.fixtures.agent import MONITOR, SOURCE, Agent
from tests.fixtures.brokers import Broker, Mosquitto
from tests.fixtures.tools import wait_for

SCRAPE_SECONDS = 15.0
TREND = MONITOR.replace('model = "model.json"', 'signal = "vib"\nfails_above = 7')
"""The default kind. Stop detection is on, as it is by default."""


class Cost(NamedTuple):
    """Of one message."""

    cpu: float
    seconds: float
    disk: float


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="lifeleft-benchmark-") as folder:
        yield Path(folder)


def mosquitto(folder: Path) -> Broker:
    return Mosquitto(
        folder / "broker", "allow_anonymous true\nmax_inflight_messages 1000\nset_tcp_nodelay true"
    )


@contextlib.contextmanager
def scraping(scrape: Callable[[], object], seconds: float = SCRAPE_SECONDS) -> Iterator[None]:
    """The first scrape comes early, so that even a short run has one."""
    done = threading.Event()

    def repeat() -> None:
        pause = min(seconds, 1.0)
        while not done.wait(pause):
            scrape()
            pause = seconds

    scraper = threading.Thread(target=repeat)
    scraper.start()
    try:
        yield
    finally:
        done.set()
        scraper.join()


class Harness:
    def __init__(self, broker: Broker, agent: Agent) -> None:
        self.broker, self.agent, self.readings = broker, agent, 0

    @property
    def pid(self) -> int:
        return int(self.agent.process.pid)

    def counted(self) -> int:
        return int(json.loads(self.agent.get("/api/status?limit=0")[1])["monitors"][0]["readings"])

    def _is_nearly_idle(self) -> bool:
        before = cpu_seconds(self.pid)
        time.sleep(0.1)
        return cpu_seconds(self.pid) - before < 0.025

    def catch_up(self) -> None:
        """Fails unless every reading sent is counted, and no more."""
        wait_for(self._is_nearly_idle, "the backlog to end", 600)  # asking meanwhile would add to its work
        wait_for(
            lambda: self.counted() >= self.readings or time.sleep(0.5), "every message to be counted", 600
        )
        assert self.counted() == self.readings

    def feed(
        self, messages: Iterable[Message], rate: float | None = None, scrape: float = SCRAPE_SECONDS
    ) -> Cost:
        before = cpu_seconds(self.pid), time.monotonic(), written_bytes(self.pid)
        with scraping(lambda: self.agent.get("/metrics"), scrape):
            count = publish(self.broker.port, messages, rate)
            self.readings += count
            self.catch_up()
        after = cpu_seconds(self.pid), time.monotonic(), written_bytes(self.pid)
        return Cost(*((end - start) / count for start, end in zip(before, after, strict=True)))


@contextlib.contextmanager
def harness(
    monitor: str = MONITOR,
    broker: Callable[[Path], Broker] = mosquitto,
    assets: int = 0,
    build: Path | None = None,
    source: str = SOURCE,
) -> Iterator[Harness]:
    """`assets` is the length of an asset list, if any. `build` is an earlier release to run."""
    with scratch() as folder, broker(folder) as running:
        body = source + monitor + (_asset_list(folder, assets) if assets else "")
        with Agent(folder, running.url, body, pace="", environment=build and environment_of(build)) as agent:
            yield Harness(running, agent.start())


def _asset_list(folder: Path, devices: int) -> str:
    rows = (f"pump-{number},Pump {number},hall-{number % 20}\n" for number in range(devices))
    (folder / "assets.csv").write_text("device,name,group\n" + "".join(rows))
    return '[assets]\nfile = "assets.csv"\n'
