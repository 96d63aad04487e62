"""From an author's devices, or from simulated ones, to the subjects of the checks."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifeleft_filters.conformance.subject import Subject
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import lasting_crossing
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.plugins.interface import DeviceHistory
from lifeleft_filters.model import Model, limit_model
from lifeleft_filters.selection.fitting import fit_model

_FEWEST_READINGS = 60  # so that ten of them are a small part of a life
_LONG_LIFE = 2_000  # readings; a plug-in takes far longer over each than a built-in kind
_SIGNAL = "signal"


class Devices(NamedTuple):
    training: list[DeviceHistory]
    followed: DeviceHistory  # up to its failure
    limit: float
    rising: bool


def simulated() -> Devices:
    """Steady wear from 2 to 12 in about 75 readings, at a rate that differs by a tenth between devices."""
    random, ages, history = np.random.default_rng(0), np.arange(200.0), []
    for _ in range(13):
        levels = 2 + np.cumsum(random.gamma(10.0, 0.013 * random.lognormal(0, 0.1), len(ages)))
        alive, life = levels < 12, float(np.interp(12, levels, ages))
        history.append(DeviceHistory(ages[alive], random.normal(levels[alive], 0.1), life))
    return split(history, 12.0, True)


def split(history: Sequence[DeviceHistory], limit: float, rising: bool) -> Devices:
    devices = [_checked(each, f"history[{at}]") for at, each in enumerate(history)]
    for at, each in reversed(list(enumerate(devices))):
        excess = (each.readings - limit) * (1 if rising else -1)
        life = each.failed_at or lasting_crossing(each.ages, excess)
        if life and (alive := each.ages <= life).sum() >= _FEWEST_READINGS:
            followed = DeviceHistory(each.ages[alive], each.readings[alive], life)
            return Devices(devices[:at] + devices[at + 1 :], followed, limit, rising)
    raise ModelError(
        f"the history needs a device that fails after at least {_FEWEST_READINGS} readings: give its "
        "failed_at, or readings that pass the limit"
    )


def _checked(device: DeviceHistory, name: str) -> DeviceHistory:
    if not isinstance(device, DeviceHistory):
        raise ModelError(f"{name} should be a DeviceHistory, not of type {type(device).__name__}")
    ages, readings = np.array(device.ages, np.float64), np.array(device.readings, np.float64)
    if ages.ndim != 1 or ages.shape != readings.shape or not len(ages):
        raise ModelError(f"{name} needs one reading for each age, and at least one")
    if not (np.isfinite([ages, readings]).all() and (np.diff(ages, prepend=0) >= 0).all()):
        raise ModelError(f"{name} needs finite readings, and ages that count from 0 and never fall")
    return DeviceHistory(ages, readings, device.failed_at)


def subject_of(kind: str, devices: Devices, from_limit: bool) -> Subject:
    fit = functools.partial(_from_limit if from_limit else _fitted, kind, devices)
    device = devices.followed
    assert device.failed_at is not None
    new = float(np.median(device.readings[:3]))
    path = device.ages, device.readings, device.failed_at, new, devices.limit
    return Subject(kind, fit, fit(1.0, 1.0), *path, long_life=_LONG_LIFE)


def _from_limit(kind: str, devices: Devices, age_factor: float, signal_factor: float) -> Model:
    return limit_model(kind, _SIGNAL, signal_factor * devices.limit, devices.rising)


def _fitted(kind: str, devices: Devices, age_factor: float, signal_factor: float) -> Model:
    if not (training := devices.training):
        raise ModelError("the history needs devices to fit, beside the one that is followed")
    # A failure is logged in a last row without a reading.
    ends = [[] if each.failed_at is None else [max(each.failed_at, each.ages[-1])] for each in training]
    ages = [np.append(each.ages, end) for each, end in zip(training, ends, strict=True)]
    readings = [
        np.append(each.readings, [np.nan] * len(end)) for each, end in zip(training, ends, strict=True)
    ]
    history = History(
        tuple(map(str, range(len(training)))),
        np.cumsum([0, *map(len, ages)]),
        age_factor * np.concatenate(ages),
        (_SIGNAL,),
        signal_factor * np.concatenate(readings)[:, None],
        np.array([bool(end) for end in ends]),
    )
    options = FitOptions(kind, (_SIGNAL,), limit=signal_factor * devices.limit, rising=devices.rising)
    return fit_model(history, options).model
