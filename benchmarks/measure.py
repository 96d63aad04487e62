"""What a process has used, read from Linux, and the rows of the results table."""

import re
import time
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""


def cpu_seconds(pid: int) -> float:
    """User and system time of all its threads, by the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime(~pid << 3 | 2)


def _figure(pid: int, file: str, name: str) -> int:
    return int(re.findall(rf"^{name}:\s+(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.MULTILINE)[0])


def resident_bytes(pid: int) -> int:
    return 1024 * _figure(pid, "status", "VmRSS")


def peak_resident_bytes(pid: int) -> int:
    return 1024 * _figure(pid, "status", "VmHWM")


def written_bytes(pid: int) -> int:
    """What the process has caused to be sent to the disk."""
    return _figure(pid, "io", "write_bytes")
