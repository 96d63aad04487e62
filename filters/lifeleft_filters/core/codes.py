"""The small integers that kernels report. They are stored in state files, so a value never changes."""

from enum import IntEnum


class Status(IntEnum):
    """What a belief says of its device. The published word is the name in lower case."""

    LEARNING = 0
    STEADY = 1
    DEGRADING = 2
    FAILED = 3


class Outcome(IntEnum):
    """What became of one reading. From `FIRST_REJECTED` on, it was rejected and left the belief as it was."""

    USED = 0
    OUTLIER = 1  # a spike or a drop-out, which moved nothing
    STEP = 2  # confirmed a lasting change of level, which the belief then followed
    RECOVERY = 3  # a step far toward health: likely maintenance
    OUT_OF_DOMAIN = 8  # at or below a logarithmic model's offset, or not one of the known grades
    UNKNOWN_CONDITION = 9  # an operating condition that training never saw
    MODEL_ERROR = 10  # a plug-in failed on it; the belief keeps its state, but gives no forecast


FIRST_REJECTED = 8
