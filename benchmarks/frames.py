"""`Model.predict` on a frame of a million rows, beside the engine alone on the same rows as arrays."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import polars as pl

import lifeleft
from benchmarks.measure import Row
from lifeleft.engine.backtest import backtest
from lifeleft.engine.spec import PROBABILITIES
from lifeleft_filters.data.history import History

_DEVICES, _READINGS = 1000, 1000


def _history() -> History:
    random, ages = np.random.default_rng(0), np.arange(float(_READINGS))
    wear = random.uniform(3, 8, (_DEVICES, 1)) * (ages / _READINGS) ** 2
    values = (2 + wear + random.normal(0, 0.1, wear.shape)).round(3).reshape(-1, 1)
    names = tuple(f"pump-{number}" for number in range(_DEVICES))
    return History(names, np.arange(_DEVICES + 1) * _READINGS, np.tile(ages, _DEVICES), ("vib",), values)


def _cpu(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def rows(repeats: int) -> Iterator[Row]:
    history = _history()
    devices = np.array(history.devices)[history.owners()]
    frame = pd.DataFrame({"device": devices, "age": history.ages, "vib": history.values[:, 0]})
    frame = frame.sort_values("age", kind="stable")  # as a historian exports it
    warnings.simplefilter("ignore", lifeleft.LifeleftWarning)
    fitted = lifeleft.fit(frame[frame.device < "pump-11"], kind="power", fails_above=7.1)
    for model in (lifeleft.from_limit("vib", fails_above=7.1), fitted):
        model.predict(frame[:20_000])  # loads the kernels
        for last in (False, True):
            at = history.starts[1:] - 1 if last else None
            runs = [partial(backtest, model._inner, history, PROBABILITIES, at=at)]
            runs += [partial(model.predict, each, last=last) for each in (frame, pl.from_pandas(frame))]
            engine, *ours = map(
                statistics.median, zip(*(map(_cpu, runs) for _ in range(repeats)), strict=True)
            )
            yield Row(
                f"`predict` on a million rows, `{model.kind}`{', `last=True`' * last}",
                "pandas {:.2f} s, polars {:.2f} s".format(*ours),
                f"the engine alone: {engine:.2f} s",
                " and ".join(f"{each / engine:.2f}" for each in ours),
            )
