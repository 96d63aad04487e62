"""What the agent would have said after each reading of a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft.api.arguments import Messages, ModelArguments, UsageError
from lifeleft.api.loading import keeping_bounds, load_for_model
from lifeleft.api.monitored import load_for_monitors
from lifeleft.config.load import load_config
from lifeleft.engine.backtest import Backtest, backtest, backtest_monitor, last_rows
from lifeleft.engine.inputs import Readings
from lifeleft.engine.scenarios import stress_values
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.evaluation.outcomes import describe_outcomes
from lifeleft.files.frames import Source
from lifeleft.files.layout import Layout
from lifeleft.monitors import load_monitors
from lifeleft.store.learning import model_name, read_learning, with_learnt
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model
from lifeleft_filters.stress.plans import Plan
from lifeleft_filters.stressed_model import stresses_of

_MIDNIGHT = 1654 * 7 * 86400.0  # stands for age 0 in a file without dates, and begins any window of `every`


class PredictResult(NamedTuple):
    columns: dict[
        str, NDArray[Any]
    ]  # device, age, status, each percentile, mean, and each scenario's percentiles
    notes: list[str]
    device_column: str = "device"


def predict(
    readings: Source,
    layout: Layout,
    given: ModelArguments,
    messages: Messages,
    model_file: Path | Model | None = None,
    last: bool = False,
    percents: Sequence[float] = (5, 50, 95),
    horizon: float | None = None,
    future: Mapping[str, float] | None = None,
) -> PredictResult:
    """A row a reading, or with `last` a row a device. `percents` rise.

    `future` gives stresses that hold from each row on, in place of the recent duty.
    """
    model, loaded = load_for_model(readings, layout, model_file, given, messages)
    history, probabilities = loaded.history, np.array(percents) / 100
    plans = _future_plans(model, future, messages)
    at, result = _forecast(
        lambda at: backtest(model, history, probabilities, horizon, at=at, plans=plans),
        model,
        history,
        last,
        messages,
    )
    table = _table(history, at, result, history.ages[at], percents, messages)
    return table._replace(device_column=loaded.device_column)


def _future_plans(model: Model, future: Mapping[str, float] | None, messages: Messages) -> list[Plan]:
    if not future:
        return []
    stresses = stresses_of(model)
    try:
        values = np.array(stress_values(stresses, future))
    except ModelError as error:
        raise UsageError(str(error), "future") from None
    for stress, value in zip(stresses, values.tolist(), strict=True):
        if stress.range and stress.beyond_range(stress.z(value)).any():
            low, high = stress.range
            messages.note(f"{stress.field} = {value:g} is outside the known range, {low:g} to {high:g}")
    return [Plan.constant(values)]


def predict_monitor(
    readings: Path,
    layout: Layout,
    time_column: str | None,
    config: Path,
    monitor: str | None,
    messages: Messages,
    last: bool = False,
    percents: Sequence[float] = (5, 50, 95),
    horizon: float | None = None,
    future: Mapping[str, float] | None = None,
) -> PredictResult:
    """The same for a monitor of a config. Each row has its estimate's age, from which its lives count."""
    settings = load_config(config)
    spec = _chosen(load_monitors(settings), monitor)
    if spec.config.learn:
        learning = read_learning(settings.state.dir, spec)
        spec = with_learnt(spec, learning)
        messages.note(f"monitor {quoted(spec.config.name)} now uses {model_name(spec, learning.in_force)}")
    layout = keeping_bounds(layout, spec.model.rising, messages)
    loaded, _ = load_for_monitors(readings, layout, time_column, [spec], messages)
    history, unit = loaded.history, spec.config.unit_seconds
    stamps = history.ages if loaded.dated else _stamps_from_ages(readings, spec, history.ages)
    if spec.config.age:
        history = replace(history, ages=history.pick([spec.config.age])[:, 0])
    elif loaded.dated and unit:
        began = np.fmin(stamps[history.starts[:-1]], spec.assets.pick(spec.assets.installed, history.devices))
        history = replace(history, ages=np.round(stamps - began[history.owners()], 6) / unit)
    values = np.full((len(stamps), len(spec.fields)), np.nan)
    values[:, [spec.fields.index(field) for field in history.columns]] = history.values
    given = Readings(history.devices, stamps, np.nan_to_num(stamps), spec.fields, values, whole=True)
    first_ages = 0.0 if spec.config.age else history.ages[history.starts[:-1]]
    probabilities, horizon = np.array(percents) / 100, horizon or spec.horizon
    plans = [*spec.plans.values(), *_future_plans(spec.model, future, messages)]
    if not loaded.dated and (dated := [name for name, plan in spec.plans.items() if plan.needs_time]):
        messages.note(f"{readings} has no dates, so the scenarios {listed(dated)} are left empty")

    def run(at: Ints) -> Backtest:
        return backtest_monitor(spec, given, history.starts, probabilities, horizon, at, first_ages, plans)

    at, result = _forecast(run, spec.model, history, last, messages)
    # Sums of steps leave rounding errors in an age.
    ages = np.where(np.isnan(result.ages), history.ages[at], result.ages.round(7))
    if not loaded.dated:
        result.planned[:, np.array([plan.needs_time for plan in plans], np.bool_)] = np.nan
    return _table(history, at, result, ages, percents, messages, list(spec.plans))


