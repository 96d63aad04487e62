"""Wild readings in a history, which a live filter would set aside and a fit should not learn from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.history import History

_WINDOW = 5  # its median ignores two wild readings in a row
_WILD = 8.0  # times the usual change from one reading to the next
_MOST = 0.1  # any more are the signal's own nature


def find_spikes(history: History, levels: Floats) -> Flags:
    """The rows that stand far from both their earlier and their later neighbours."""
    departures = np.zeros(len(levels))
    changes = []
    for device in range(len(history.devices)):
        rows = history.span(device)
        own = levels[rows]
        if len(own) >= _WINDOW:
            # Repeating the ends leaves a steep first or last reading its own median.
            medians = np.median(sliding_window_view(np.pad(own, _WINDOW // 2, "edge"), _WINDOW), axis=1)
            departures[rows] = np.abs(own - medians)
            changes.append(np.abs(np.diff(own)))
    if not changes:
        return np.zeros(len(levels), dtype=np.bool_)
    usual = np.percentile(np.concatenate(changes), 70)
    wild: Flags = departures > _WILD * usual
    return wild & bool(usual > 0 and wild.mean() <= _MOST)
