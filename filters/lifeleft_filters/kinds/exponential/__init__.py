"""The logarithm of the signal is a straight line in age."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("exponential", __name__, needs_history=False, limit_takes_offset=True)
