"""The ages and levels that a model's history had, and how far a device is outside them."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.document import Part

NOTABLE_ERROR = 0.15
"""An estimate is flagged where extrapolation adds more than this, in the logarithm of life."""
LARGEST_ERROR = 3.0
_ERROR_PER_EXCESS = 2.0  # a model leans toward the middle of its history, which is further than the edge
_EARLY = 0.02  # of the greatest age; younger devices differ by chance in when they show a level


class HistoryRange(Part):
    """Devices were at each of `levels` no sooner than `earliest`, and no later than `latest`.

    A device that is there sooner or later has a rate of wear, or an age, that the history did not have.
    """

    levels: tuple[float, ...] = Field(min_length=1)  # rising
    earliest: tuple[float, ...]
    latest: tuple[float, ...]
    least_error: float = Field(0.0, ge=0, le=LARGEST_ERROR)  # where too few devices reached the limit

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if not len(self.levels) == len(self.earliest) == len(self.latest):
            raise ValueError("earliest and latest need an age for each of the levels")
        if (np.diff(self.levels) <= 0).any():
            raise ValueError("levels should rise")
        if min(self.earliest) < 0 or min(self.latest) <= 0:
            raise ValueError("earliest should be at least 0, and latest above 0")
        return self

    def beyond(self, ages: Floats, levels: Floats, known: Floats) -> Floats:
        """The logarithm of the factor by which the age is outside, or the level's excess, or else `known`.

        There is a column for each side of the interval. A device that is older than any at its level puts
        only the upper one in doubt, so a healthy machine gets no alert for outliving the history.
        """
        low, high, early = self.levels[0], self.levels[-1], _EARLY * max(self.latest)
        sooner = (np.interp(levels, self.levels, self.earliest) + early) / (ages + early)
        later = (ages + early) / (np.interp(levels, self.levels, self.latest) + early)
        both = np.fmax(np.log(sooner), known)
        if high > low:
            both = np.fmax(both, np.maximum(levels - high, low - levels) / (high - low))
        return np.column_stack([both, np.fmax(both, np.log(later))])

    def errors(self, beyond: Floats) -> Floats:
        """What that adds to each side of a 90% interval, in the logarithm of life."""
        return np.asarray(np.clip(_ERROR_PER_EXCESS * beyond, self.least_error, LARGEST_ERROR))
