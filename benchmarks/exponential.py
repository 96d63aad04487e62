"""False alerts and warnings of kind `exponential`, on simulated sites and on public data.

    python -m benchmarks.exponential

The public data sets are looked for in the folder that LIFELEFT_DATA names.
"""

import copy
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.trend_sites import SITES
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.filter import Filter, Steps, update_signal
from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import lasting_crossing
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.exponential.fit import fit
from lifeleft_filters.kinds.exponential.model import from_limit
from lifeleft_sim.field import WEAR, Device, Site, healthy_device, wearing_device


class Signal(NamedTuple):
    baseline: float
    limit: float
    offset: float = 0.0


_CAPACITY = Signal(100.0, 80.0)
SIGNALS = {
    "raw": None,  # the simulator's own units, for the devices whose baseline and limit are both positive
    "2 to 7.1": Signal(2.0, 7.1),
    "2 to 7.1, offset 1.5": Signal(2.0, 7.1, 1.5),
    "100 to 80": _CAPACITY,
    "100 to 80, offset 70": Signal(100.0, 80.0, 70.0),
}
# The column of the signal, the limit, and whether the signal rises.
DATA_SETS = {
    "alloy_a": (2, 1.6, True),
    "virkler": (2, 49.79, True),
    "nasa_battery": (2, 1.4, False),
    "calce_battery": (2, 0.77, False),
    "femto_bearing": (5, 20.0, True),
}
READINGS = 5000
SPANS = np.array([0.02, 0.2, 1.0]) * READINGS  # of the alert rules
_CHANCE = 0.1
_BAND = np.array([0.05, 0.5, 0.95])
_SEED = 2026


class Drawn(NamedTuple):
    """A device whose ages count readings, and its healthy level."""

    device: Device
    baseline: float


def draw(site: Site, wear: str | None, count: int, seed: int = _SEED) -> list[Drawn]:
    """The baseline is the first reading of the same draw with next to no disturbance."""

    def one(random: np.random.Generator, site: Site) -> Device:
        return wearing_device(random, site, wear) if wear else healthy_device(random, site, READINGS)

    random, slight, drawn = np.random.default_rng(seed), (1e-30, 1e-30), []
    calm = replace(site, noise=slight, spike_rate=slight, cycle=slight if site.cycle[0] else site.cycle)
    for _ in range(count):
        baseline = float(one(copy.deepcopy(random), calm).readings[0])
        device = one(random, site)
        ages, onset, life = (each / device.ages[1] for each in (device.ages, device.onset, device.life))
        drawn.append(Drawn(device._replace(ages=ages, onset=onset, life=life), baseline))
    return drawn


def in_units(drawn: Iterable[Drawn], signal: Signal | None) -> Iterator[tuple[Filter, Device]]:
    """Each device as that signal, with the model that its limit gives."""
    for device, baseline in drawn:
        new, limit, offset = signal or Signal(baseline, device.limit)
        if min(new, limit) > offset:
            readings = new + (limit - new) * (device.readings - baseline) / (device.limit - baseline)
            yield (
                from_limit(limit, limit > new, offset),
                device._replace(readings=readings, limit=limit, rising=limit > new),
            )


def follow(model: Filter, device: Device) -> Steps:
    rows = np.zeros(len(device.ages), np.int64)
    return update_signal(model, model.prior()[None], rows, device.ages, device.readings[:, None])


def false_alerts(model: Filter, device: Device) -> list[bool]:
    """Whether it ever alerted by the rule of each span, was ever `degrading`, and was ever `failed`.

    It alerts if it is `failed`, or `degrading` with the rule's chance reached.
    """
    steps = follow(model, device)
    beliefs, failed = steps.beliefs[steps.statuses == Status.DEGRADING], Status.FAILED in steps.statuses
    chances = model.failure_probability(beliefs, np.tile(SPANS, (len(beliefs), 1)))
    return [*((chances >= _CHANCE).any(axis=0) | failed), len(beliefs) > 0, failed]


