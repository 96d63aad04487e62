"""A correction of the life that depends on the stage of life, as the forecast itself sees that stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.document import Part

ANCHORS: Floats = np.array([0.05, 0.5, 0.95])
_STRETCHES = 0.6, 20.0  # beyond these, the outer percentiles would be extrapolated too far


class Stage(Part):
    """Moves of the 5th, 50th and 95th percentiles, in the logarithm of the life left."""

    at: float = Field(ge=0, le=1)  # age / (age + median life left)
    shift: float = Field(0.0, ge=-3, le=3)  # of all three
    widen_below: float = Field(0.0, ge=-3, le=3)
    widen_above: float = Field(0.0, ge=-3, le=3)


class LifeMap(NamedTuple):
    """corrected = new_median · (life / median)^stretch, with a stretch for each side. A row a forecast.

    It only ever rises, so it carries percentiles one way and probabilities the other.
    """

    median: Floats
    new_median: Floats
    below: Floats
    above: Floats

    def corrected(self, lives: Floats) -> Floats:
        stretches = np.where(lives < self.median, self.below, self.above)
        with np.errstate(over="ignore"):
            return np.asarray(self.new_median * (lives / self.median) ** stretches)

    def uncorrected(self, lives: Floats) -> Floats:
        stretches = np.where(lives < self.new_median, self.below, self.above)
        with np.errstate(over="ignore"):
            return np.asarray(self.median * (np.maximum(lives, 0.0) / self.new_median) ** (1 / stretches))


def life_map(stages: Sequence[Stage], ages: Floats, anchors: Floats, errors: Floats | None = None) -> LifeMap:
    """From percentiles at `ANCHORS`. A forecast without a finite median above zero is left as it is.

    Widening adds to the width and does not multiply it, since the error that a filter does not know of is
    no smaller where the filter is surer. The `errors` of extrapolation, a column a side, add in quadrature.
    """
    stages = stages or [Stage(at=0)]
    known = (anchors[:, 1:2] > 0) & (anchors[:, 1:2] < np.inf)
    anchors = np.where(known, anchors, 1.0)
    median, places = anchors[:, 1:2], [stage.at for stage in stages]
    reached = ages[:, None] / (ages[:, None] + median)
    shift, below, above = (
        np.where(known, np.interp(reached, places, moves), 0.0)
        for moves in zip(
            *((stage.shift, stage.widen_below, stage.widen_above) for stage in stages), strict=True
        )
    )
    widths = np.maximum(np.abs(np.log(np.maximum(anchors[:, ::2] / median, 1e-300))), 1e-9)
    stretches = np.clip(1 + np.hstack([below, above]) / widths, *_STRETCHES)
    if errors is not None:
        stretches = np.minimum(np.hypot(stretches, known * errors / widths), _STRETCHES[1])
    return LifeMap(median, median * np.exp(shift), stretches[:, :1], stretches[:, 1:])
