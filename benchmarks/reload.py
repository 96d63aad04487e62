"""The longest pause and the peak memory of a reload that changes the model, with 100,000 devices."""

import itertools
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.harness import TREND, Harness, harness, scraping
from benchmarks.load import Message, publish, usual_plant
from benchmarks.measure import Row, peak_resident_bytes, resident_bytes
from tests.fixtures.agent import EPOCH

_DEVICES, _RATE = 100_000, 2000
_SECONDS_AFTER = 15.0  # for the snapshot that follows, and the first rebuilds


def _longest_pause(running: Harness, first_step: int, work: Callable[[], object]) -> float:
    """The longest time without a commit during `work`, while readings keep coming.

    Each commit changes the manifest, so its time shows them without a request that would wait for the agent.
    """
    manifest, times = running.agent.folder / "state" / "manifest", []

    def steady() -> Iterator[Message]:
        for step in itertools.takewhile(lambda _: not working.done(), itertools.count(first_step)):
            times.append(manifest.stat().st_mtime)
            yield b"plant/pump-%d/data" % (step % _DEVICES), b'{"ts":%d,"vib":2.0}' % (EPOCH + 9000 + step)

    with ThreadPoolExecutor(1) as pool, scraping(lambda: running.agent.get("/metrics")):
        working = pool.submit(work)
        running.readings += publish(running.broker.port, steady(), _RATE)
        working.result()
    ended = time.time()
    running.agent.wait_for(lambda: running.counted() == running.readings)  # it is still busy rebuilding
    return max(later - earlier for earlier, later in itertools.pairwise([*times[_RATE // 2 :], ended]))


def rows(_: int) -> Iterator[Row]:
    with harness(TREND, assets=_DEVICES) as running:
        agent, took = running.agent, []

        def reload() -> None:
            time.sleep(1)  # the first scrape begins now
            agent.config.write_text(agent.config.read_text().replace("fails_above = 7", "fails_above = 9"))
            began = time.monotonic()
            agent.process.send_signal(signal.SIGHUP)
            agent.wait_for(lambda: "reloaded the config" in agent.log)
            took.append(time.monotonic() - began)
            time.sleep(_SECONDS_AFTER)

        running.feed(usual_plant(_DEVICES, range(3), 0.25))
        usual = _longest_pause(running, 0, lambda: time.sleep(6))
        before = resident_bytes(running.pid)
        Path(f"/proc/{running.pid}/clear_refs").write_text("5")  # the peak starts again from here
        pause, peak = _longest_pause(running, _DEVICES // 2, reload), peak_resident_bytes(running.pid)
    yield Row(
        f"Longest pause in a reload with a new model, 100,000 devices (in force after {took[0]:.0f} s)",
        f"{pause:.2f} s",
        f"with scrapes alone: {usual:.2f} s",
    )
    yield Row(
        "Peak memory in that reload",
        f"{peak / 1e6:.0f} MB",
        f"before it: {before / 1e6:.0f} MB",
        f"{peak / before:.2f} times",
    )
