"""What a fit says of its stresses: the coefficients, and the reasons to doubt them."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.stats import binom

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import quoted
from lifeleft_filters.selection.stress_data import StressData
from lifeleft_filters.stress.estimation import NO_LOAD, Estimate, estimate, z_spreads
from lifeleft_filters.stress.laws import Stress
from lifeleft_filters.stress.likelihood import Paths

_TOGETHER = 0.8  # a correlation
_NOTABLE_EFFECT = 0.03  # on ln A, of one standard deviation of z
_LEVELS, _FEWEST_DEVICES = 6, 3  # more levels than that are grouped by quarters
_DEVIATE_90, _UNLIKELY, _ERRORS_APART = 1.645, 0.02, 3.0


def coefficient_text(stress: Stress, coefficient: float, error: float = 0.0) -> str:
    digits = max(1 - int(np.floor(np.log10(error))), 0) if error else 0
    figure = f"{coefficient:.{digits}f} ± {error:.{digits}f}" if error else f"{coefficient:.3g}"
    return {
        "arrhenius": f"{figure} eV",
        "power": f"the exponent {figure}",
        "exponential": f"the rate {figure}",
    }[stress.law]


def describe(stress: Stress, exponent: float) -> str:
    text = f"stress {quoted(stress.field)}, {stress.law} law: "
    text += coefficient_text(stress, stress.coefficient, stress.error)
    if stress.range is None:
        return f"{text}, as given; ages in the model are those at {stress.reference:g}"
    text += " on the age" * (stress.law == "arrhenius")
    if stress.law == "arrhenius" and abs(exponent - 1) > 0.1:
        text += f", which is {stress.coefficient * exponent:.2f} eV on the slope of age^{exponent:.2f}"
    low, high = stress.range
    ratio = float(np.exp(stress.coefficient * np.diff(stress.z(np.array(stress.range)))[0]))
    return f"{text}. Wear at {high:g} is {float(f'{ratio:.3g}'):,g} times as fast as at {low:g}"


def weak_effects(stresses: tuple[Stress, ...]) -> Iterator[str]:
    for stress in stresses:
        if abs(stress.coefficient) < 2 * stress.error:
            yield f"the history does not show clearly that {quoted(stress.field)} changes the pace of wear"


def travelling_together(data: StressData, paths: Paths) -> Iterator[str]:
    for (one, first), (other, second) in itertools.combinations(enumerate(data.stresses), 2):
        z = paths.z[:, [one, other]]
        weights = paths.steps * (z > NO_LOAD).all(axis=1)
        if (weights > 0).sum() > 2 and (np.diag(moments := np.cov(z.T, aweights=weights)) > 0).all():
            correlation = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
            if abs(correlation) > _TOGETHER:
                yield (
                    f"{quoted(first.field)} and {quoted(second.field)} change together (correlation "
                    f"{correlation:.2f}), so their effects are hard to tell apart; distrust a scenario that "
                    "changes only one"
                )


def without_process_noise(
    data: StressData, spreads: Floats, found: Estimate, plain: Estimate
) -> Iterator[str]:
    """Scatter that differs between levels of stress can move a coefficient, as the mean wear does."""
    for stress, with_it, without, error, other, spread in zip(
        data.stresses,
        found.fit.coefficients,
        plain.fit.coefficients,
        found.errors,
        plain.errors,
        spreads,
        strict=True,
    ):
        if abs(with_it - without) > max(error, other, _NOTABLE_EFFECT / (spread or 1.0)) and error > 0:
            yield (
                f"{quoted(stress.field)} has {coefficient_text(stress, without)} if wear is taken to be "
                f"smooth, against {coefficient_text(stress, with_it)}; its error was raised to match. "
                "Distrust forecasts outside its range"
            )


def held_out_levels(
    data: StressData, given: Floats, found: Estimate, logarithmic: bool
) -> tuple[list[str], list[str]]:
    """Fit without the lowest level of each stress, and then the highest. Return notes and warnings."""
    notes: list[str] = []
    warnings: list[str] = []
    everyone = data.paths(logarithmic, np.arange(len(data.series.devices)))
    means, spreads = everyone.mean_z(found.fit.coefficients), z_spreads(everyone)
    for at in np.flatnonzero(np.isnan(given)).tolist():
        stress, z = data.stresses[at], means[:, at]
        levels = np.round(z / (0.25 * spreads[at]))
        distinct, name = np.unique(levels[~np.isnan(levels)]), quoted(stress.field)
        if len(distinct) < 3:
            notes.append(
                f"the law of {name} was not checked: that takes devices at three levels of it or more"
            )
            continue
        low, high = distinct[[0, -1]] if len(distinct) <= _LEVELS else np.nanquantile(levels, [0.25, 0.75])
        for side, held in (("lowest", levels <= low), ("highest", levels >= high)):
            rest = (
                data.paths(logarithmic, np.flatnonzero(~held)) if (~held).sum() >= _FEWEST_DEVICES else None
            )
            if rest is None or not z_spreads(rest)[np.isnan(given)].all():
                continue
            other = estimate(rest, given, near=found.fit)
            deviates = everyone.last_deviates(other.fit, other.errors)[held]
            inside, moved = int((np.abs(deviates) < _DEVIATE_90).sum()), other.fit.coefficients[at]
            text = (
                f"without the {side} {name} (about {stress.value_at(np.mean(z[held])):.3g}), the fit has "
                f"{coefficient_text(stress, moved, other.errors[at])}, and its 90% intervals hold the last "
                f"readings of {inside} of those {len(deviates)} units"
            )
            apart = abs(moved - found.fit.coefficients[at]) > _ERRORS_APART * other.errors[at]
            if apart or binom.cdf(inside, len(deviates), 0.9) < _UNLIKELY:
                warnings.append(f"the {stress.law} law may not hold: {text}")
            else:
                notes.append(text)
    return notes, warnings