def warnings(model: Filter, device: Device) -> list[float]:
    """Alerted in time, alerted before failure, notice and cover, as docs/models.md defines them."""
    steps, left, phase = follow(model, device), device.life - device.ages, device.life - device.onset
    rows = np.flatnonzero((steps.statuses == Status.DEGRADING) & (left > 0) & (left <= phase))
    if not len(rows):
        return [0.0, 0.0, 0.0, np.nan]
    beliefs, left, stride = steps.beliefs[rows], left[rows], len(rows) // 100 + 1
    firing = model.failure_probability(beliefs, np.full((len(rows), 1), 0.2 * phase))[:, 0] >= _CHANCE
    low, _, high = model.forecast(beliefs[::stride].copy(), _BAND, None, None, mean=False).percentiles.T
    cover = np.mean((low <= left[::stride]) & (left[::stride] <= high))
    alerted = (firing & (left >= 0.1 * phase)).any()
    return [float(alerted), float(firing.any()), left[0] / phase, float(cover)]


def slowly_wearing(site: Site, signal: Signal, count: int, seed: int = _SEED) -> list[Device]:
    """Their wear is straight, and lasts 4,000 to 6,000 readings."""
    drawn = draw(replace(site, wear_length=(4000, 6000)), "linear", count, seed)
    return [device for _, device in in_units(drawn, signal)]


def fitted_model(site: Site, signal: Signal) -> Filter:
    """From every twentieth reading of 20 devices that wear slowly."""
    devices = slowly_wearing(site, signal, 20, _SEED + 1)
    kept = [(each.readings > signal.offset) & (np.arange(len(each.ages)) % 20 == 0) for each in devices]
    history = History(
        tuple(map(str, range(len(devices)))),
        np.cumsum([0, *(rows.sum() for rows in kept)]),
        np.concatenate([each.ages[rows] for each, rows in zip(devices, kept, strict=True)]),
        ("signal",),
        np.concatenate([each.readings[rows] for each, rows in zip(devices, kept, strict=True)])[:, None],
        None,
    )
    return fit(history, FitOptions(limit=signal.limit, rising=devices[0].rising, offset=signal.offset))[0]


def failed_units(folder: Path) -> Iterator[tuple[Filter, Device]]:
    """The units of a public data set that crossed their limit."""
    column, limit, rising = DATA_SETS[folder.name]
    table = np.loadtxt(folder / f"{folder.name}.csv", str, delimiter=",", skiprows=1, usecols=(0, 1, column))
    for name in np.unique(table[:, 0]):
        ages, readings = table[table[:, 0] == name, 1:].astype(float).T.copy()
        life = lasting_crossing(ages, (readings - limit) * (1 if rising else -1))
        if life is not None:
            yield from_limit(limit, rising, None), Device(ages, readings, limit, rising, 0.0, life)


def _print(labels: str, rows: list[list[bool]] | list[list[float]], digits: int = 0) -> None:
    shares: Floats = np.nanmean(np.array(rows, float), axis=0)
    print(f"| {labels} | {len(rows)} |", " | ".join(f"{each:.{digits}%}" for each in shares), "|", flush=True)


def main() -> None:
    fitted = {name: fitted_model(site, _CAPACITY) for name, site in SITES.items()}
    rules = " | ".join(f"Alerted, within {span:.0f}" for span in SPANS)
    print(f"| Site | Signal | Healthy devices | {rules} | Ever degrading | Ever failed |")
    for name, site in SITES.items():
        drawn = draw(site, None, 1000)
        for label, signal in SIGNALS.items():
            _print(f"{name} | {label}", [false_alerts(*each) for each in in_units(drawn, signal)], 1)
        rows = [false_alerts(fitted[name], device) for _, device in in_units(drawn[:200], _CAPACITY)]
        _print(f"{name} | 100 to 80, fitted", rows, 1)
    print("\n| Site | Wear | Runs | Alerted in time | Alerted before failure | Notice | Cover |")
    for name, site in SITES.items():
        for wear in WEAR:
            drawn = draw(site, wear, 100)
            runs = (each for signal in SIGNALS.values() for each in in_units(drawn, signal))
            _print(f"{name} | {wear}", [warnings(*each) for each in runs])
        devices = slowly_wearing(site, _CAPACITY, 50)
        _print(f"{name} | linear, fitted", [warnings(fitted[name], device) for device in devices])
    if root := os.environ.get("LIFELEFT_DATA"):
        print("\n| Data | Units | Alerted in time | Alerted before failure | Notice | Cover |")
        for name in DATA_SETS:
            _print(name, [warnings(*each) for each in failed_units(Path(root) / name)])


if __name__ == "__main__":
    main()
