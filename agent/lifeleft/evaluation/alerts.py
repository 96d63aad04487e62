"""How an alert rule would have done: in time, not at all, or too soon."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.history import History, Lifetimes

TOO_SOON = 2.0
"""An alert is a false alarm if the device then ran for more than this many times the rule's span."""


class AlertScores(NamedTuple):
    """An entry a device."""

    due: Flags  # it failed, and was read late enough for an alert to be expected
    leads: Floats  # how long before failure the alert began that still fired; NaN if none did
    false_alarms: Flags

    @property
    def missed(self) -> Flags:
        return self.due & np.isnan(self.leads)


def score_alerts(history: History, lives: Lifetimes, firing: Flags, within: float) -> AlertScores:
    count = len(history.devices)
    scores = AlertScores(np.zeros(count, np.bool_), np.full(count, np.nan), np.zeros(count, np.bool_))
    for device, (life, failed) in enumerate(zip(lives.ages, lives.failed, strict=True)):
        ages = history.ages[history.span(device)]
        # An alert at the reading that shows the failure is no warning.
        active = firing[history.span(device)][ages < life]
        if not len(active):
            continue
        lead_times = life - ages[np.flatnonzero(np.diff(active.astype(np.int8), prepend=0) > 0)]
        scores.false_alarms[device] = (lead_times > TOO_SOON * within).any()
        scores.due[device] = failed and life - ages[-1] <= within
        if scores.due[device] and active[-1]:
            scores.leads[device] = lead_times[-1]
    return scores
