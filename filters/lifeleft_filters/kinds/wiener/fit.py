"""Learning kind `wiener` from failure ages, from readings, or from both."""

import dataclasses
import math
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kalman.bank import Bank
from lifeleft_filters.kinds.power.fit import fit_case, widening
from lifeleft_filters.kinds.power.likelihood import Case
from lifeleft_filters.kinds.wiener import model as wiener
from lifeleft_filters.kinds.wiener.lifetimes import Rates, Wear, converge

_STRAIGHT = Case("straight", unit_variation=True, sensor_noise=True, straight=True)
_FEWEST_TO_BEND = 5
_NOTABLE_BEND = 0.2  # one half of life wears 1.5 times as much as the other
_WIDEST_SPREAD = 1.0
_EARLIEST_WEAR_OUT = 0.3  # of the typical life


def fit(history: History | None, options: FitOptions) -> tuple[Bank, list[str]]:
    if options.offset is not None:
        raise ModelError('kind "wiener" takes no offset; for a logarithmic signal use kind "exponential"')
    lives = options.lifetimes
    if lives is not None:
        lives = Lifetimes(lives.ages[lives.ages > 0], lives.failed[lives.ages > 0])
    if history is None:
        if lives is None:
            raise ModelError('kind "wiener" needs failure ages (--lifetimes), a history of readings, or both')
        return _from_lives(lives, options)
    try:
        parameters, measured_sd = straight_prior(history, dataclasses.replace(options, kind="wiener"))
    except ModelError as error:
        if lives is None or options.limit is None or len(history.devices) > 1:
            raise
        model, notes = _from_lives(lives, options)
        return model, [f"the history was not used: {error}", *notes]
    notes = [f"from the readings of {len(history.devices)} devices"]
    if lives is not None:
        parameters |= _pool(parameters, measured_sd, len(history.devices), lives)
        notes[0] += f" and {_count(lives)}"
    notes.append(f"wear is {parameters['rate']:.4g} ± {parameters['rate_sd']:.2g} for each unit of age")
    notes += bend_notes(history, history.values[:, 0])
    return wiener.from_parameters(parameters), notes


def straight_prior(history: History, options: FitOptions) -> tuple[dict[str, Any], float]:
    """The parameters of kind `power` with the exponent held at 1, and the spread of rates as measured."""
    found = fit_case(history, options, _STRAIGHT)
    parameters = found.filter.parameters()
    del parameters["exponent"]
    age_scale = parameters.pop("age_scale")
    return parameters | {
        key: parameters[key] / age_scale for key in ("rate", "rate_sd")
    }, found.measured_rate_sd / age_scale


def bend_notes(history: History, levels: Floats) -> list[str]:
    """A caution if `levels` do not climb as fast late in the devices' lives as early."""
    early = late = 0.0
    for rows in map(history.span, range(len(history.devices))):
        read = np.isfinite(levels[rows])
        ages, own = history.ages[rows][read], levels[rows][read]
        if len(np.unique(ages)) >= _FEWEST_TO_BEND:
            share = (ages - ages[0]) / np.ptp(ages)
            parts = np.column_stack([np.ones(len(ages)), np.minimum(share, 0.5), np.maximum(share, 0.5)])
            _, first, second = np.linalg.lstsq(parts, own)[0]
            early, late = early + first, late + second
    if abs(late - early) <= _NOTABLE_BEND * abs(late + early):
        return []
    change, miss = ("speeds up", "long") if abs(late) > abs(early) else ("slows down", "short")
    return [
        f"wear {change} with age more than this kind allows, so its forecasts will be too {miss}; "
        "try --kind auto"
    ]


def _pool(parameters: dict[str, Any], measured_sd: float, devices: int, lives: Lifetimes) -> dict[str, Any]:
    """The readings settle the distance and the diffusion, and count as that many more units in the EM."""
    distance = abs(
        parameters["fails_above" if parameters["rate"] > 0 else "fails_below"] - parameters["start"]
    )
    speed = abs(parameters["rate"])
    life = distance / speed
    # A start or limit that differs from unit to unit scatters the lives much as wander does.
    scatter = (
        parameters["diffusion_sd"] ** 2 * life + parameters["start_sd"] ** 2 + parameters["limit_sd"] ** 2
    )
    wear = Wear(1.0, max(scatter / distance**2, 1e-8))
    measured = Rates(1.0, (measured_sd / speed) ** 2)
    rates = converge(Lifetimes(_without_infants(lives, life) / life, lives.failed), wear, (devices, measured))
    count = devices + int(lives.failed.sum())
    variance = rates.variance + (rates.variance + wear.diffusion) / count
    return {"rate": parameters["rate"] * rates.mean, "rate_sd": speed * math.sqrt(variance) * widening(count)}


def _from_lives(lives: Lifetimes, options: FitOptions) -> tuple[Bank, list[str]]:
    if options.limit is None:
        raise ModelError(
            "failure ages do not say at what level a unit fails: pass --fails-above or --fails-below"
        )
    ended = lives.ages[lives.failed]
    if len(np.unique(ended)) < 2:
        raise ModelError(
            'kind "wiener" needs at least 2 different failure ages to tell how much lives vary, and there '
            f'{"is 1" if len(ended) else "are none"}; kind "trend" needs only a limit'
        )
    typical = float(np.median(ended))
    # Ages alone cannot tell wander from a spread of rates, so only the sum of the two is kept.
    ages = _without_infants(lives, typical) / typical
    wear = Wear(1.0, 0.25 * float(np.log(ages[lives.failed]).var()))
    rates = converge(Lifetimes(ages, lives.failed), wear)
    if rates.mean <= 0:
        raise ModelError(f"{_count(lives)}: too few have failed to tell how long the rest will last")
    spread = math.sqrt(rates.variance + wear.diffusion * rates.mean) / rates.mean
    # The prior is for the next unit: it holds the doubt about μ, and about a spread seen in only a few.
    spread *= widening(len(ended)) * math.sqrt((len(ended) + 1) / (len(ended) - 1))
    parameters = limit_key(options.limit, options.rising is not False)
    parameters |= {"life": typical / rates.mean, "life_spread": min(spread, _WIDEST_SPREAD)}
    unknown = "the sensor's noise, the wander and any speeding up of wear"
    if options.start is None:
        unknown = f"the starting level, {unknown}"
    else:
        parameters["start"] = options.start
        if (options.start < options.limit) != (options.rising is not False) or options.start == options.limit:
            raise ModelError(f"the start, {options.start:g}, is already past the limit of {options.limit:g}")
    return wiener.from_parameters(parameters), [
        f"from {_count(lives)}: a typical life of {parameters['life']:.4g}, "
        f"give or take {parameters['life_spread']:.0%}",
        f"{unknown} are learnt from each device as it runs",
    ]


def _without_infants(lives: Lifetimes, typical: float) -> Floats:
    """The rate of a unit that failed at once is near infinite, and would be all that the mean rate showed."""
    return np.where(lives.failed, np.maximum(lives.ages, _EARLIEST_WEAR_OUT * typical), lives.ages)


def _count(lives: Lifetimes) -> str:
    running = int((~lives.failed).sum())
    return f"{int(lives.failed.sum())} failure ages" + (
        f" and {running} units still running" if running else ""
    )
