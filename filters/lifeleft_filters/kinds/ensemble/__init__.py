"""A weighted average of the forecasts of other kinds, and of age alone."""

from lifeleft_filters.core.kind import Kind

KIND = Kind(
    "ensemble", __name__, rests_on="a weighted average of several models, which were fitted to a history"
)
