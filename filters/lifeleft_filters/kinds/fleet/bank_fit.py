"""Fits the bank of filters to a history of one signal, or of a health index and its auxiliary indices."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.document import limit_key
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import FEWEST_AGES, age_correlations
from lifeleft_filters.kinds.fleet import model as fleet
from lifeleft_filters.kinds.fleet.curve_fit import fit_curve
from lifeleft_filters.kinds.fleet.design import (
    EXPONENTIALS,
    POWERS,
    Design,
    auxiliary_noise,
    choose_design,
    rough_wear,
)
from lifeleft_filters.kinds.fleet.limit import Limit, learn_limit
from lifeleft_filters.kinds.fleet.members import Members, Mode, allocate_members
from lifeleft_filters.kinds.fleet.modes import find_modes, fit_auxiliary_prior
from lifeleft_filters.kinds.fleet.population import SHAPE, Posteriors, fit_population, predictive_population
from lifeleft_filters.kinds.fleet.records import Records, Scales, in_service, summarise
from lifeleft_filters.kinds.fleet.regression import Noise, Regressions, auxiliary_sums, level_sums, trends_of

_LONGEST_LIVES_IN_HORIZON = 3
_LEAST_DIFFUSION = 1e-4  # a hundredth of a life's wear, squared


class Hyperparameters(NamedTuple):
    """The choices that likelihood makes badly, and cross-validation can make instead."""

    shape: str | None = None  # "power", "exponential", or None for the likelier
    curved: bool = False  # whether to learn a wear curve
    diffusion: float = 1.0  # times the variance that the likelihood gives
    modes: int = 1  # at most

    def planned(self) -> "Hyperparameters":
        """With only what `plan_fit` uses."""
        return Hyperparameters(self.shape, self.curved, float(self.diffusion > 0))


class Plan(NamedTuple):
    """What is chosen once for a whole history, and kept while its devices are cross-validated."""

    scales: Scales
    design: Design


def plan_fit(history: History, options: FitOptions, choices: Hyperparameters) -> Plan:
    """`history` holds the signal and then any auxiliary indices."""
    history, lives = _in_service(history, options)
    if options.offset is not None and (lowest := history.values[:, 0].min()) <= options.offset:
        raise ModelError(f'"{history.columns[0]}" falls to {lowest:g}, so the offset should be below that')
    rising = bool(age_correlations(history).mean() > 0) if options.rising is None else options.rising
    plain = Scales(1.0, 0.0, 1.0, 1.0, options.offset, fit_curve(history, rising) if choices.curved else None)
    signal = plain.level(history.values[:, 0])
    scales = replace(
        plain,
        age=float(np.quantile(history.ages[history.starts[1:] - 1], 0.75)) or float(history.ages.max()),
        origin=float(np.median(signal[history.starts[:-1]])),
        size=float(np.ptp(np.quantile(signal, [0.02, 0.99])) or np.ptp(signal)) or 1.0,
        sign=1.0 if rising else -1.0,
    )
    families = {"power": POWERS, "exponential": EXPONENTIALS, None: EXPONENTIALS + POWERS}[choices.shape]
    return Plan(scales, choose_design(summarise(history, lives, scales), families, choices.diffusion > 0))


def fit_planned(history: History, options: FitOptions, choices: Hyperparameters, plan: Plan) -> fleet.Fleet:
    history, lives = _in_service(history, options)
    scales = replace(plan.scales, curve=fit_curve(history, plan.scales.sign > 0) if choices.curved else None)
    design = plan.design._replace(noise=_scaled_diffusion(plan.design.noise, choices.diffusion))
    records = summarise(history, lives, scales)
    trends = trends_of(records, design.family, design.shapes)
    sums = level_sums(records, trends, design.noise, rough_wear(records, trends))
    aux_sds = auxiliary_noise(records, trends, sums)
    standardised = replace(records, auxiliaries=records.auxiliaries / aux_sds)
    fits = Regressions(trends, sums, auxiliary_sums(standardised, trends))
    if options.limit is None:
        limit = learn_limit(records, fits, design.noise)
    else:
        limit = Limit(float(scales.level(np.array(options.limit))), 0.0, None)
    if not limit.level > np.median(records.levels[:, 0]):
        raise ModelError(
            f'"{history.columns[0]}" is no nearer failure at the end of a life than at its start, so it '
            f"shows no wear; check the limit, or choose another signal with {option('signals')}"
        )
    modes = _modes(records, fits, limit.level, choices.modes)
    members = allocate_members(modes, design.family, limit.level)
    longest = max(records.ends.max(), *(mode.population.long_life() for mode in modes))
    parameters = {
        **limit_key(scales.signal(limit.level) if options.limit is None else options.limit, scales.sign > 0),
        "limit_sd": scales.size * limit.spread,
        "offset": scales.offset,
        "wear_curve": np.transpose(scales.curve).tolist() if scales.curve else None,
        "age_scale": scales.age,
        "horizon": _LONGEST_LIVES_IN_HORIZON * scales.age * longest,
        "noise_sd": scales.size * np.sqrt(design.noise.sensor),
        "diffusion_sd": scales.size * np.sqrt(design.noise.by_age / scales.age),
        "baseline": limit.baseline and limit.baseline.in_units(scales),
        "members": _member_parts(members, Plan(scales, design)),
    }
    if fits.auxiliaries:
        parameters["sides"] = {
            "noise_sds": aux_sds.tolist(),
            "jump": 1.5 * records.auxiliary_step + 1.0,
            "axes": [mode.auxiliary_prior.axes.tolist() for mode in modes if mode.auxiliary_prior],
        }
    return fleet.from_parameters(parameters)


def _scaled_diffusion(noise: Noise, factor: float) -> Noise:
    by_age = factor * noise.by_age + max(factor - 1, 0.0) * _LEAST_DIFFUSION
    return noise._replace(by_age=by_age, by_wear=factor * noise.by_wear)


def _in_service(history: History, options: FitOptions) -> tuple[History, Lifetimes]:
    name = history.columns[0]
    history, lives = in_service(history, true_lives(history, name, options.limit, options.rising))
    if options.limit is None and not lives.failed.any():
        raise ModelError(f'no device that failed has a reading of "{name}"')
    moves = np.bincount(history.owners()[1:], np.diff(history.ages) > 0, len(history.devices))
    if not (moves >= FEWEST_AGES - 1).any():
        raise ModelError(f'no device has readings of "{name}" at {FEWEST_AGES} or more ages before it fails')
    return history, lives


def _modes(records: Records, fits: Regressions, limit: float, most: int) -> list[Mode]:
    def learn(shares: Floats) -> tuple[Mode, Posteriors]:
        population, devices = fit_population(fits, limit, shares)
        shape_sd = float(np.sqrt(np.quantile(devices.scatter[:, SHAPE, SHAPE], 0.25)))
        return Mode(shares.mean(), predictive_population(population, shares.sum()), shape_sd, None), devices

    whole, devices = learn(np.ones(len(records.ages)))
    if not fits.auxiliaries:
        return [whole]
    failed = np.flatnonzero(records.failed)
    cells = failed, fits.likeliest()[1][failed]
    starts, changes = (
        np.column_stack([aux.line()[part][cells] for aux in fits.auxiliaries]) for part in (0, 1)
    )
    ratios = changes / np.maximum(fits.sums.line()[1][cells][:, None], 0.1)
    labels = find_modes(np.hstack([starts, ratios]), most)
    modes = []
    for label in np.argsort(-np.bincount(labels), kind="stable"):
        own = labels == label
        # Which way a device that is still running will fail is not known, so it counts a little in each.
        shares = np.where(records.failed, 0.0, own.mean())
        shares[failed[own]] = 1.0
        prior = fit_auxiliary_prior(starts[own], ratios[own], devices.traits[failed[own]])
        modes.append((whole if own.all() else learn(shares)[0])._replace(auxiliary_prior=prior))
    return modes


def _member_parts(members: Members, plan: Plan) -> list[dict[str, Any]]:
    scales, priors = plan.scales, members.priors
    starts, rates, start_variances, covariances, rate_variances = priors.normal()
    start_sds, rate_sds = np.sqrt(start_variances), np.sqrt(rate_variances)
    parts = []
    for at, shape in enumerate(priors.shapes):
        power, exponent = plan.design.family.power_and_exponent(shape)
        part: dict[str, Any] = {
            "weight": max(np.exp(priors.log_weights[at]), 1e-12),
            "power": power,
            "exponent": exponent,
            "start": scales.unscaled(starts[at]),
            "rate": scales.sign * scales.size * rates[at],
            "start_sd": scales.size * start_sds[at],
            "rate_sd": scales.size * rate_sds[at],
            "correlation": np.clip(covariances[at] / (start_sds[at] * rate_sds[at] or 1.0), -1, 1),
            "wear_diffusion_sd": scales.size * np.sqrt(plan.design.noise.by_wear * rates[at]),
        }
        if members.auxiliaries is not None:
            auxiliaries = members.auxiliaries[at] / np.repeat([1, scales.sign * scales.size], [5, 2])
            part |= {"mode": int(members.modes[at]), "sides": auxiliaries.tolist()}
        parts.append(part)
    return parts
