"""How an alert rule would have served: in time, not at all, or too soon."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.history import History, Lifetimes

TOO_SOON = 2.0
"""An alert is a false alarm if the device then ran for more than this many times the rule's span."""


class AlertRecord(NamedTuple):
    """An entry a device."""

    due: Flags  # it failed, and was read late enough for an alert to be owed
    leads: Floats  # how long before failure the alert began that still stood; NaN if none did
    false_alarms: Flags

    @property
    def missed(self) -> Flags:
        return self.due & np.isnan(self.leads)


def judge_alerts(history: History, lives: Lifetimes, firing: Flags, within: float) -> AlertRecord:
    count = len(history.devices)
    record = AlertRecord(np.zeros(count, np.bool_), np.full(count, np.nan), np.zeros(count, np.bool_))
    for device, (life, failed) in enumerate(zip(*lives, strict=True)):
        ages = history.ages[history.span(device)]
        # An alert at the reading that shows the failure is no warning.
        standing = firing[history.span(device)][ages < life]
        if not len(standing):
            continue
        notice = life - ages[np.flatnonzero(np.diff(standing.astype(np.int8), prepend=0) > 0)]
        record.false_alarms[device] = (notice > TOO_SOON * within).any()
        record.due[device] = failed and life - ages[-1] <= within
        if record.due[device] and standing[-1]:
            record.leads[device] = notice[-1]
    return record
