"""Which readings of a life are kept: always evenly spaced, and never more than `MOST_POINTS`."""

from lifeleft_filters.core.jit import kernel

MOST_POINTS = 512


@kernel
def stride_at(number: int) -> int:
    """Once a life's updates, counted from 0, have reached `number`, every so-manyth is kept."""
    stride = 1
    while number >= MOST_POINTS * stride:
        stride *= 2
    return stride
