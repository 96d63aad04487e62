"""Learns how to fuse sensors into a health index that is 0 when new and 1 at failure.

`lifetime` is the method of Li, Si, Liu and Pei, Acta Automatica Sinica 48(9), 2022. `snr` keeps their idea,
that the index is shaped for the forecast, and has a closed form.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History
from lifeleft_filters.data.series import despiked, single
from lifeleft_filters.fusion.conditions_fit import fit_conditions
from lifeleft_filters.fusion.index import FusionPart

METHODS = ("snr", "lifetime")
MOST_AUXILIARIES = 4

_END_SHARE = 0.08  # of a life's readings, from which its level at either end is taken
_BLOCKS_A_LIFE = 25
_NOISE_RIDGE = 1e-3
_LEAST_SIGNAL = 0.02  # variance in a direction, over that of the noise
_LEAST_AUXILIARY_CHANGE = 1.0  # from new to failed, in standard deviations of the noise
_SIGNAL_INFLATION = 10.0  # an absent sensor's error lasts, so it is counted this many times over


class FusionSettings(NamedTuple):
    method: str = "snr"
    agreement: float = 3.0  # λ: how much it matters that devices fail at one level, against noise
    auxiliaries: int = 0  # at most
    own_baselines: bool = False  # whether it is the change since new, not the level, that devices agree in


@dataclass(frozen=True)
class Sensors:
    """What weights are learnt from. Only the levels at either end depend on when devices failed."""

    standard: FusionPart  # takes out the conditions; its weights are zero
    noise: Floats  # the covariance of the standardised sensors' noise
    axes: Floats  # the directions that hold any signal, a column each, scaled to unit noise
    firsts: Floats  # the level of each device when new, along `axes`
    lasts: Floats
    last_noise: Floats  # the variance that noise leaves in each of `lasts`


def standardising(
    history: History, signals: tuple[str, ...], conditions: tuple[str, ...], logarithmic: tuple[bool, ...]
) -> FusionPart:
    """A fusion of zero weights that takes the conditions out of these signals."""
    values = history.pick(signals)
    logged = np.array(logarithmic)
    values[:, logged] = np.log(values[:, logged])
    part = fit_conditions(values, history.pick(conditions), history.owners())
    return part.model_copy(update={"logarithmic": logarithmic if any(logarithmic) else None})


def corrected_signal(standard: FusionPart) -> FusionPart:
    """One signal in its own units, as it would read in the middle of the commonest regime."""
    assert standard.regimes is not None
    usual = standard.regimes[0]
    return standard.model_copy(update={"weights": usual.scale, "intercept": usual.baseline[0][0]})


def analyse_sensors(history: History, standard: FusionPart, standardised: Floats) -> Sensors:
    values = np.column_stack([_filled(history, column) for column in standardised.T])
    noise = _long_run_noise(values, np.isfinite(standardised), history)
    strengths, axes = linalg.eigh(values.T @ values / len(values), noise)
    signal = np.maximum(strengths - 1, 0.0)
    loadings = noise @ axes
    covariance = noise + _SIGNAL_INFLATION * (loadings * signal) @ loadings.T
    from_noise = 4 * np.sqrt(len(noise) / len(values))
    axes = axes[:, signal >= min(_LEAST_SIGNAL + from_noise, signal.max())]
    along = values @ axes
    spans = [history.span(device) for device in range(len(history.devices))]
    firsts = [_end_level(history.ages[rows][::-1], along[rows][::-1])[0] for rows in spans]
    lasts, last_noise = zip(*(_end_level(history.ages[rows], along[rows]) for rows in spans), strict=True)
    standard = standard.model_copy(update={"covariance": _table((covariance + covariance.T) / 2)})
    return Sensors(standard, noise, axes, np.array(firsts), np.array(lasts), np.array(last_noise))


def _filled(history: History, column: Floats) -> Floats:
    """Without spikes, and with gaps bridged. A device that lacks the sensor gets the fleet's mean."""
    read = np.isfinite(column)
    filled = np.zeros(len(column))
    filled[read] = despiked(single(history, "sensor", column))
    for device in np.unique(history.owners()[~read]):
        rows = history.span(int(device))
        if read[rows].any():
            ages, seen = history.ages[rows], read[rows]
            filled[rows][~seen] = np.interp(ages[~seen], ages[seen], filled[rows][seen])
    return filled


