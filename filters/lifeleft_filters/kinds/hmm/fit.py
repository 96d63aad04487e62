"""Fits kind `hmm`: tells grades from a continuous signal, and chooses the period and the number of states."""

import math
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Filter
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import keep_rows, spikes
from lifeleft_filters.kalman.belief import LARGEST_READING
from lifeleft_filters.kinds.fitting.fitter import Best, Fitter
from lifeleft_filters.kinds.hmm.baum_welch import ChainEstimate, baum_welch
from lifeleft_filters.kinds.hmm.model import MOST_STATES, from_parameters
from lifeleft_filters.kinds.hmm.periods import Periods, choose_period, to_periods
from lifeleft_filters.kinds.registry import LIFETIMES_KIND
from lifeleft_filters.scoring.age_only import fit_age_only, fit_family

MOST_GRADES = 12
_STATE_COUNTS = (2, 3, 4, 6, 8, 12, 16)
_FEWEST_FAILURES = 2
_FEWEST_READINGS = 8


class _Readings(NamedTuple):
    """Those taken before a failure: what a failed unit shows is no guide to a working one."""

    owners: Ints
    ages: Floats
    values: Floats

    def only(self, kept: Flags) -> "_Readings":
        return _Readings(self.owners[kept], self.ages[kept], self.values[kept])


class KindFitter(Fitter):
    def challenges(self, best: Best) -> bool:
        return self.options.offset is None and (best.weak or self.preferred())

    def preferred(self) -> bool:
        return self.inputs.sensors is None and _are_grades(self.inputs.signal().values[:, 0])


def fit(history: History | None, options: FitOptions) -> tuple[Filter, list[str]]:
    if history is None:
        raise ModelError(
            f'kind "hmm" needs a history of readings; with failure ages alone, use kind "{LIFETIMES_KIND}"'
        )
    lives = true_lives(history, history.columns[0], options.limit, options.rising)
    everything = _Readings(history.owners(), history.ages, history.values[:, 0])
    usable = np.abs(everything.values) < LARGEST_READING
    graded = _are_grades(everything.values[usable])
    if not graded:
        usable[usable] = ~spikes(keep_rows(history, usable))
    everything = everything.only(usable)
    ends, failed = lives.ages[everything.owners], lives.failed[everything.owners]
    readings = everything.only((everything.ages < ends) | ~failed)
    # A device could not be in the history had it failed before its first row.
    entries = np.minimum(history.ages[history.starts[:-1]], lives.ages)
    lives = Lifetimes(lives.ages, lives.failed & (entries < lives.ages))
    if earlier := options.lifetimes:
        earlier = earlier.subset(earlier.ages > 0)
        if earlier.in_interval.any():
            earlier = fit_age_only(earlier).imputed(earlier)
        lives, entries = lives.joined(earlier), np.append(entries, earlier.entry_ages)
    _check_enough(history.columns[0], readings, lives)

    rising = _rises(readings) if options.rising is None else options.rising
    sign = 1.0 if rising else -1.0
    limit = options.limit
    if graded and limit is None:
        limit = _failing_grade(everything.values, readings.values, sign)
    if graded and limit is not None:
        readings = readings.only(sign * readings.values < sign * limit)
        _check_enough(history.columns[0], readings, lives)

    grades = _grade_scale(readings.values, limit) if graded else None
    period = choose_period(readings.owners, readings.ages, lives)
    periods = to_periods(
        readings.owners, readings.ages, _terms(readings.values, grades), lives, entries, period
    )
    seen = len(np.unique(readings.values))
    counts = tuple(range(seen, MOST_STATES + 1, seen)) if graded else _STATE_COUNTS
    best = _best_estimate(periods, grades, sign, counts, len(readings.values))

    parameters = _parameters(best, periods.unit, readings.values, grades) | {"period": period}
    if limit is not None:
        parameters |= limit_key(limit, rising)
    notes = _notes(parameters, int(lives.failed.sum()), len(lives.ages))
    if limit != options.limit:
        notes.append(f"grade {limit:g} was only ever seen at a failure, so reaching it counts as failing")
    return from_parameters(parameters), notes


def fit_by_age(history: History) -> Filter:
    """A chain of one state, so that readings cannot move its Weibull forecast."""
    lives = true_lives(history)
    weibull = fit_family(True, lives.subset(lives.ages > 0))
    scale, signal = math.exp(weibull.centre), history.values[:, 0]
    hazard = {"shape": min(max(1 / weibull.spread, 0.1), 50), "scale": scale, "state_effect": 0}
    emissions = {"means": [np.nanmean(signal)], "sds": [np.nanstd(signal)]}
    return from_parameters({"period": scale / 50, "transitions": [[1]], "hazard": hazard, **emissions})


def _check_enough(signal: str, readings: _Readings, lives: Lifetimes) -> None:
    failures = int(lives.failed.sum())
    if failures < _FEWEST_FAILURES:
        raise ModelError(
            f'kind "hmm" learns its hazard from at least {_FEWEST_FAILURES} failures, and the history has '
            f"{failures}; mark them with {option('failed')}, or give a limit with {limit_options()}"
        )
    if len(readings.values) < _FEWEST_READINGS:
        raise ModelError(
            f'kind "hmm" needs at least {_FEWEST_READINGS} readings of "{signal}" from before a failure, '
            f"and the history has {len(readings.values)}"
        )
    if np.ptp(readings.values) == 0:
        raise ModelError(
            f'"{signal}" is constant at {readings.values[0]:g} on working devices, so it shows no wear; '
            f"choose another signal with {option('signals')}"
        )


