"""Each device's effective age, live and in its kept readings.

It is kept as a ratio to the age: the mean acceleration factor of the life so far. A window, a thinned history
or another unit of age leaves such a ratio true, and at the reference stress it is exactly 1.
"""

import math

import numpy as np

from lifeleft.engine.points import AGE, inputs_of, means_of
from lifeleft.engine.records import STRESS_IGNORED, Devices, Held, KernelConfig, Record, Restart, Updates
from lifeleft.engine.screening import signed_limit
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.stress.duty import IDLE
from lifeleft_filters.stressed_model import FACTOR, MEAN_FACTOR, StressedModel

_NO_WEAR = 1e-6  # a factor that is idle whatever the device is used to
_CLEAR_RISE, _CLEAR_IN_NOISE, _READINGS_TO_CONFIRM = (
    0.05,
    4.0,
    5,
)  # the first is a share of the gap to the limit
_LEVEL_GAIN, _LEVEL_FALL_GAIN, _NOISE_GAIN = 0.3, 0.05, 0.05


@kernel
def _wears_while_idle(track: Record, idle: bool, limit: float, value: float) -> bool:
    """Whether the signal has clearly risen since the effective age last moved."""
    if math.isnan(value):
        return False
    if math.isnan(track.busy_level):
        track.busy_level = track.stress_value = value
    step, track.stress_value = abs(value - track.stress_value), value
    track.stress_noise += _NOISE_GAIN * (min(step, 3.0 * track.stress_noise or step) - track.stress_noise)
    gap = limit - track.busy_level if track.busy_level < limit < math.inf else abs(track.busy_level)
    clear, rise = max(_CLEAR_RISE * gap, _CLEAR_IN_NOISE * track.stress_noise), value - track.busy_level
    if not idle:
        # It stays near the top of the signal's swings, where a spike moves it little.
        track.busy_level += min(rise, clear) * (_LEVEL_GAIN if rise > 0.0 else _LEVEL_FALL_GAIN)
    track.idle_rises = min(track.idle_rises + 1, _READINGS_TO_CONFIRM) if idle and rise > clear else 0
    return bool(track.idle_rises == _READINGS_TO_CONFIRM)


@kernel
def advance(config: KernelConfig, devices: Devices, frames: Updates, observed: Floats) -> None:
    """Turn each frame's mean factor since the frame before into that of its life so far."""
    settings: Record = config.monitor[0]
    rows, ages, values, records = frames
    column = values.shape[1] + MEAN_FACTOR
    for index in range(len(rows)):
        track: Record = devices.tracks[rows[index]]
        update: Record = records[index]
        if update.held == Held.NO_READING.value:
            continue
        age, rate, mean = ages[index], values[index, column], track.mean_factor
        step, track.stress_age = age - track.stress_age, age
        usual = track.busy_factor if track.busy_factor > 0.0 else 1.0
        idle = rate < _NO_WEAR or rate < IDLE * track.busy_factor
        limit = signed_limit(settings, devices.settings[rows[index]])
        rises = _wears_while_idle(track, idle, limit, settings.sign * observed[index])
        if math.isnan(mean) and not (idle or math.isnan(rate)):
            mean = rate
            if not math.isnan(step):  # the readings so far had no stress, and are taken to have had this one
                update.restart, update.argument = Restart.CLOCK.value, rate
        elif rises and not track.ignores_stress and age > 0.0:
            track.ignores_stress, mean = True, usual
            update.restart, update.argument = Restart.CLOCK.value, usual
        elif step > 0.0:
            track.ignores_stress &= idle or math.isnan(rate)
            rate = usual if track.ignores_stress else mean if math.isnan(rate) else rate
            mean += (rate - mean) * step / age
        if not idle:
            track.busy_factor = mean
        track.mean_factor = values[index, column] = mean
        update.habits |= STRESS_IGNORED * track.ignores_stress


def rates_of(points: Floats) -> Floats:
    """The mean factor from the point before to each point."""
    ages, means = points[:, AGE], inputs_of(points)[:, MEAN_FACTOR]
    steps, earlier = np.diff(ages, prepend=0.0), np.append(means[:1], means[:-1])
    gains = np.divide((means - earlier) * ages, steps, where=steps > 0, out=np.zeros(len(ages)))
    return np.asarray(np.maximum(earlier + gains, 0.0))


def with_rates(points: Floats, rates: Floats) -> Floats:
    """The inverse. A rate of NaN takes the mean of the others."""
    points, known = points.copy(), ~np.isnan(rates)
    if known.any():
        ages, first = points[:, AGE], rates[known][0]
        steps = np.maximum(np.diff(ages, prepend=0.0), 0.0)
        excess = rates - first
        excess[~known] = np.average(excess[known], weights=steps[known]) if steps[known].any() else 0.0
        rates = first + np.divide(np.cumsum(excess * steps), ages, where=ages > 0, out=np.zeros(len(ages)))
    inputs_of(points)[:, MEAN_FACTOR] = means_of(points)[:, MEAN_FACTOR] = rates
    return points


def mean_factors_at(points: Floats, ages: Floats) -> Floats:
    """Between two points, the effective age runs at one rate."""
    following = np.minimum(np.searchsorted(points[:, AGE], ages), len(points) - 1)
    means, early = inputs_of(points)[following, MEAN_FACTOR], points[following, AGE] - ages
    shares = np.divide(early, ages, where=ages > 0, out=np.zeros(len(ages)))
    return np.asarray(means + (means - rates_of(points)[following]) * shares)


def with_idle_end_at(points: Floats, rate: float) -> Floats:
    """The last points, as far back as their rate is idle or unknown, get this one."""
    rates = rates_of(points)
    busy = np.flatnonzero(rates > max(IDLE * rate, _NO_WEAR))
    rates[busy[-1] + 1 if len(busy) else 0 :] = rate
    return with_rates(points, rates)


def under_present_laws(model: StressedModel, points: Floats) -> Floats:
    """Each rate moves as its point's own factor has, so the stress between points still counts."""
    now, then, rates = model.factors(inputs_of(points)), inputs_of(points)[:, FACTOR], rates_of(points)
    ratios = np.divide(now, then, where=then > 0, out=np.where(now == then, 1.0, np.nan))
    points = with_rates(points, np.where(np.isnan(rates * ratios), now, rates * ratios))
    inputs_of(points)[:, FACTOR] = means_of(points)[:, FACTOR] = now
    return points


def follow_points(track: Record, points: Floats) -> None:
    """Let the live effective age go on from that of a history which has been changed."""
    if len(points):
        track["mean_factor"] = track["busy_factor"] = inputs_of(points)[-1, MEAN_FACTOR]
        track["stress_age"] = points[-1, AGE]
