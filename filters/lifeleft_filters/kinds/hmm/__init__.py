"""A hidden Markov model of the condition, with a Weibull hazard."""

from lifeleft_filters.core.kind import Kind

KIND = Kind("hmm", __name__, uses_lifetimes=True)
