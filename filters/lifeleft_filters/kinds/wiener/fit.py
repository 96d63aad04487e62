"""Learning kind `wiener` from failure ages, from readings, or from both."""

import math
from typing import Any

import numpy as np

from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kalman.bank import Bank
from lifeleft_filters.kinds.fitting.drift import curvature_notes, fit_straight_drift
from lifeleft_filters.kinds.fitting.fitter import Best, Fitter
from lifeleft_filters.kinds.fitting.widening import student_widening
from lifeleft_filters.kinds.registry import DEFAULT_KIND, quoted_kinds
from lifeleft_filters.kinds.wiener import model as wiener
from lifeleft_filters.kinds.wiener.lifetimes import Rates, Wear, converge

_WIDEST_SPREAD = 1.0
_EARLIEST_WEAR_OUT = 0.3  # of the typical life


class KindFitter(Fitter):
    def challenges(self, best: Best) -> bool:
        return self.options.offset is None and (self.few_failures or self.options.lifetimes is not None)


def fit(history: History | None, options: FitOptions) -> tuple[Bank, list[str]]:
    if options.offset is not None:
        others = quoted_kinds(lambda kind: kind.limit_takes_offset, "or")
        raise ModelError(f'kind "wiener" takes no offset; for a logarithmic signal use kind {others}')
    lives = options.lifetimes.subset(options.lifetimes.ages > 0) if options.lifetimes else None
    if history is None:
        if lives is None:
            raise ModelError(
                f'kind "wiener" needs failure ages ({option("lifetimes")}), a history of readings, or both'
            )
        return _from_lives(lives, options)
    try:
        parameters, _, measured_sd = fit_straight_drift("wiener", history, options)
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
    notes += curvature_notes(history, history.values[:, 0])
    return wiener.from_parameters(parameters), notes


def _pool(parameters: dict[str, Any], measured_sd: float, devices: int, lives: Lifetimes) -> dict[str, Any]:
    """The readings determine the distance and the diffusion, and count as that many more units in the EM."""
    limit = parameters["fails_above" if parameters["rate"] > 0 else "fails_below"]
    distance = abs(limit - parameters["start"])
    speed = abs(parameters["rate"])
    life = distance / speed
    # A start or limit that differs from unit to unit scatters the lives much as diffusion does.
    scatter = (
        parameters["diffusion_sd"] ** 2 * life + parameters["start_sd"] ** 2 + parameters["limit_sd"] ** 2
    )
    wear = Wear(1.0, max(scatter / distance**2, 1e-8))
    measured = Rates(1.0, (measured_sd / speed) ** 2)
    rates = converge(_relative(lives, life), wear, (devices, measured))
    count = devices + int(lives.failed.sum())
    variance = rates.variance + (rates.variance + wear.diffusion) / count
    rate_sd = speed * math.sqrt(variance) * student_widening(count - 1)
    return {"rate": parameters["rate"] * rates.mean, "rate_sd": rate_sd}


def _from_lives(lives: Lifetimes, options: FitOptions) -> tuple[Bank, list[str]]:
    if options.limit is None:
        raise ModelError(f"failure ages do not say at what level a unit fails: pass {limit_options()}")
    ended = lives.midpoints[lives.failed]
    if len(np.unique(ended)) < 2:
        raise ModelError(
            'kind "wiener" needs at least 2 different failure ages to tell how much lives vary, and there '
            f'{"is 1" if len(ended) else "are none"}; kind "{DEFAULT_KIND}" needs only a limit'
        )
    typical = float(np.median(ended))
    # Ages alone cannot tell diffusion from a spread of rates, so only the sum of the two is kept.
    relative = _relative(lives, typical)
    middles = relative.midpoints[lives.failed]
    wear = Wear(1.0, 0.25 * float(np.log(middles).var()))
    rates = converge(relative, wear)
    if rates.mean <= 0:
        raise ModelError(f"{_count(lives)}: too few have failed to tell how long the rest will last")
    spread = math.sqrt(rates.variance + wear.diffusion * rates.mean) / rates.mean
    # The prior is for the next unit: it includes the uncertainty of μ, and of a spread seen in only a few.
    spread *= student_widening(len(ended) - 1) * math.sqrt((len(ended) + 1) / (len(ended) - 1))
    parameters = limit_key(options.limit, options.rising is not False)
    parameters |= {"life": typical / rates.mean, "life_spread": min(spread, _WIDEST_SPREAD)}
    unknown = "the sensor's noise, the process noise and any speeding up of wear"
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


def _relative(lives: Lifetimes, typical: float) -> Lifetimes:
    """In typical lives, with the earliest failures moved later.

    The rate of a unit that failed at once is near infinite, and would be all that the mean rate showed.
    """
    ages = np.where(lives.failed, np.maximum(lives.ages / typical, _EARLIEST_WEAR_OUT), lives.ages / typical)
    survived = np.where(lives.in_interval, lives.survived / typical, ages)
    return Lifetimes(ages, lives.failed, lives.entry_ages / typical, survived)


def _count(lives: Lifetimes) -> str:
    running = int((~lives.failed).sum())
    return f"{lives.failed.sum()} failure ages" + (f" and {running} units still running" if running else "")
