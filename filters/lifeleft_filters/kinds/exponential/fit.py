"""Learning the starting values of kind `exponential`, when there is a history to learn them from."""

import dataclasses
import math

import numpy as np

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.exponential import model as exponential
from lifeleft_filters.kinds.wiener.fit import bend_notes, straight_prior


def fit(history: History | None, options: FitOptions) -> tuple[exponential.Exponential, list[str]]:
    offset = options.offset or 0.0
    if history is None:
        if options.limit is None:
            raise ModelError('kind "exponential" needs a limit: pass --fails-above or --fails-below')
        model = exponential.from_limit(options.limit, options.rising is not False, offset)
        return model, ["with no history, each device is learnt from its own readings"]
    parameters, _ = straight_prior(history, dataclasses.replace(options, kind="exponential", offset=offset))
    # This kind has no wander. Over a span T, a line fitted through wander of variance D·t takes 6D/5T of
    # it as slope, and leaves D·T/15 as noise.
    diffusion = parameters.pop("diffusion_sd") ** 2
    ends = history.ages[history.starts[1:] - 1]
    span = float(np.median(ends[ends > 0]))
    parameters["rate_sd"] = math.sqrt(parameters["rate_sd"] ** 2 + 1.2 * diffusion / span)
    parameters["noise_sd"] = math.sqrt(parameters["noise_sd"] ** 2 + diffusion * span / 15)
    rate = parameters["rate"]
    return exponential.from_parameters(parameters), [
        f"from {len(history.devices)} devices: the distance of the signal from {offset:g} "
        f"{'doubles' if rate > 0 else 'halves'} every {math.log(2) / abs(rate):.4g} of age",
        *bend_notes(history, np.log(history.values[:, 0] - offset)),
    ]
