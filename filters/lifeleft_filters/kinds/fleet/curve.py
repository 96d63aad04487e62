"""A change of scale for the signal, under which a usual device wears at a steady pace."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats


class Curve(NamedTuple):
    """Straight between its knots, and straight on beyond them. Both columns rise."""

    signals: Floats
    wears: Floats

    def wear(self, signals: Floats) -> tuple[Floats, Floats]:
        """The signals on the new scale, and the slope there."""
        piece = np.searchsorted(self.signals[1:-1], signals)
        slopes = (np.diff(self.wears) / np.diff(self.signals))[piece]
        with np.errstate(over="ignore"):
            return self.wears[piece] + slopes * (signals - self.signals[piece]), slopes

    def signal(self, wears: Floats) -> Floats:
        return Curve(self.wears, self.signals).wear(wears)[0]
