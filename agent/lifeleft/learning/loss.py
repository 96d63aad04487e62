"""How badly a model would have forecast one life."""

import numpy as np

from lifeleft.engine.rebuild import readings_of
from lifeleft.engine.spec import PROBABILITIES, MonitorSpec
from lifeleft.learning.lives import Life
from lifeleft_filters.data.history import History
from lifeleft_filters.data.replay import replay
from lifeleft_filters.model import Model

_STAGES = np.array([0.3, 0.5, 0.7, 0.9])
_SHORTEST, _LONGEST = 0.002, 20.0  # times the age


def loss(spec: MonitorSpec, model: Model, life: Life) -> float:
    """Twice the mean pinball loss of the three percentiles, on the logarithm of the life left.

    No forecast counts as the longest, so it costs much. A life that has not failed is only known to be at
    least so long, and charges only the percentiles that are shorter.
    """
    # As many readings as the agent would give it, where the fit saw only the kept ones.
    ages, _, values = readings_of(spec, life.points)
    starts = np.array([0, len(ages)])
    history = History((life.name,), starts, np.array(ages), spec.basis.inputs, np.array(values, order="C"))
    moments = ages[0] + _STAGES * (life.end - ages[0])
    rows, of_stage = np.unique(history.rows_at(0, moments), return_inverse=True)
    beliefs = replay(model.prior(), model.update, history, rows).beliefs
    said = model.forecast(beliefs, PROBABILITIES, spec.horizon, None, False).percentiles[of_stage]
    lives = np.column_stack([life.end - ages[rows][of_stage], np.where(np.isnan(said), np.inf, said)])
    logs = np.log(np.clip(lives / moments[:, None], _SHORTEST, _LONGEST))
    errors = logs[:, :1] - logs[:, 1:]
    errors = errors if life.failed else np.maximum(errors, 0.0)
    return float(2 * np.mean(errors * (PROBABILITIES - (errors < 0))))