def _chosen(specs: list[MonitorSpec], name: str | None) -> MonitorSpec:
    named = {spec.config.name: spec for spec in specs}
    if name is None and len(specs) > 1:
        raise UsageError(f"the config has the monitors {listed(named)}; name one with {option('monitor')}")
    if name is not None and name not in named:
        raise UsageError(f"the config has no monitor {quoted(name)}, only {listed(named)}", "monitor")
    return specs[0] if name is None else named[name]


def _stamps_from_ages(path: Path, spec: MonitorSpec, ages: Floats) -> Floats:
    """NaN where the monitor needs no time."""
    monitor = spec.config
    if monitor.age and not (monitor.every and monitor.every.in_seconds):
        return np.full(len(ages), np.nan)
    if monitor.unit_seconds is None:
        raise InputError(
            f"{path} has no dates, and monitor {quoted(monitor.name)} needs them for `every`; "
            f"name their column with {option('time')}"
        )
    return _MIDNIGHT + ages * monitor.unit_seconds


def _forecast(
    run: Callable[[Ints], Backtest], model: Model, history: History, last: bool, messages: Messages
) -> tuple[Ints, Backtest]:
    at = history.starts[1:] - 1 if last else np.arange(len(history.ages), dtype=np.int64)
    result = run(at)
    if last and result.rejected[at].any():
        result = run(at := last_rows(history.starts, ~result.rejected))
    messages.note(*describe_outcomes(model, history, result, at))
    return at, result


def _table(
    history: History,
    at: Ints,
    result: Backtest,
    ages: Floats,
    percents: Sequence[float],
    messages: Messages,
    scenarios: Sequence[str] = (),
) -> PredictResult:
    """A rejected reading has no forecast, and so no row. A plan after the `scenarios` is the future."""
    if result.planned.shape[1] > len(scenarios):
        result = result._replace(percentiles=result.planned[:, -1], means=np.full(len(at), np.nan))
    names = [f"p{'0' * (percent < 10)}{percent:.10g}" for percent in percents]
    columns = {
        "device": np.array(history.devices, object)[history.owners()[at]],
        "age": ages,
        "status": np.array([status.name.lower() for status in Status], object)[result.statuses],
        **dict(zip(names, result.percentiles.T, strict=True)),
        "mean": result.means,
    }
    for number, scenario in enumerate(scenarios):
        columns |= {
            f"{scenario}_{name}": lives
            for name, lives in zip(names, result.planned[:, number].T, strict=True)
        }
    used = ~result.rejected[at]
    return PredictResult({name: column[used] for name, column in columns.items()}, messages.notes)
