"""What a fit gains over the default kind from very little history: a few lives, or no failure at all."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.trend_public import WEAR_SETS, Record, failed_units
from lifeleft.engine.backtest import backtest
from lifeleft.engine.flags import BEYOND_HISTORY
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.registry import DEFAULT_KIND
from lifeleft_filters.model import Model, limit_model
from lifeleft_filters.selection.fitting import fit_model
from lifeleft_sim.clogging import Clogging

Life = tuple[Record, float]

BAND = np.array([0.05, 0.5, 0.95])
_STAGES = (0.5, 0.7, 0.9)
_SHORTEST, _LONGEST = 0.002, 20.0  # times the age, between which the loss holds a life
_SEED = 2024


class Fleet(NamedTuple):
    lives: Sequence[Life]
    limit: float
    rising: bool


class Result(NamedTuple):
    """Means over the draws. A forecast that is withheld counts as a miss."""

    loss: float
    cover: float
    flagged: float
    default_loss: float
    default_cover: float
    worse: int  # draws in which the fit's loss was above the default kind's
    draws: int


def public(data: Path, name: str) -> Fleet:
    wear = WEAR_SETS[name]
    return Fleet(list(failed_units(data / name, wear)), wear.limit, wear.rising)


def clogging_filters() -> Fleet:
    law = Clogging()
    return Fleet([((each.ages, each.readings), each.life) for each in law.draw(60, _SEED)], law.limit, True)


def history_of(lives: Sequence[Life], until: float = np.inf) -> History:
    records = [(ages[ages <= until], readings[ages <= until]) for (ages, readings), _ in lives]
    ages, readings = map(np.concatenate, zip(*records, strict=True))
    starts = np.cumsum([0, *(len(each) for each, _ in records)])
    return History(
        tuple(f"unit-{at}" for at in range(len(lives))), starts, ages, ("signal",), readings[:, None]
    )


def scored(model: Model, lives: Sequence[Life]) -> tuple[float, float, float]:
    """The loss, the cover and the share flagged, through the engine, as docs/trend.md defines them."""
    history = history_of(lives)
    rows = np.concatenate(
        [history.rows_at(at, np.multiply(_STAGES, life)) for at, (_, life) in enumerate(lives)]
    )
    said, ages = backtest(model, history, BAND, at=rows), history.ages[rows, None]
    truths = np.repeat([life for _, life in lives], len(_STAGES))[:, None] - ages
    found = np.where(np.isnan(said.percentiles), np.inf, said.percentiles)
    misses = np.log(np.clip(truths / ages, _SHORTEST, _LONGEST) / np.clip(found / ages, _SHORTEST, _LONGEST))
    held = (found[:, 0] <= truths[:, 0]) & (truths[:, 0] <= found[:, 2])
    loss = 2 * np.maximum(BAND * misses, (BAND - 1) * misses).mean()
    return float(loss), float(held.mean()), float(np.mean(said.flags & BEYOND_HISTORY > 0))


def compared(fleet: Fleet, count: int, draws: int, until: float = np.inf) -> Result:
    """Fit `count` random lives, as far as the age `until`, and score the others."""
    random, rows = np.random.default_rng(_SEED), []
    default = limit_model(DEFAULT_KIND, "signal", fleet.limit, fleet.rising)
    for _ in range(draws):
        lives = [fleet.lives[at] for at in random.permutation(len(fleet.lives))]
        options = FitOptions(limit=fleet.limit, rising=fleet.rising)
        model = fit_model(history_of(lives[:count], until), options).model
        rows.append([*scored(model, lives[count:]), *scored(default, lives[count:])[:2]])
    table = np.array(rows)
    return Result(*table.mean(axis=0).tolist(), int((table[:, 0] > table[:, 3]).sum()), draws)


def cases(data: Path) -> Iterator[tuple[str, str, Fleet, int, int, float]]:
    """Two names, and the arguments of `compared`."""
    cells = public(data, "severson_battery")
    yield "severson_battery", "3 lives", cells, 3, 20, np.inf
    yield "severson_battery", "30 cells, to cycle 200", cells, 30, 5, 200
    yield "virkler", "3 lives", public(data, "virkler"), 3, 5, np.inf
    yield "clogging filters", "3 lives", clogging_filters(), 3, 5, np.inf
    yield "clogging filters", "30 lives", clogging_filters(), 30, 2, np.inf
