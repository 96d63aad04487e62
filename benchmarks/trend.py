"""How kind `trend` does with nothing but a limit, on simulated sites and on public data.

    python -m benchmarks.trend

The public data sets are looked for in the folder that LIFELEFT_DATA names.
"""

import csv
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.filter import Steps, update_signal
from lifeleft_filters.data.lives import lasting_crossing
from lifeleft_filters.kinds.trend.model import Trend
from lifeleft_sim.field import WEAR, Device, Site, healthy_device, wearing_device

BAND = np.array([0.05, 0.5, 0.95])
SITES = {
    "mixed": Site(),
    "hourly": Site(noise=(0.01, 0.06), noise_memory=(0.5, 10), cycle=(0.02, 0.12), day=(24, 24)),
    "each minute": Site(noise=(0.01, 0.06), noise_memory=(10, 100), cycle=(0.02, 0.1), day=(1440, 1440)),
    "inspections": Site(noise=(0.002, 0.03), noise_memory=(0.3, 1), cycle=(0, 0), wear_length=(15, 60)),
    "rough": Site(noise=(0.06, 0.15), cycle=(0.06, 0.2)),
}
# The column of the signal, the limit, and whether the signal rises.
DATA_SETS = {
    "alloy_a": (2, 1.6, True),
    "gaas_laser": (2, 10.0, True),
    "virkler": (2, 49.79, True),
    "nasa_battery": (2, 1.4, False),
    "calce_battery": (2, 0.77, False),
    "femto_bearing": (5, 20.0, True),
}
_SEED = 2026


class Scores(NamedTuple):
    """Of one wearing device. The last three are over its `degrading` readings, and NaN if it had none."""

    alerted: float  # by "10% within a fifth of the wear phase", with a tenth of it left
    notice: float  # the share of the wear phase left when it was first `degrading`
    cover: float
    too_late: float  # the share of intervals that began after the true failure
    error: float  # of the median, as a share of the true life left


def follow(device: Device) -> tuple[Trend, Steps]:
    model, count = Trend(device.limit, device.rising), len(device.ages)
    rows = np.zeros(count, np.int64)
    return model, update_signal(model, model.prior()[None], rows, device.ages, device.readings[:, None])


def false_alarms(site: Site, devices: int, seed: int = _SEED) -> int:
    """Healthy devices that ever left `steady` in 5,000 readings. No rule can fire on the others."""
    random = np.random.default_rng(seed)
    runs = (follow(healthy_device(random, site, 5000))[1] for _ in range(devices))
    return sum(bool(steps.statuses.max() > Status.STEADY) for steps in runs)


def score(device: Device) -> Scores:
    model, steps = follow(device)
    left, phase = device.life - device.ages, device.life - device.onset
    rows = np.flatnonzero((steps.statuses == Status.DEGRADING) & (left > 0))
    if not len(rows):
        return Scores(False, 0.0, np.nan, np.nan, np.nan)
    beliefs, left = steps.beliefs[rows], left[rows]
    firing = model.failure_probability(beliefs, np.full((len(rows), 1), 0.2 * phase))[:, 0] >= 0.1
    stride = len(rows) // 100 + 1
    low, middle, high = model.forecast(beliefs[::stride].copy(), BAND, None, None, mean=False).percentiles.T
    truth = left[::stride]
    return Scores(
        bool((firing & (left >= 0.1 * phase) & (left <= phase)).any()),
        min(left[0] / phase, 1.0),
        float(np.mean((low <= truth) & (truth <= high))),
        float(np.mean(truth < low)),
        float(np.median(np.abs(middle / truth - 1))),
    )


def summarise(each: list[Scores]) -> Scores:
    """Every device counts once."""
    table = np.array(each, dtype=np.float64)
    return Scores._make([*np.nanmean(table[:, :-1], axis=0), np.nanmedian(table[:, -1])])


def wearing(site: Site, wear: str, devices: int, seed: int = _SEED) -> Scores:
    random = np.random.default_rng(seed)
    return summarise([score(wearing_device(random, site, wear)) for _ in range(devices)])


def read_units(folder: Path) -> list[Floats]:
    """For each unit of a public data set, a row of ages and a row of readings."""
    column = DATA_SETS[folder.name][0]
    units: dict[str, list[tuple[float, float]]] = {}
    for row in list(csv.reader((folder / f"{folder.name}.csv").read_text().splitlines()))[1:]:
        units.setdefault(row[0], []).append((float(row[1]), float(row[column])))
    return [np.array(unit).T.copy() for unit in units.values()]


def failed_units(folder: Path) -> Iterator[Device]:
    """The units that crossed their limit."""
    _, limit, rising = DATA_SETS[folder.name]
    for ages, readings in read_units(folder):
        life = lasting_crossing(ages, (readings - limit) * (1 if rising else -1))
        if life is not None:
            yield Device(ages, readings, limit, rising, 0.0, life)


def _cells(scores: Scores) -> str:
    return " | ".join(f"{share:.0%}" for share in scores)


def main() -> None:
    print("| Site | Healthy devices of 500 that ever left steady |")
    for name, site in SITES.items():
        print(f"| {name} | {false_alarms(site, 500)} |")
    print("| Site | Wear | Alerted | Notice | Cover | Too late | Error |")
    for name, site in SITES.items():
        for wear in WEAR:
            print(f"| {name} | {wear} | {_cells(wearing(site, wear, 200))} |")
    if root := os.environ.get("LIFELEFT_DATA"):
        print("| Data | Units | Alerted | Notice | Cover | Too late | Error |")
        for name in DATA_SETS:
            units = list(failed_units(Path(root) / name))
            print(f"| {name} | {len(units)} | {_cells(summarise([score(unit) for unit in units]))} |")
        cells = failed_units(Path(root) / "calce_battery")
        firsts = [int(cell.ages[follow(cell)[1].statuses == Status.FAILED][0]) for cell in cells]
        print(f"calce_battery is first `failed` at cycles {firsts}")


if __name__ == "__main__":
    main()
