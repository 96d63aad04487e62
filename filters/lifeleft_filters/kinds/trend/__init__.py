"""Needs only a limit, and learns the noise and the shape of wear from each device."""

from lifeleft_filters.core.kind import Kind

KIND = Kind(
    "trend",
    __name__,
    needs_history=False,
    uses_history=False,
    rests_on="how simulated machines with such a signal went on, and on no history of yours",
)
