"""Resident memory beside the dependencies' own, and for each further device."""

import json
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import TREND, harness
from benchmarks.load import usual_plant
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


def _size(monitor: str, devices: int, rounds: int) -> int:
    """With an asset list of those devices."""
    with harness(monitor, assets=devices) as running:
        running.feed(usual_plant(devices, range(rounds), 0.25))
        return resident_bytes(running.pid)


def further_device(monitor: str, devices: int = 100_000) -> tuple[int, float]:
    """The size with 1,000 devices, and the bytes for each further one. Both agents hold recent readings."""
    small = _size(monitor, 1000, 200)
    return small, (_size(monitor, devices, 4) - small) / (devices - 1000)


def rows(_: int) -> Iterator[Row]:
    size, each = further_device(TREND)
    baseline = min(_baseline(), _baseline())  # the first may have had to compile
    yield Row(
        "Resident memory, 1,000 devices",
        f"{size / 1e6:.0f} MB",
        f"five dependencies and one kernel: {baseline / 1e6:.0f} MB",
        f"{(size - baseline) / 1e6:.0f} MB more",
    )
    yield Row("Memory for each further device, default kind", f"{each / 1e3:.2f} kB")
    for kind, monitor in (("power", MONITOR), ("fleet", _FLEET)):
        yield Row(f"The same, `{kind}`", f"{further_device(monitor)[1] / 1e3:.2f} kB")
