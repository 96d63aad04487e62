"""What a history gives for learning its stresses: their values, and one signal that shows the wear."""

from dataclasses import dataclass, replace

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import keep_rows, single, spikes
from lifeleft_filters.fusion.index_fit import FusionSettings
from lifeleft_filters.selection.inputs import prepare
from lifeleft_filters.stress.estimation import NO_LOAD
from lifeleft_filters.stress.histories import effective_ages, stress_before_rows
from lifeleft_filters.stress.laws import Stress
from lifeleft_filters.stress.likelihood import Paths

_MOST_DEVICES = 150
_FAR_OUT = 5.0  # times the width of the middle 90% of the values
_RANGE = (0.005, 0.995)  # of the time, with each device counting once


@dataclass(frozen=True)
class StressData:
    history: History  # without the columns that are only stresses
    series: History  # the usable readings of the signal, or of a health index
    stresses: tuple[Stress, ...]  # with the coefficient 0, where it is still to be learnt
    values: Floats  # of each stress since the row before
    notes: list[str]

    @property
    def read_once(self) -> bool:
        return len(self.series.ages) == len(self.series.devices)

    @property
    def z(self) -> Floats:
        each = [stress.z(column) for stress, column in zip(self.stresses, self.values.T, strict=True)]
        return np.maximum(np.column_stack(each), NO_LOAD)

    def paths(self, logarithmic: bool, devices: Ints | None = None) -> Paths:
        """Of the `devices` of the series, or else of as many as are quick to fit."""
        count = len(self.series.devices)
        if devices is None:
            devices = (
                np.linspace(0, count - 1, count if self.read_once else min(count, _MOST_DEVICES))
                .round()
                .astype(np.int64)
            )
        return Paths(self.history, self.z, self.series.subset(devices), logarithmic)

    def effective_ages(self, coefficients: Floats) -> Floats:
        return effective_ages(
            self.history,
            np.exp(self.z @ coefficients) * ~((self.z <= NO_LOAD) & (coefficients > 0)).any(axis=1),
        )


def without_stresses(history: History, options: FitOptions) -> History:
    """So that none is taken for a signal. One that is a condition too stays."""
    only = {each.field for each in options.stresses} - set(options.conditions)
    columns = tuple(name for name in history.columns if name not in only)
    return replace(history, columns=columns, values=history.pick(columns)) if only else history


def stress_data(history: History, options: FitOptions, series: History | None = None) -> StressData:
    fields = [each.field for each in options.stresses]
    for at, field in enumerate(fields):
        if field not in history.columns:
            raise ModelError(
                f"there is no numeric column {quoted(field)}; there are {listed(history.columns)}"
            )
        if field in (*options.signals, *fields[:at]):
            raise ModelError(f"{quoted(field)} is named twice, as a signal or as a stress")
    plain = without_stresses(history, options)
    signals = options.signals or tuple(name for name in plain.columns if name not in options.conditions)
    if not signals:
        raise ModelError("there is no column beside the stresses that could show wear")
    read = np.isfinite(history.pick(signals)).sum(axis=1) > 0
    notes: list[str] = []
    stresses, values = [], []
    for request in options.stresses:
        column = _believable(request, history.pick([request.field])[:, 0], notes)
        values.append(stress_before_rows(history, request.field, column, read))
        stresses.append(_stress(request, history, values[-1]))
    series = series or wear_series(plain, replace(options, stresses=()), signals)
    return StressData(plain, series, tuple(stresses), np.column_stack(values), notes)


def wear_series(history: History, options: FitOptions, signals: tuple[str, ...]) -> History:
    if len(signals) == 1 and len(
        (series := single(history, signals[0], history.pick(signals)[:, 0])).ages
    ) == len(series.devices):
        if options.limit is None:
            raise ModelError(f"units that were read only once need the limit; give it with {limit_options()}")
        return series
    inputs = prepare(history, options)
    if inputs.sensors is None:
        series = inputs.signal()
    else:
        everyone = np.arange(len(inputs.history.devices))
        index = inputs.indexed(inputs.fusion(everyone, FusionSettings("snr")), everyone)
        series = single(index, index.columns[0], index.values[:, 0])
    return keep_rows(series, ~spikes(series))


def _believable(request: StressRequest, values: Floats, notes: list[str]) -> Floats:
    """With NaN for those that the law cannot have, and for a sensor's error codes."""
    given = values[np.isfinite(values)]
    if not len(given) or (request.law == "power" and not (given > 0).any()):
        raise ModelError(f"{quoted(request.field)} has no value that the {request.law} law can take")
    low, high = np.quantile(given, [0.05, 0.95])
    reach = _FAR_OUT * max(high - low, abs(high), abs(low))
    trial = Stress(field=request.field, law=request.law, reference=max(high, 1e-9), coefficient=0.0)
    far = (reach > 0) & ((values > high + reach) | (values < low - reach))
    absurd = ~np.isnan(values) & (np.isnan(trial.z(values)) | far)
    if absurd.any():
        notes.append(
            f"left out {counted(absurd.sum(), 'absurd value')} of {quoted(request.field)}, "
            f"such as {values[absurd][0]:g}"
        )
    return np.where(absurd, np.nan, values)


def _stress(request: StressRequest, history: History, values: Floats) -> Stress:
    """Its reference is a round number near the middle of the data, where the fit is surest."""
    steps = np.diff(history.ages, prepend=0.0)
    steps[history.starts[:-1]] = history.ages[history.starts[:-1]]
    loaded = (steps > 0) & ((values > 0) | (request.law != "power"))
    if not loaded.any():
        raise ModelError(f"no device has aged under {quoted(request.field)}; check {option('age')}")
    steps /= np.maximum(np.bincount(history.owners(), steps), 1e-300)[history.owners()]
    low, middle, high = np.quantile(
        values[loaded], [_RANGE[0], 0.5, _RANGE[1]], weights=steps[loaded], method="inverted_cdf"
    )
    if request.coefficient is None and np.ptp(values[loaded]) <= 1e-9 * abs(middle):
        raise ModelError(
            f"{quoted(request.field)} is always {middle:g}, so its effect cannot be learnt; give a known "
            f"coefficient, as in {option('stress', f'{request.field}:{request.law}=0.7')}"
        )
    rounded = float(f"{middle:.3g}")
    return Stress(
        field=request.field,
        law=request.law,
        reference=rounded if low <= rounded <= high else float(middle),
        coefficient=request.coefficient or 0.0,
        range=(float(low), float(high)) if request.coefficient is None else None,
    )