def _rises(readings: _Readings) -> bool:
    return bool((readings.ages - readings.ages.mean()) @ (readings.values - np.median(readings.values)) >= 0)


def _are_grades(values: Floats) -> bool:
    distinct = np.unique(values)
    return len(distinct) <= MOST_GRADES and bool((distinct == np.round(distinct)).all())


def _failing_grade(all_values: Floats, working: Floats, sign: float) -> float | None:
    beyond = sign * all_values[sign * all_values > (sign * working).max()]
    return float(sign * beyond.min()) if len(beyond) else None


def _grade_scale(values: Floats, limit: float | None) -> Floats:
    """The grades seen and, on a short scale, the whole numbers between them and up to the limit."""
    ends = np.append(values, [] if limit is None else [np.round(limit)])
    if np.ptp(ends) >= MOST_GRADES:
        return np.unique(values)
    scale = np.arange(ends.min(), ends.max() + 1)
    if limit is None:
        return scale
    return np.asarray(scale[(scale - limit) * (values[0] - limit) > 0])


def _terms(values: Floats, grades: Floats | None) -> Floats:
    if grades is not None:
        return np.asarray(values[:, None] == grades, dtype=np.float64)
    return np.vander((values - values.mean()) / values.std(), 3, increasing=True)


def _best_estimate(
    periods: Periods, grades: Floats | None, sign: float, counts: tuple[int, ...], readings: int
) -> ChainEstimate:
    """Add states for as long as the Bayesian information criterion improves."""
    graded, wear = grades is not None, _apparent_wear(periods, grades, sign)
    spent = np.concatenate([(np.arange(length) + 0.5) / length for length in np.diff(periods.starts)])
    # Grades alone cannot tell apart the states that share one, nor noisy grades any; age can.
    positions = (wear, (wear + spent) / 2) if graded else (wear,)
    fits: list[tuple[float, ChainEstimate]] = []
    for count in counts:
        estimates = [baum_welch(periods, graded, _guess(position, count)) for position in positions]
        estimate = max(estimates, key=lambda each: each.log_likelihood)
        free = estimate.emissions.size + count * (count + 1) / 2 - count * graded
        fits.append((free * np.log(readings) - 2 * estimate.log_likelihood, estimate))
        if len(fits) > 1 and fits[-1][0] > fits[-2][0]:
            break
    return min(fits, key=lambda each: each[0])[1]


def _apparent_wear(periods: Periods, grades: Floats | None, sign: float) -> Floats:
    """Each period's mean reading on a scale of 0 to 1, halfway between its value and its rank."""
    sums = periods.sums
    counts, totals = (sums[:, 0], sums[:, 1]) if grades is None else (sums.sum(axis=1), sums @ grades)
    read = np.flatnonzero(counts)
    distinct, ranks = np.unique(sign * totals[read] / counts[read], return_inverse=True)
    places = (distinct - distinct[0]) / (np.ptp(distinct) or 1.0) + np.linspace(0, 1, len(distinct))
    return np.asarray(np.interp(np.arange(len(counts)), read, places[ranks] / 2))


def _guess(positions: Floats, count: int) -> Floats:
    closeness = np.exp(-2 * (positions[:, None] * (count - 1) - np.arange(count)) ** 2)
    return np.asarray(closeness / closeness.sum(axis=1, keepdims=True))


def _parameters(
    estimate: ChainEstimate, unit: float, values: Floats, grades: Floats | None
) -> dict[str, Any]:
    hazard = {
        "shape": estimate.shape,
        "scale": unit * float(np.exp(-estimate.log_rate / estimate.shape)),
        "state_effect": estimate.effect,
    }
    chain = {
        "transitions": _short(estimate.transitions),
        "initial": _short(estimate.initial),
        "hazard": hazard,
    }
    if grades is not None:
        return chain | {"grades": grades.tolist(), "grade_chances": _short(estimate.emissions)}
    means, variances = estimate.emissions.T
    return chain | {
        "means": (values.mean() + values.std() * means).tolist(),
        "sds": _short(values.std() * np.sqrt(variances)),
    }


def _short(table: Floats) -> Any:
    """To six figures, for the people who read the file."""
    return np.vectorize(lambda entry: float(f"{entry:.6g}"))(table).tolist()


def _notes(parameters: dict[str, Any], failures: int, devices: int) -> list[str]:
    count, hazard = len(parameters["transitions"]), parameters["hazard"]
    shown = f"{len(parameters['grades'])} grades" if "grades" in parameters else "a continuous signal"
    return [
        f"{count} hidden states behind {shown}, which may change every {parameters['period']:g} of age",
        f"from {failures} failures among {devices} devices: Weibull shape {hazard['shape']:.3g}, and each "
        f"state is {np.exp(hazard['state_effect']):.3g} times as likely to fail as the one before",
    ]
