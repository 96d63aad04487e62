"""Kind `trend` takes nothing from a history but the limit, and that only if none is given."""

import numpy as np

from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import age_correlations, single
from lifeleft_filters.kinds.fitting.fitter import Fit
from lifeleft_filters.kinds.trend import KIND


def fit(history: History | None, options: FitOptions) -> Fit:
    limit, rising = options.limit, options.rising
    notes = ["each device is learnt from its own readings"]
    if history is not None:
        notes = ['kind "trend" learns each device from its own readings']
        series = single(history, history.columns[0], history.values[:, 0])
        if limit is None:
            limit = float(np.median(series.values[series.starts[1:] - 1, 0][series.failed]))
            rising = bool(age_correlations(series).mean() > 0)
            notes.append(f"the limit, {limit:.4g}, is the median of the readings at failure")
    assert limit is not None
    return KIND.from_limit(limit, bool(rising), options.offset), notes
