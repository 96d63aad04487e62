"""From a batch of readings to the updates that the model gets: intake, screening and windows."""

from typing import NamedTuple

import numpy as np

from lifeleft.engine.effective_age import advance
from lifeleft.engine.intake import Admission, Batch, admit
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import Updates, empty_updates, part_of
from lifeleft.engine.screening import screen_frames
from lifeleft.engine.windows import aggregate
from lifeleft_filters.core.arrays import Ints


class Admitted(NamedTuple):
    updates: Updates
    counts: Ints  # of each `Admission`, and in a second row the index of an example
    marked: bool  # some update is held back, or calls for a rebuild


def admit_batch(state: MonitorState, batch: Batch) -> Admitted:
    spec, devices = state.spec, state.devices()
    frames = empty_updates(2 * len(batch.rows) + 1, len(spec.basis.inputs))
    counts = np.zeros((2, len(Admission)), np.int64)
    frames = part_of(frames, slice(admit(spec.kernel_config, devices, batch, frames, counts, spec.stresses)))
    observed, ignored = spec.model.observe(frames.values)
    if ignored is not None:
        frames.records["ignored"] = ignored
    if spec.model.stress_fields:
        advance(spec.kernel_config, devices, frames, observed)
    marked = screen_frames(spec.kernel_config, devices, frames, observed) > 0
    if not spec.config.every:
        return Admitted(frames, counts, marked)
    updates = empty_updates(2 * len(frames.rows), len(spec.basis.inputs))
    count = aggregate(spec.kernel_config, devices, frames, updates)
    return Admitted(part_of(updates, slice(count)), counts, marked)
