"""The three cases whose likelihoods Zheng's paper compares."""

from lifeleft_filters.kinds.fitting.drift_likelihood import Case

UNIT_VARIATION = Case("unit variation only", unit_variation=True, sensor_noise=False)
SENSOR_NOISE = Case("sensor noise only", unit_variation=False, sensor_noise=True)
BOTH = Case("both", unit_variation=True, sensor_noise=True)
