"""Drives a filter over simulated units."""

import numpy as np

from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.data.history import History

BAND = np.array([0.05, 0.5, 0.95])


def history_of(units, stop=np.inf, flagged=True):
    """Each unit is followed to its failure, which gets a row with no reading, or to the age `stop`."""
    ages, values = [], []
    for unit in units:
        seen = unit.ages <= stop
        ended = [unit.life] if unit.life <= stop else []
        ages.append(np.concatenate([unit.ages[seen], ended]))
        values.append(np.concatenate([unit.readings[seen], [np.nan] * len(ended)]))
    return History(
        tuple(f"unit-{number}" for number in range(len(units))),
        np.cumsum([0, *map(len, ages)]),
        np.concatenate(ages),
        ("signal",),
        np.concatenate(values)[:, None],
        np.array([unit.life <= stop for unit in units]) if flagged else None,
    )


def follow(model, ages, readings):
    """One device's steps."""
    ages, readings = np.array(ages, dtype=float), np.array(readings, dtype=float)
    rows = np.zeros(len(ages), np.int64)
    return update_signal(model, model.prior()[None], rows, ages, readings[:, None])


def band(model, beliefs):
    return model.forecast(np.atleast_2d(beliefs), BAND, None, None).percentiles


def forecasts(model, units, pick):
    """The percentiles and the truth at the readings `pick(unit)` of every unit."""
    lengths = [len(unit.ages) for unit in units]
    rows, starts = np.repeat(np.arange(len(units)), lengths), np.cumsum([0, *lengths])
    ages, readings = (np.concatenate(column) for column in list(zip(*units, strict=True))[:2])
    picked = np.concatenate(
        [starts[at] + np.arange(lengths[at])[pick(unit)] for at, unit in enumerate(units)]
    )
    beliefs, kept = np.tile(model.prior(), (len(units), 1)), []
    for first in range(0, len(rows), 2000):
        some = slice(first, first + 2000)
        steps = update_signal(model, beliefs, rows[some], ages[some], readings[some, None])
        kept.append(steps.beliefs[picked[(first <= picked) & (picked < first + 2000)] - first])
    lives = np.array([unit.life for unit in units])
    return band(model, np.concatenate(kept)), lives[rows[picked]] - ages[picked]


def cover(model, units, pick=lambda unit: slice(None)):
    """The share of 90% intervals that held the truth. No answer counts as a miss."""
    lives, truths = forecasts(model, units, pick)
    return np.mean((lives[:, 0] <= truths) & (truths <= lives[:, 2]))


def at_shares(*shares):
    """Picks the readings at those shares of a unit's life."""
    return lambda unit: [int(share * len(unit.ages)) for share in shares]
