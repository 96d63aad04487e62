"""Wear under stress, for docs/stress.md: accelerated tests, simulated changes of load, and the cost.

    python -m benchmarks.stress [tests] [coating] [steps] [cost]

The public data sets are looked for in the folder that LIFELEFT_DATA names.
"""

import argparse
import csv
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import TREND, harness
from benchmarks.load import Message, plant
from benchmarks.parts import parse_with_parts
from lifeleft.engine.backtest import backtest
from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.replay import replay
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.scores import HIGH, LOW, PROBABILITIES, crps
from lifeleft_filters.selection.stress_data import stress_data, without_stresses
from lifeleft_filters.selection.stressed import fit_with_stress
from lifeleft_filters.stress.histories import effective_ages
from lifeleft_filters.stressed_model import StressedModel, with_stresses
from lifeleft_sim import loaded
from tests.fixtures.agent import MONITOR

_PARTS = ("tests", "coating", "steps", "cost")
_HEAT = (StressRequest("celsius", "arrhenius"),)
TESTS = {
    "carbon_film_resistor": ("hours", FitOptions("power", ("increase_pct",), (), 5.0, True, stresses=_HEAT)),
    "adhesive_bond_b": ("weeks", FitOptions("power", ("strength_n",), (), 40.0, False, stresses=_HEAT)),
}
_WEATHER = (StressRequest("uv", "power"), *_HEAT)
_COATING = FitOptions("power", ("damage",), (), 0.4, True, stresses=_WEATHER)
_LOAD = FitOptions(
    signals=("crack",), limit=loaded.LIMIT, rising=True, stresses=(StressRequest("load", "power"),)
)
_READINGS_AFTER = 3
_STRESS = """
[[monitor.stress]]
field = "load"
law = "power"
reference = 100
coefficient = 3
[[monitor.scenario]]
name = "derated"
future = { load = 80 }
[[monitor.scenario]]
name = "shifts"
future = [{ for = "16h", load = 110 }, { for = "8h", load = 0 }]
"""


def _read(data: Path, name: str, age: str, options: FitOptions) -> History:
    stresses = tuple(each.field for each in options.stresses)
    layout = Layout("unit", age, options.signals, stresses=stresses)
    return read_history(data / name / f"{name}.csv", layout).history


def accelerated_test(data: Path, name: str) -> tuple[Model, list[str]]:
    fitted = fit_with_stress(_read(data, name, *TESTS[name]), TESTS[name][1])
    return fitted.model, [line for line in fitted.notes + fitted.warnings if '"celsius"' in line]


def _band(model: Model, history: History, row: int, ahead: float) -> Floats:
    """The level `ahead` of a row of one device, from its readings up to that row."""
    belief = replay(model.prior(), model.update, history, np.array([row])).beliefs[0]
    band = model.prediction_band(belief, np.array([ahead]))
    assert band is not None
    return np.asarray(band[:, 0])


def coating(data: Path) -> dict[str, tuple[float, float]]:
    """The RMSE and cover of each specimen's last damage, from 30, 50 and 70% of its record, by group."""
    history = _read(data, "outdoor_coating", "day", _COATING)
    with (data / "outdoor_coating/outdoor_coating.csv").open() as file:
        group_of = {row["unit"]: row["group"] for row in csv.DictReader(file)}
    groups = np.array([group_of[name] for name in history.devices])
    found: dict[str, list[list[float]]] = {"No stress": [], "Recent duty": [], "Known stress": []}
    for group in np.unique(groups):
        training = history.subset(np.flatnonzero(groups != group))
        plain = fit_with_stress(without_stresses(training, _COATING), replace(_COATING, stresses=())).model
        model = fit_with_stress(training, _COATING, check=False).model
        assert isinstance(model, StressedModel)
        for device in np.flatnonzero(groups == group):
            own = history.subset([device])
            fixed = tuple(StressRequest(each.field, each.law, each.coefficient) for each in model.stresses)
            values = np.column_stack(
                [own.values[:, 0], stress_data(own, replace(_COATING, stresses=fixed), own).values]
            )
            ages, effective = own.ages, effective_ages(own, factors := model.factors(values))
            clocked = replace(own, values=np.column_stack([values, effective / ages, factors]))
            signal, read = replace(own, values=values[:, :1].copy()), np.flatnonzero(~np.isnan(values[:, 0]))
            for share in (0.3, 0.5, 0.7):
                row, last = read[ages[read] <= share * ages[read[-1]]][-1], read[-1]
                known = (
                    with_stresses(model, ()),
                    replace(signal, ages=effective),
                    row,
                    effective[last] - effective[row],
                )
                bands = (
                    _band(plain, signal, row, ages[last] - ages[row]),
                    _band(model, clocked, row, ages[last] - ages[row]),
                    _band(*known),
                )
                for rows, (low, middle, high) in zip(found.values(), bands, strict=True):
                    rows.append([(middle - values[last, 0]) ** 2, low <= values[last, 0] <= high])
    return {name: (np.mean(rows, axis=0)[0] ** 0.5, np.mean(rows, axis=0)[1]) for name, rows in found.items()}


