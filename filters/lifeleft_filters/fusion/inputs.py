"""A history that is ready for fitting, and the signal or health index that a filter sees of it."""

from dataclasses import dataclass, field, replace

import numpy as np

from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import option
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.series import single
from lifeleft_filters.fusion.index import Fusion
from lifeleft_filters.fusion.index_fit import FusionSettings, Sensors, fit_index


@dataclass(frozen=True)
class Inputs:
    """The usable rows and those that log a failure, with a column for each signal and then each condition."""

    history: History
    signals: tuple[str, ...]
    conditions: tuple[str, ...]
    lives: Lifetimes
    correction: Fusion | None = None  # takes the conditions out of a single signal
    sensors: Sensors | None = None  # where there are several signals
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def fusion(self, training: Ints, settings: FusionSettings) -> Fusion | None:
        """Its weights are learnt from the `training` devices alone."""
        if self.sensors is None:
            return self.correction
        failed = training[self.lives.failed[training]]
        if not len(failed):
            raise ModelError(
                f"several signals can be fused only if a device failed; mark those with {option('failed')}"
            )
        part = fit_index(self.sensors, failed, self.lives.ages[failed], settings)
        return Fusion(part, len(self.signals), len(self.conditions))

    def signal(self) -> History:
        """The readings of the first signal, corrected for the conditions if it is the only one."""
        values = (
            self.correction.apply(self.history.values).indices if self.correction else self.history.values
        )
        return single(self.history, self.signals[0], values[:, 0])

    def indexed(self, fusion: Fusion | None, devices: Ints, with_inputs: bool = False) -> History:
        """What a filter is fitted to: the signal or health index, any auxiliary indices, and any inputs."""
        history = self.history.subset(devices)
        if fusion is None:
            return history
        name = self.signals[0] if self.sensors is None else "the health index"
        inputs = self.conditions if with_inputs else ()
        names = (name, *(f"auxiliary {at + 1}" for at in range(fusion.auxiliary_count)), *inputs)
        values = np.column_stack([fusion.apply(history.values).indices, history.pick(inputs)])
        return replace(history, columns=names, values=values)
