"""Learning the starting values of kind `exponential`, when there is a history to learn them from."""

import math
from dataclasses import replace

import numpy as np

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import limit_options
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.exponential import model as exponential
from lifeleft_filters.kinds.fitting.drift import curvature_notes, fit_straight_drift
from lifeleft_filters.kinds.fitting.fitter import Candidate, Fit, Fitter


class KindFitter(Fitter):
    def fit(self, history: History, options: FitOptions, candidate: Candidate, describe: bool) -> Fit:
        if options.offset is None and self.inputs.sensors:
            # A health index starts at zero, and has no logarithm there.
            options = replace(options, offset=math.floor(10 * np.nanmin(history.values[:, 0]) - 1) / 10)
        return fit(history, options)


def fit(history: History | None, options: FitOptions) -> tuple[exponential.Exponential, list[str]]:
    offset = options.offset or 0.0
    if history is None:
        if options.limit is None:
            raise ModelError(f'kind "exponential" needs a limit: pass {limit_options()}')
        model = exponential.from_limit(options.limit, options.rising is not False, offset)
        return model, ["with no history, each device is learnt from its own readings"]
    parameters = fit_straight_drift("exponential", history, replace(options, offset=offset)).parameters
    # This kind has no diffusion. Over a span T, a line fitted through diffusion of variance D·t takes
    # 6D/5T of it as slope, and leaves D·T/15 as noise.
    diffusion = parameters.pop("diffusion_sd") ** 2
    ends = history.ages[history.starts[1:] - 1]
    span = float(np.median(ends[ends > 0]))
    parameters["rate_sd"] = math.sqrt(parameters["rate_sd"] ** 2 + 1.2 * diffusion / span)
    parameters["noise_sd"] = math.sqrt(parameters["noise_sd"] ** 2 + diffusion * span / 15)
    rate = parameters["rate"]
    return exponential.from_parameters(parameters), [
        f"from {len(history.devices)} devices: the distance of the signal from {offset:g} "
        f"{'doubles' if rate > 0 else 'halves'} every {math.log(2) / abs(rate):.4g} of age",
        *curvature_notes(history, np.log(history.values[:, 0] - offset)),
    ]