def stepped_fleet(count: int, seed: int) -> tuple[History, Floats, Floats]:
    """Loads of 55 to 75% that double, or twice those that halve, at 30 to 60% of the life at the first.

    Also return each life, and the age of its change.
    """
    runs, changes = [], []
    for number in range(count):
        random = np.random.default_rng([seed, number])
        low = round(random.uniform(55, 75))
        before, after = (low, 2 * low) if number % 2 else (2 * low, low)
        changes.append(20 * round(random.uniform(0.3, 0.6) * 2000 * (loaded.RATED / before) ** 3 / 20))
        runs.append(loaded.run_to_failure(random, loaded.stepped(before, after, changes[-1]), 20.0, 2))
    values = np.concatenate([np.column_stack([run.readings, run.loads]) for run in runs])
    starts, ages = (
        np.cumsum([0, *(len(run.ages) for run in runs)]),
        np.concatenate([run.ages for run in runs]),
    )
    history = History(tuple(map(str, range(count))), starts, ages, ("crack", "load"), values)
    return history, np.array([run.life for run in runs]), np.array(changes, np.float64)


def steps(
    training: int = 40, testing: int = 300, kind: str = "auto"
) -> dict[str, tuple[float, float, float]]:
    """The cover and CRPS three readings after the change, and the CRPS over the rest of life."""
    past, (history, lives, changes) = stepped_fleet(training, 0)[0], stepped_fleet(testing, 1)
    first = changes + 20.0 * _READINGS_AFTER
    moments = first[:, None] + (lives - first)[:, None] * np.array([0.0, 0.25, 0.5, 0.75])
    rows = np.concatenate([history.rows_at(device, ages) for device, ages in enumerate(moments)])
    truths, options, found = lives.repeat(4) - history.ages[rows], replace(_LOAD, kind=kind), {}
    for name, model in (
        (
            "Without stress",
            fit_with_stress(without_stresses(past, options), replace(options, stresses=())).model,
        ),
        ("With stress", fit_with_stress(past, options, check=False).model),
    ):
        said = backtest(model, history, PROBABILITIES, 10 * lives.max(), at=rows).percentiles
        said = np.minimum(said, 10 * lives.max())
        held, errors = (said[:, LOW] <= truths) & (truths <= said[:, HIGH]), crps(said, truths)
        found[name] = float(held[::4].mean()), float(errors[::4].mean()), float(errors.mean())
    return found


def _with_load(messages: Iterator[Message]) -> Iterator[Message]:
    for number, (topic, payload) in enumerate(messages):
        yield topic, payload[:-1] + b',"load":%d}' % (90 + number * 7 % 23)


def _cpu(monitor: str) -> float:
    """Both monitors get the same messages."""
    with harness(monitor) as running:
        running.feed(_with_load(plant(1000, range(1), 0)))
        return running.feed(_with_load(plant(1000, range(1, 301), 70 / 300))).cpu


def _lines(part: str) -> Iterator[str]:
    data = os.environ.get("LIFELEFT_DATA")
    if part == "steps":
        for name, (cover, soon, later) in steps().items():
            yield f"| {name} | {cover:.0%} | {soon:.0f} h | {later:.0f} h |"
    elif part == "cost":
        for kind, monitor in (("power", MONITOR), ("trend", TREND)):
            plain, stressed = map(
                median, zip(*((_cpu(monitor), _cpu(monitor + _STRESS)) for _ in range(3)), strict=True)
            )
            yield f"| `{kind}` | {plain * 1e6:.1f} µs | {stressed * 1e6:.1f} µs | {stressed / plain:.2f} |"
    elif data is None:
        yield f"Left out {part}: LIFELEFT_DATA is not set"
    elif part == "coating":
        for name, (error, cover) in coating(Path(data)).items():
            yield f"| {name} | {error:.3f} | {cover:.0%} |"
    else:
        for name in TESTS:
            yield from (name, *accelerated_test(Path(data), name)[1])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stress", description=__doc__)
    parts = parse_with_parts(parser, _PARTS).parts
    for part in parts:
        print(*_lines(part), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
