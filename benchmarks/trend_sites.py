"""Kind `trend` on five simulated sites, through the engine. Their simulator shares no code with its prior."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifeleft.config.monitor import AlertRule
from lifeleft.engine.backtest import Backtest, backtest
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.data.history import History
from lifeleft_filters.model import limit_model
from lifeleft_sim.field import WEAR, Device, Site, healthy_device, wearing_device

BAND = np.array([0.05, 0.5, 0.95])
SITES = {
    "mixed": Site(),
    "hourly": Site(noise=(0.01, 0.06), noise_memory=(0.5, 10), cycle=(0.02, 0.12), day=(24, 24)),
    "each minute": Site(noise=(0.01, 0.06), noise_memory=(10, 100), cycle=(0.02, 0.1), day=(1440, 1440)),
    "inspections": Site(noise=(0.002, 0.03), noise_memory=(0.3, 1), cycle=(0, 0), wear_length=(15, 60)),
    "rough": Site(noise=(0.06, 0.15), cycle=(0.06, 0.2)),
}
_SEED = 2026


class Scores(NamedTuple):
    """Of one wearing device. The last three are over its `degrading` readings, and NaN if it had none."""

    warned: float  # by "10% within a fifth of the wear phase", with a tenth of it left
    notice: float  # the share of the wear phase left when it was first `degrading`
    cover: float
    too_late: float  # the share of intervals that began after the true failure
    error: float  # of the median, as a share of the true life left


def follow(
    ages: Floats, readings: Floats, limit: float, rising: bool, within: float = 0.0, at: Ints | None = None
) -> Backtest:
    """What the agent would say of one device, with the rule "10% `within`" if that is given."""
    history = History(("device",), np.array([0, len(ages)]), ages, ("signal",), readings[:, None].copy())
    rules = [AlertRule.model_validate({"name": "soon", "within": float(within)})] if within else []
    return backtest(limit_model("trend", "signal", limit, rising), history, BAND, rules=rules, at=at)


def false_alarms(site: Site, devices: int, seed: int = _SEED) -> int:
    """Healthy devices that ever left `steady` in 5,000 readings. No rule can fire on the others."""
    random = np.random.default_rng(seed)
    runs = (follow(*healthy_device(random, site, 5000)[:4]) for _ in range(devices))
    return sum(bool(run.statuses.max() > Status.STEADY) for run in runs)


def score(device: Device) -> Scores:
    left, phase = device.life - device.ages, device.life - device.onset
    run = follow(*device[:4], within=0.2 * phase)
    warned = bool((run.firing[:, 0] & (left >= 0.1 * phase) & (left <= phase)).any())
    rows = np.flatnonzero((run.statuses == Status.DEGRADING) & (left > 0) & ~np.isnan(run.percentiles[:, 0]))
    if not len(rows):
        return Scores(warned, 0.0, np.nan, np.nan, np.nan)
    (low, middle, high), truth = run.percentiles[rows].T, left[rows]
    return Scores(
        warned,
        min(truth[0] / phase, 1.0),
        float(np.mean((low <= truth) & (truth <= high))),
        float(np.mean(truth < low)),
        float(np.median(np.abs(middle / truth - 1))),
    )


def summarise(each: list[Scores]) -> Scores:
    """Every device counts once."""
    table = np.array(each, dtype=np.float64)
    return Scores._make([*np.nanmean(table[:, :-1], axis=0), np.nanmedian(table[:, -1])])


def wearing(site: Site, wear: str, devices: int, seed: int = _SEED) -> list[Scores]:
    random = np.random.default_rng(seed)
    return [score(wearing_device(random, site, wear)) for _ in range(devices)]


def table(healthy: int = 500, worn: int = 200) -> Iterator[str]:
    yield "| Site | Healthy that alert | Warned | Notice | Cover | Too late | Error | Warned, for each wear |"
    for name, site in SITES.items():
        each = [wearing(site, wear, worn) for wear in WEAR]
        cells = [f"{false_alarms(site, healthy) / healthy:.1%}"]
        cells += [f"{share:.1%}" for share in summarise([one for part in each for one in part])]
        cells.append(", ".join(f"{summarise(part).warned:.0%}" for part in each))
        yield f"| {name} | {' | '.join(cells)} |"
