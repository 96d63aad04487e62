"""Percentiles of a mixture's future level."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.first_passage import span_ahead
from lifeleft_filters.kalman.normal import normal_cdf
from lifeleft_filters.kalman.step import increment_over

BAND_PROBABILITIES = (0.05, 0.5, 0.95)


@kernel
def fill_band(mixture: Records, ahead: Floats, means: Floats, sds: Floats, band: Floats) -> None:
    """Solve Σw·Φ((y − mean)/sd) = p by bisection. `means` and `sds` are scratch, one for each component."""
    for column in range(len(ahead)):
        lowest, highest = math.inf, -math.inf
        for at in range(len(mixture)):
            component = mixture[at]
            increment = increment_over(component.exponent, span_ahead(component, ahead[column])[0])[0]
            variance = component.gap_variance - component.limit_variance
            variance += increment * (2.0 * component.covariance + increment * component.rate_variance)
            variance += component.diffusion * ahead[column] + component.wear_diffusion * increment
            means[at] = component.limit - component.gap + component.rate * increment
            sds[at] = math.sqrt(max(variance, 1e-200))
            lowest, highest = min(lowest, means[at] - 2.0 * sds[at]), max(highest, means[at] + 2.0 * sds[at])
        for row in range(len(BAND_PROBABILITIES)):
            low, high = lowest, highest
            for _ in range(400):
                middle, excess = 0.5 * (low + high), 0.0
                if high - low <= 1e-12 * abs(middle):
                    break
                for at in range(len(mixture)):
                    cdf = normal_cdf((middle - means[at]) / sds[at])
                    excess += mixture[at].weight * (cdf - BAND_PROBABILITIES[row])
                low, high = (middle, high) if excess < 0 else (low, middle)
            band[row, column] = 0.5 * (low + high)
