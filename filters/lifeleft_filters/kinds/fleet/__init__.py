"""A bank of Kalman filters whose priors come from earlier devices."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("fleet", __name__)
