"""signal = start + rate·age + diffusion + load_gain·load + noise. The limit is that at a load of zero."""

import numpy as np

from lifeleft_filters.core.document import Limited, checked
from lifeleft_filters.kalman.bank import Bank, Member


class Parameters(Limited):
    start: float
    start_sd: float
    rate: float
    rate_sd: float
    diffusion_sd: float
    noise_sd: float
    load_gain: float


class Toy(Bank):
    input_count = 1

    def __init__(self, given):
        member = Member(**given.model_dump(exclude={"fails_above", "fails_below", "load_gain"}))
        horizon = 10 * (given.limit - given.start) / given.rate
        super().__init__(
            [member], limit=given.limit, rising=given.rising, horizon=horizon, parameters=given.plain()
        )
        self.load_gain = given.load_gain

    def update(self, beliefs, measurements, settings=None):
        unloaded = measurements.values - self.load_gain * np.nan_to_num(measurements.inputs)
        return super().update(beliefs, measurements._replace(values=unloaded), settings)


def from_parameters(parameters):
    return Toy(checked(Parameters, parameters))
