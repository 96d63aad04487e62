"""Wear that grows as a power of age."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("power", __name__)