def _long_run_noise(values: Floats, read: Flags, history: History) -> Floats:
    """The covariance of white noise that would blur a stretch of readings as much as the real noise does."""
    owners = history.owners()
    white = _noise_covariance(values, owners)
    # Bridged gaps are smooth, and would make a patchy sensor look a quiet one.
    stretch = 1 / np.maximum(read.mean(axis=0), 0.1)
    white *= np.outer(stretch, stretch)
    size = max(int(np.median(np.diff(history.starts))) // _BLOCKS_A_LIFE, 1)
    white += np.diag([size * _rounding_error(column, owners) for column in values.T])
    firsts = np.concatenate(
        [np.arange(start, end - size + 1, size) for start, end in pairwise(history.starts)]
    )
    sums = np.cumsum(np.vstack([np.zeros(values.shape[1]), values]), axis=0)
    long_run = _noise_covariance((sums[firsts + size] - sums[firsts]) / np.sqrt(size), owners[firsts])
    excess, axes = linalg.eigh(long_run, white)
    loadings = white @ axes
    excess = np.where(excess > (1 + 2 * np.sqrt(len(white) / len(firsts))) ** 2, excess, 1.0)
    return np.asarray((loadings * excess) @ loadings.T)


def _noise_covariance(values: Floats, owners: Ints) -> Floats:
    """From second differences, which a steady trend does not enter."""
    differences = np.diff(values, n=2, axis=0)[owners[2:] == owners[:-2]]
    noise = differences.T @ differences / (6 * max(len(differences), 1))
    shrinkage = max(len(noise) / (len(noise) + len(differences)), _NOISE_RIDGE)
    return np.asarray((1 - shrinkage) * noise + np.diag(shrinkage * np.diag(noise) + 1e-6))


def _rounding_error(column: Floats, owners: Ints) -> float:
    """A coarse sensor that sits still looks quiet, yet is off by up to half a step all the while."""
    steps = np.abs(np.diff(column))[np.diff(owners) == 0]
    moved = steps[steps > 1e-9]
    return float(np.median(moved) ** 2 / 12) if 0 < len(moved) < len(steps) / 2 else 0.0


def _end_level(ages: Floats, values: Floats) -> tuple[Floats, float]:
    """Where a line through the last readings ends, and the share of a reading's noise left in that."""
    count = max(round(_END_SHARE * len(ages)), 3)
    before = ages[-count:] - ages[-1]
    weights = np.linalg.pinv(np.vander(before / (np.abs(before).max() or 1.0), 2))[1]
    return weights @ values[-count:], float(weights @ weights)


def fit_index(sensors: Sensors, failed: Ints, lives: Floats, settings: FusionSettings) -> FusionPart:
    """Weights from the devices `failed`, whose `lives` ended at their last rows."""
    firsts, lasts = sensors.firsts[failed], sensors.lasts[failed]
    ends, noise = lasts, sensors.last_noise[failed].mean()
    if settings.own_baselines:
        ends, noise = lasts - firsts, 2 * noise
    weights = _snr_weights((lasts - firsts).mean(axis=0), ends, noise, settings.agreement)
    if not (lasts - firsts).mean(axis=0) @ weights > 0:
        raise ModelError("the sensors read the same at failure as when new, so they show no wear")
    weights /= (lasts - firsts).mean(axis=0) @ weights
    if settings.method == "lifetime":
        weights = _lifetime_weights(firsts, lasts, lives, weights)
    auxiliaries = _auxiliary_directions(lasts - firsts, weights, settings.auxiliaries)
    return sensors.standard.model_copy(
        update={
            "method": settings.method,
            "weights": tuple((sensors.axes @ weights).tolist()),
            "intercept": float(-firsts.mean(axis=0) @ weights),
            "side_weights": _table(auxiliaries @ sensors.axes.T),
        }
    )


def _snr_weights(change: Floats, lasts: Floats, last_noise: float, agreement: float) -> Floats:
    """w ∝ (λ·C + N)⁻¹·d, with C the scatter of the failed devices and d their mean change. Here N = I."""
    count, size = lasts.shape
    departures = lasts - lasts.mean(axis=0)
    variances, directions = np.linalg.eigh(departures.T @ departures / max(count - 1, 1))
    variances = np.maximum(variances - last_noise, 0.0)
    # A few devices agree perfectly in some direction by chance alone.
    variances += max(1 - count / (4 * size), 0.0) ** 2 * variances.mean()
    return np.asarray(directions @ (change @ directions / (agreement * variances + 1)))


def _lifetime_weights(firsts: Floats, lasts: Floats, lives: Floats, start: Floats) -> Floats:
    """Minimise the squared error of the life T·(v − z₀)/(z_T − z₀) over the weights and the threshold v.

    The error ignores the index's scale, so the mean change is held at one.
    """
    changes, lives = lasts - firsts, lives / lives.mean()
    free = linalg.null_space(changes.mean(axis=0)[None, :]) * np.linalg.norm(start)

    def cost(point: Floats) -> float:
        weights = start + free @ point[1:]
        misses = lives * (point[0] - lasts @ weights) / np.maximum(changes @ weights, 0.05)
        # The last term regularises directions in which there are too few devices to tell.
        return float(np.mean(misses**2) + 1e-5 * point[1:] @ point[1:])

    guess = np.append(lasts.mean(axis=0) @ start, np.zeros(free.shape[1]))
    return np.asarray(start + free @ optimize.minimize(cost, guess, method="BFGS", tol=1e-8).x[1:])


def _auxiliary_directions(changes: Floats, weights: Floats, most: int) -> Floats:
    """The largest changes that the index leaves out, each with unit noise of its own."""
    rest = changes - np.outer(changes @ weights, weights) / (weights @ weights)
    _, sizes, directions = np.linalg.svd(rest / np.sqrt(len(rest)), full_matrices=False)
    return np.asarray(directions[sizes > _LEAST_AUXILIARY_CHANGE][:most])


def _table(rows: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, rows.tolist()))
