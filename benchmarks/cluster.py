"""What a reading costs a worker and a bridge, beside a plain agent. Prints the table of docs/scaling.md.

python -m benchmarks.cluster [--devices 50000] [--repeats 3]
"""

import argparse
import time
from statistics import median

from benchmarks.harness import mosquitto, scratch
from benchmarks.load import plant, publish
from benchmarks.measure import cpu_seconds, resident_bytes
from benchmarks.throughput import agent_cost
from tests.fixtures.agent import MONITOR, SOURCE
from tests.fixtures.cluster import Member, Tansu
from tests.fixtures.tools import wait_for

_ROUNDS = 2


def _cluster_cost(devices: int, estimates_a_second: int) -> dict[str, float]:
    """A device comes round once in many seconds, so each reading costs a write of its state, as at scale."""
    body = f"[limits]\ndevices = {devices}\nestimates_per_second = {estimates_a_second}\n{SOURCE}{MONITOR}"
    with (
        scratch() as folder,
        mosquitto(folder) as broker,
        Tansu(folder / "kafka") as kafka,
        Member(folder / "bridge", "bridge", broker.url, kafka, body) as bridge,
        Member(folder / "worker", "worker", broker.url, kafka, body) as worker,
    ):
        pids = [member.start().ready().process.pid for member in (bridge, worker)]

        def feed(rounds: range) -> None:
            def is_through() -> bool:
                time.sleep(2)
                counted = worker.metric("lifeleft_readings_total")
                assert counted <= rounds.stop * devices
                return counted == rounds.stop * devices and not bridge.metric("lifeleft_outbox_messages")

            for step in rounds:
                publish(broker.port, plant(devices, range(step, step + 1), 1.0))
            wait_for(is_through, "every reading to be counted", 900)

        def used() -> list[float]:
            return [*map(cpu_seconds, pids), worker.metric("lifeleft_estimates_published_total")]

        empty = resident_bytes(pids[1])
        feed(range(1))
        before = used()
        feed(range(1, _ROUNDS + 1))
        spent = [(end - start) / (_ROUNDS * devices) for start, end in zip(before, used(), strict=True)]
        memory = (resident_bytes(pids[1]) - empty) / devices
    return {"bridge": spent[0], "worker": spent[1], "estimates": spent[2], "memory": memory}


def _run(devices: int) -> tuple[float, ...]:
    """An estimate's cost is the difference that publishing one for each reading makes."""
    quiet, telling = _cluster_cost(devices, 1), _cluster_cost(devices, 10**6)
    estimate = [(telling[role] - quiet[role]) / telling["estimates"] for role in ("worker", "bridge")]
    return agent_cost(devices, _ROUNDS).cpu, quiet["worker"], quiet["bridge"], *estimate, quiet["memory"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    parser.add_argument("--devices", type=int, default=50_000)
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median")
    options = parser.parse_args()
    runs = [_run(options.devices) for _ in range(options.repeats)]
    agent, worker, bridge, worker_estimate, bridge_estimate, memory = map(median, zip(*runs, strict=True))
    print("| CPU for | µs | Times a plain agent's reading |\n|---|--:|--:|")
    for what, seconds in (
        ("A reading, plain agent", agent),
        ("A reading, worker", worker),
        ("A reading, bridge", bridge),
        ("Publishing an estimate, worker", worker_estimate),
        ("Publishing an estimate, bridge", bridge_estimate),
    ):
        print(f"| {what} | {seconds * 1e6:.0f} | {seconds / agent:.1f} |")
    print(f"\nA worker grew by {memory / 1000:.1f} kB a device, its batches and caches included.")


main()
