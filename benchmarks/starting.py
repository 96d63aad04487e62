"""How long the quick commands take, and a first start with nothing compiled."""

import compileall
import contextlib
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import TREND, Harness, harness, mosquitto, scraping, scratch
from benchmarks.load import publish, usual_plant
from benchmarks.measure import Row
from benchmarks.released import ROOT, environment_of, unpack
from tests.fixtures.agent import SOURCE, Agent

RELEASE = "b0ec80f"
PEER = "import typer; from pydantic import BaseModel"
_RUNS_A_REPEAT = 5
_FITTED = ROOT / "agent/lifeleft/demo/models/pump.json"


class Start(NamedTuple):
    ready: float
    working: float  # until the first readings have been counted too
    cpu: float  # until then, with that of child processes
    peak_bytes: float


def rows(repeats: int = 3) -> Iterator[Row]:
    yield from commands(repeats * _RUNS_A_REPEAT)
    yield from first_starts(repeats)


def commands(runs: int) -> Iterator[Row]:
    """Medians, with the commands and the peer taking turns. `status` and `event` reach a running agent."""
    with harness(TREND) as running, scratch() as folder:
        running.feed(usual_plant(20, range(5), 1.0))
        readme = re.findall(r"```toml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
        (folder / "readme.toml").write_text(readme, "utf-8")
        fitted = readme.replace("fails_above = 7.1", f"model = '{_FITTED}'")
        (folder / "fitted.toml").write_text(fitted, "utf-8")
        lifeleft, config = ("-m", "lifeleft"), ("--config", str(running.agent.config))
        arguments = {
            "peer": ("-c", PEER),
            "For scale: the peer, if it also defines a model": ("-c", f"{PEER}\nclass M(BaseModel): x: int"),
            "`--help`": (*lifeleft, "--help"),
            "`check`, the README's config": (*lifeleft, "check", "--config", str(folder / "readme.toml")),
            "`check`, a fitted model": (*lifeleft, "check", "--config", str(folder / "fitted.toml")),
            "`status`": (*lifeleft, "status", *config),
            "`event`": (*lifeleft, "event", "replaced", "pump-1", *config),
        }
        taken = [[_time(each) for each in arguments.values()] for _ in range(runs + 1)][1:]
    (peer, peer_cpu), *ours = (_medians(each) for each in zip(*taken, strict=True))
    for name, (seconds, cpu) in zip(list(arguments)[1:], ours, strict=True):
        yield Row(
            name,
            f"{seconds:.2f} s ({cpu:.2f} s of CPU)",
            f"importing typer and pydantic's BaseModel: {peer:.2f} s ({peer_cpu:.2f} s)",
            f"{seconds / peer:.2f} ({cpu / peer_cpu:.2f})",
        )


def _medians(runs: Sequence[Sequence[float]]) -> list[float]:
    return [statistics.median(each) for each in zip(*runs, strict=True)]


def _time(arguments: Sequence[str]) -> tuple[float, float]:
    began, before = time.monotonic(), os.times()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    after = os.times()
    return time.monotonic() - began, sum(after[2:4]) - sum(before[2:4])


def first_starts(runs: int, core_counts: Sequence[int] = (2, 1)) -> Iterator[Row]:
    """Medians, with the builds taking turns. The release compiles on one core, however many there are."""
    with scratch() as folder:
        release = unpack(RELEASE, folder)
        compileall.compile_dir(release, quiet=2)  # as pip does
        contestants = [(release, max(core_counts)), *((ROOT, cores) for cores in core_counts)]
        taken = [[_first_start(*each) for each in contestants] for _ in range(runs)]
    peer, *others = (Start(*_medians(each)) for each in zip(*taken, strict=True))
    for cores, ours in zip(core_counts, others, strict=True):
        yield Row(
            f"First start, nothing compiled, default kind, {cores} core{'s' * (cores > 1)}",
            _in_words(ours),
            f"{RELEASE}: {_in_words(peer)}",
            f"{ours.ready / peer.ready:.2f} ({ours.cpu / peer.cpu:.2f} of CPU)",
        )


def _in_words(start: Start) -> str:
    return (
        f"ready in {start.ready:.1f} s, readings counted by {start.working:.1f} s, "
        f"{start.cpu:.1f} s of CPU, peak {start.peak_bytes / 1e6:.0f} MB"
    )


def _first_start(build: Path, cores: int) -> Start:
    usual, sizes = os.sched_getaffinity(0), []
    with scratch() as folder, mosquitto(folder) as broker:
        environment = environment_of(build) | {"LIFELEFT_CACHE_DIR": str(folder / "cache")}
        with Agent(folder, broker.url, SOURCE + TREND, pace="", environment=environment) as agent:
            os.sched_setaffinity(0, sorted(usual)[:cores])
            try:
                began, pid = time.monotonic(), agent.start(ready=False).process.pid
            finally:
                os.sched_setaffinity(0, usual)
            with scraping(lambda: sizes.append(_proportional_bytes(pid)), 0.5):
                while agent.get("/readyz")[0] != 200:
                    assert agent.process.poll() is None, agent.log
                    time.sleep(0.2)
                ready, running = time.monotonic() - began, Harness(broker, agent)
                running.readings = publish(broker.port, usual_plant(100, range(20), 1.0))
                running.catch_up()
            ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
            cpu = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
            return Start(ready, time.monotonic() - began, cpu, max(sizes))


def _proportional_bytes(pid: int) -> int:
    """Of a process and all below it, with each shared page counted once."""
    with contextlib.suppress(OSError, IndexError):
        own = int(
            re.findall(r"^Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)[0]
        )
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return 1024 * own + sum(_proportional_bytes(int(child)) for child in children)
    return 0
