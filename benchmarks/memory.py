"""Resident memory beside the dependencies' own, and for each further device."""

import json
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import TREND, harness
from benchmarks.load import plant
from benchmarks.measure import Row, resident_bytes
from tests.fixtures.agent import MONITOR
from tests.fixtures.tools import ROOT

# As in the agent, numba is kept from loading scipy's BLAS, and numpy from starting threads.
_BASELINE = """
import os, sys
os.environ["OPENBLAS_NUM_THREADS"], sys.modules["scipy"] = "1", None
import numba, numpy, paho.mqtt.client, prometheus_client, pydantic
from lifeleft.engine.points import reach_of
print(reach_of(1.0, 2.0), flush=True)
input()
"""
_FLEET = MONITOR.replace(
    '"model.json"', json.dumps(str(ROOT / "agent/lifeleft/demo/models/pump.json")) + '\nsignal = "vib"'
)


def _baseline() -> int:
    with subprocess.Popen(
        [sys.executable, "-c", _BASELINE], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        size = resident_bytes(process.pid)
        process.communicate(b"\n")
    return size


def _sizes(monitor: str, further: int) -> tuple[int, float]:
    """With 1,000 devices, and for each further one."""
    with harness(monitor) as running:
        running.feed(plant(1000, range(200), 0.25))
        small = resident_bytes(running.pid)
        running.feed(plant(further, range(3), 0.25, first_device=1000))
        return small, (resident_bytes(running.pid) - small) / further


def rows(_: int) -> Iterator[Row]:
    size, each = _sizes(MONITOR, 99_000)
    baseline = min(_baseline(), _baseline())  # the first may have had to compile
    yield Row(
        "Resident memory, 1,000 devices",
        f"{size / 1e6:.0f} MB",
        f"five dependencies and one kernel: {baseline / 1e6:.0f} MB",
        f"{(size - baseline) / 1e6:.0f} MB more",
        "40 MB more",
    )
    yield Row("Memory for each further device, `power`", f"{each / 1e3:.2f} kB", target="2 kB, aim 1")
    for kind, monitor in (("trend", TREND), ("fleet", _FLEET)):
        yield Row(f"The same, `{kind}`", f"{_sizes(monitor, 60_000)[1] / 1e3:.2f} kB", target="8 kB, aim 4")
