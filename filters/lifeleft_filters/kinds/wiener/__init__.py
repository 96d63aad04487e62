"""A Wiener process whose drift differs from unit to unit."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("wiener", __name__, uses_lifetimes=True)
