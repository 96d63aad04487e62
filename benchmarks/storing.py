"""The CPU and the pauses of commits and snapshots alone, with the agent's parts in this process."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from benchmarks.harness import TREND, scratch
from benchmarks.measure import Row
from lifeleft.engine.inputs import Readings
from lifeleft.service.pipeline import Pipeline
from lifeleft.store.receipts import Receipt
from tests.fixtures.agent import EPOCH, SOURCE
from tests.fixtures.gateway import Gateway


@contextlib.contextmanager
def local_pipeline() -> Iterator[Pipeline]:
    with scratch() as folder, Gateway(folder, SOURCE + TREND) as gateway:
        gateway.pipeline.commit()
        gateway.pipeline.snapshot()
        yield gateway.pipeline


def batches(devices: int, rounds: int, size: int, jitter: float = 0.0) -> Iterator[tuple[Readings, Receipt]]:
    """`usual_plant` over 70 hours, already decoded. Times are whole seconds, or vary by `jitter` in ms."""
    chance = np.random.default_rng(0)
    names = np.array([f"pump-{number}" for number in range(devices)], object)
    rates = chance.normal(0.05, 0.008, devices) * (np.arange(devices) % 5 == 0)
    for start in range(0, devices * rounds, size):
        numbers = np.arange(start, start + size)
        own, hours = numbers % devices, numbers // devices * 70 / max(rounds, 300)
        stamps = EPOCH + np.round(3600 * hours) + np.round(jitter * chance.random(size), 3)
        values = np.round(2 + rates[own] * hours + chance.normal(0, 0.05, size), 3)
        arrivals = time.time() + np.linspace(0, 0.01, size)
        receipt = Receipt(size, (numbers % 65535 + 1) << 32 | chance.integers(0, 1 << 32, size))
        yield Readings(names[own].tolist(), stamps, arrivals, ["vib"], values[:, None]), receipt


def take(pipeline: Pipeline, readings: Readings, receipt: Receipt) -> None:
    """All that the agent does before a commit. Alerts count as delivered at once."""
    pipeline.apply(readings)
    pipeline.engine.refresh()
    pipeline.pending.receipt = receipt
    if pipeline.store.outbox.size:
        pipeline.pending.delivered += [each[0] for each in pipeline.store.outbox.waiting("mqtt", 0, 9999)]


@dataclass
class _Spent:
    cpu: float = 0.0
    pauses: list[float] = field(default_factory=list)

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        cpu, began = time.process_time(), time.perf_counter()
        yield
        self.cpu += time.process_time() - cpu
        self.pauses.append(time.perf_counter() - began)


def _row(devices: int, rounds: int, size: int) -> Row:
    """It counts up to the end of the last whole snapshot."""
    commits, snapshots, taken, found = _Spent(), _Spent(), 0, (0.0, 0.0)
    with local_pipeline() as pipeline:
        for readings, receipt in batches(devices, rounds, size):
            take(pipeline, readings, receipt)
            taken, was_busy = taken + size, pipeline.store.has_steps_left
            with commits.timing():
                pipeline.commit()
            was_busy |= pipeline.store.snapshot_is_due(pipeline.engine)
            with snapshots.timing():
                pipeline.snapshot()
            if was_busy and not pipeline.store.has_steps_left:
                found = commits.cpu / taken, snapshots.cpu / taken
    assert found[1]
    return Row(
        f"Commits and snapshots, {devices:,} devices in batches of {size:,}: CPU a reading, longest step",
        f"{found[0] * 1e6:.2f} + {found[1] * 1e6:.2f} µs, {max(snapshots.pauses) * 1e3:.0f} ms",
    )


def rows(_: int) -> Iterator[Row]:
    yield _row(1000, 1100, 4000)
    yield _row(1000, 550, 75)  # as at 5,000 readings a second
    yield _row(100_000, 56, 4000)
