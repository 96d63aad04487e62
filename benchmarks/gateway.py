"""How many devices a small gateway holds: the agent on one core, in 512 MB.

No cap is enforced. The kernel's record of the agent's peak resident size stands in for one.
"""

import os
from collections.abc import Iterator

from benchmarks.harness import TREND, harness
from benchmarks.load import usual_plant
from benchmarks.measure import Row, peak_resident_bytes

_CAP = 512e6
_ROUNDS = 30  # enough for a snapshot
_STEP = 5_000


def run(devices: int) -> tuple[int, float, float]:
    """The peak memory, the CPU a message and the messages a second, at full load."""
    with harness(TREND, assets=devices) as running:
        core = {max(os.sched_getaffinity(0))}
        for thread in os.listdir(f"/proc/{running.pid}/task"):
            os.sched_setaffinity(int(thread), core)
        running.feed(usual_plant(devices, range(1), 0))
        cost = running.feed(usual_plant(devices, range(1, _ROUNDS + 1), 0.25))
        return peak_resident_bytes(running.pid), cost.cpu, 1 / cost.seconds


def rows(_: int, devices: int = 65_000) -> Iterator[Row]:
    """Fewer devices are tried until they fit."""
    while (found := run(devices))[0] > _CAP:
        devices -= _STEP
    peak, cpu, rate = found
    yield Row(
        "Devices that fit in 512 MB, on one core at full load",
        f"{devices:,}, with a peak of {peak / 1e6:.0f} MB",
        f"{cpu * 1e6:.1f} µs a message, {rate:,.0f} a second",
    )
