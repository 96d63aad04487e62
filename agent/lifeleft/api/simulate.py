"""A simulated plant as a history."""

from collections.abc import Iterator, Sequence

import numpy as np

from lifeleft_filters.data.history import History
from lifeleft_sim.plant import Equipment, simulate_fleet, stop_early


def simulate(
    types: Sequence[Equipment], count: int, running: float, seed: int
) -> tuple[History, dict[str, float]]:
    """`count` devices of each type, and their true lives. The share `running` stops before its failure."""
    fleets = (stop_early(simulate_fleet(each, count, seed), running, seed) for each in types)
    plant = [device for fleet in fleets for device in fleet]
    signals = tuple(each.signal for each in types)
    starts = np.cumsum([0, *(len(device.ages) for device in plant)])
    values = np.full((starts[-1], len(signals)), np.nan)
    for device, start in zip(plant, starts, strict=False):
        values[start : start + len(device.ages), signals.index(device.equipment.signal)] = device.readings
    ages = np.concatenate([device.ages for device in plant])
    failed = np.array([device.ages[-1] >= device.life for device in plant])
    lives = {device.name: device.life for device in plant}
    return History(tuple(lives), starts, ages, signals, values, failed), lives


def history_rows(history: History) -> Iterator[tuple[str | float, ...]]:
    """The device, the age, each signal, and 1 on the row of a failure."""
    assert history.failed is not None
    failures = set((history.starts[1:] - 1)[history.failed].tolist())
    for row, owner in enumerate(history.owners()):
        yield history.devices[owner], history.ages[row], *history.values[row], float(row in failures)
