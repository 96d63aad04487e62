"""Learns the life left directly from each device's level and recent slopes."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("regression", __name__, rests_on="how long earlier devices lasted from such a level and slope")
