"""Runs the benchmarks of speed and memory, and prints the table of docs/performance.md."""

import argparse
import importlib

from benchmarks.parts import parse_with_parts

_PARTS = {
    "throughput": "throughput.rows",
    "fitted": "throughput.fitted_rows",
    "peers": "throughput.peer_rows",
    "frames": "frames.rows",
    "quiet": "response.quiet_rows",
    "starting": "starting.rows",
    "storing": "storing.rows",
    "disk": "disk.rows",
    "reload": "reload.rows",
    "gateway": "gateway.rows",
    "long-soak": "endurance.staying_rows",
    "kernels": "kernels.rows",
    "memory": "memory.rows",
    "response": "response.rows",
    "kills": "endurance.kill_rows",
    "soak": "endurance.soak_rows",
    "plant-year": "plant_year.rows",
    "assets": "notifications.rows",
    "notification-kills": "notifications.kill_rows",
    "vibration": "vibration.rows",
    "waveforms": "waveform_cost.rows",
    "particles": "particles.rows",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median")
    options = parse_with_parts(parser, _PARTS)
    print("| Measure | lifeleft | Beside | Ratio | Target |\n|---|---|---|---|---|")
    for part in options.parts:
        module, function = _PARTS[part].split(".")
        for row in getattr(importlib.import_module(f"benchmarks.{module}"), function)(options.repeats):
            print("|", " | ".join(row), "|", flush=True)


main()
