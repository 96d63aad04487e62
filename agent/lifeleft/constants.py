"""Numbers that the quick commands share with layers that are slow to import."""

GREATEST_AGE = 1e30  # beyond any count of anything, and far from overflow
FEWEST_FAILURES = 3  # to learn a model from
