"""Bytes written to disk for each reading at 100 readings a second, beside the first release.

A snapshot comes only every 40 minutes at that rate. So a running agent gives the share of the commits, and
the agent's parts in this process give the rest, from commits of the same size without the waits between them.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks import released
from benchmarks.harness import TREND, harness, scratch
from benchmarks.load import usual_plant
from benchmarks.measure import Row, written_bytes
from benchmarks.storing import batches, local_pipeline, take

_RATE, _DEVICES = 100, 1000


def commit_bytes(build: Path | None = None, rounds: int = 6) -> float:
    """With the manifest and checkpoints, but with no snapshot."""
    with harness(TREND, assets=0 if build else _DEVICES, build=build) as running:
        running.feed(usual_plant(_DEVICES, range(2), 0.25))
        running.feed(usual_plant(_DEVICES // 2, range(2, 3), 0.25), rate=_RATE)
        return running.feed(usual_plant(_DEVICES, range(3, 3 + rounds), 0.25), rate=_RATE).disk


def other_bytes(rounds: int, jitter: float = 0.0, devices: int = _DEVICES) -> float:
    """Snapshots, history, thinning, alerts and their checkpoints, up to the last whole snapshot."""
    taken, written, found, pid = 0, 0, 0.0, os.getpid()
    with local_pipeline() as pipeline:
        for readings, receipt in batches(devices, rounds, _RATE, jitter):
            take(pipeline, readings, receipt)
            taken, before = taken + _RATE, written_bytes(pid)
            commit = pipeline.commit()
            is_due = pipeline.store.snapshot_is_due(pipeline.engine)
            pipeline.snapshot(until=float("inf"))
            if is_due or commit.alerts or commit.reports or commit.delivered:
                written += written_bytes(pid) - before
            if is_due:
                found = written / taken
    assert found
    return found


def rows(_: int) -> Iterator[Row]:
    with scratch() as folder:
        old = commit_bytes(released.unpack("b0ec80f", folder))
    commits = commit_bytes()
    # In 10,500 readings of each device its history is thinned.
    for what, jitter in (("whole seconds", 0.0), ("irregular milliseconds", 1.0)):
        others = other_bytes(10_500, jitter)
        yield Row(
            f"Bytes written to disk a reading, at 100 a second, with times in {what}",
            f"{commits + others:.0f}: {commits:.0f} in commits, {others:.0f} in snapshots and alerts",
            f"b0ec80f, its commits alone: {old:.0f}",
            f"{(commits + others) / old:.2f} of it",
        )
