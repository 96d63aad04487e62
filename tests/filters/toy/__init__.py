"""A kind that lifeleft does not have: steady wear, read by a sensor that also responds to the load."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("toy", __name__, takes_inputs=True)
