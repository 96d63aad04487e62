"""The cost of `lifeleft backfill` for a million rows, beside numpy's reader on the same file.

python -m benchmarks.backfill
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

DEVICES, HOURS = 200, 5_000
MOST_SECONDS, MOST_MEGABYTES = 30.0, 500.0
CONFIG = """
[[source]]
topic = "plant/{device}/data"
[[monitor]]
name = "bearing"
signal = "vib"
fails_above = 7.1
alert = [{ name = "plan-work", within = "30d" }]
"""
PEER = "import numpy, sys; numpy.loadtxt(sys.argv[1], 'U9,M8[s],f8', delimiter=',', skiprows=1)"


def _write(path: Path, devices: int, hours: range) -> None:
    """Hourly readings up to now, each device at its own second. One device in four is wearing."""
    random, end = np.random.default_rng(0), int(time.time()) // 3600 * 3600
    hour = np.array(hours)
    with path.open("w") as file:
        file.write("device,time,vib\n")
        for device in range(devices):
            wear = np.maximum(hour / HOURS - 0.5, 0.0) ** 2 * random.uniform(4, 18) * (device % 4 == 0)
            values = 2 + wear + random.normal(0, 0.1, len(hour))
            times = (end + 3600 * (hour - HOURS) + device).astype("M8[s]")
            file.writelines(f"pump-{device},{at},{vib:.2f}\n" for at, vib in zip(times, values, strict=True))


def _measure(*arguments: str | Path) -> tuple[float, float, float]:
    """The seconds by the clock, the CPU seconds and the peak megabytes of a Python process."""
    began = time.monotonic()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole, last_hour = folder / "whole.csv", folder / "last-hour.csv"
        _write(whole, DEVICES, range(HOURS))
        _write(last_hour, DEVICES, range(HOURS - 1, HOURS))

        def backfill(path: Path, agent: str) -> tuple[float, float, float]:
            (config := folder / f"{agent}.toml").write_text(f'[state]\ndir = "{agent}"\n{CONFIG}')
            return _measure("-m", "lifeleft", "backfill", path, "--config", config)

        backfill(last_hour, "known")  # which also compiles the kernels
        costs = {
            "new devices": backfill(whole, "new"),
            "the same again": backfill(whole, "new"),
            "before known readings": backfill(whole, "known"),
        }
        peer = _measure("-c", PEER, whole)
    print(f"{DEVICES * HOURS:<24,}{'s':>6}{'CPU s':>8}{'MB':>6}{'CPU ratio':>11}")
    for case, (seconds, cpu, memory) in (costs | {"numpy.loadtxt": peer}).items():
        print(f"{case:24}{seconds:6.1f}{cpu:8.1f}{memory:6.0f}{cpu / peer[1]:11.1f}")
    if any(cpu > MOST_SECONDS or memory > MOST_MEGABYTES for _, cpu, memory in costs.values()):
        sys.exit(f"the target is {MOST_SECONDS:.0f} s and {MOST_MEGABYTES:.0f} MB")


if __name__ == "__main__":
    main()
