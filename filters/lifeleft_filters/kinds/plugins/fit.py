"""Hands a history to an author's `fit`, and adds the limit and the horizon to what it returns."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Filter
from lifeleft_filters.core.phrases import counted, printable
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import age_correlations, keep_rows, single, spikes
from lifeleft_filters.kinds.fitting.fitter import Fit
from lifeleft_filters.kinds.plugins.faults import FAULTS, ResultError, refusal_of
from lifeleft_filters.kinds.plugins.interface import DeviceHistory
from lifeleft_filters.kinds.plugins.kind import PluginKind
from lifeleft_filters.kinds.registry import kind_named

_LIVES_IN_HORIZON = 10


def fit(history: History | None, options: FitOptions) -> Fit:
    kind, limit, rising = kind_named(options.kind), options.limit, bool(options.rising)
    assert isinstance(kind, PluginKind)
    if options.start is not None:
        raise ModelError(f'kind "{kind.name}" does not take {option("start")}')
    devices, notes = [], [f'kind "{kind.name}" is {kind.origin}']
    if history is not None:
        lives = true_lives(history, history.columns[0], limit, rising)
        ends = dict(zip(history.devices, np.where(lives.failed, lives.ages, None).tolist(), strict=True))  # type: ignore[call-overload]
        series = single(history, history.columns[0], history.values[:, 0])
        series = keep_rows(series, ~spikes(series))
        devices = [
            DeviceHistory(series.ages[rows].copy(), series.values[rows, 0].copy(), ends[name])
            for name, rows in zip(series.devices, map(series.span, range(len(series.devices))), strict=True)
        ]
        if limit is None and (last := [each.readings[-1] for each in devices if each.failed_at is not None]):
            limit, rising = float(np.median(last)), bool(age_correlations(series).mean() > 0)
            notes.append(
                f"the limit, {limit:.4g}, is the median of the readings at failure; they ran from "
                f"{min(last):.4g} to {max(last):.4g}, and the intervals do not allow for that"
            )
    if limit is None:
        raise ModelError(f'kind "{kind.name}" needs a limit: pass {limit_options()}')
    filter_ = from_devices(kind, devices, limit, rising, options.offset)
    numbers = [
        f"{printable(key)} = {value:.4g}"
        for key, value in filter_.parameters()["plugin"].items()
        if type(value) in (int, float)
    ]
    if devices and numbers:
        notes.append(f"from {counted(len(devices), 'device')}: {', '.join(numbers)}")
    return filter_, notes


def from_devices(
    kind: PluginKind, devices: Sequence[DeviceHistory], limit: float, rising: bool, offset: float | None
) -> Filter:
    if offset is not None:
        raise ModelError(f'kind "{kind.name}" does not take {option("offset")}')
    parameters = limit_key(limit, rising) | {
        "horizon": _horizon(devices, limit),
        "package": kind.distribution,
    }
    try:
        parameters["plugin"] = _as_json(kind.source.fit(devices, float(limit), rising))
    except FAULTS as error:
        raise ModelError(f'kind "{kind.name}" cannot be fitted: {refusal_of(error)}') from error
    return kind.from_parameters(parameters)


def _horizon(devices: Sequence[DeviceHistory], limit: float) -> float | None:
    """From the longest age, or from where steady wear would lead if the history ends early in life."""
    if not devices:
        return None
    age = max(float(each.ages[-1]) for each in devices)
    wear = sum(each.readings[-1] - each.readings[0] for each in devices)
    margin = limit - np.median([each.readings[0] for each in devices])
    life = margin / wear * sum(each.ages[-1] - each.ages[0] for each in devices) if wear else 0.0
    return _LIVES_IN_HORIZON * max(age, float(life)) or None


def _as_json(parameters: object) -> Any:
    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise TypeError(f"one is of type {type(value).__name__}")

    if not isinstance(parameters, Mapping):
        raise ResultError(f"fit returned an object of type {type(parameters).__name__}, not a dict")
    try:
        return json.loads(json.dumps(dict(parameters), default=plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ResultError(f"fit returned parameters that are not finite JSON values: {error}") from None
