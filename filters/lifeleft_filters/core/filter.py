"""What every model kind offers. A belief is one row of floats, and it holds its own age."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.arrays import Codes, Floats, Ints

DEVICE_SETTINGS = np.array((np.nan,), dtype=[("limit", np.float64)])
"""The record of a device with no settings of its own: `np.full(count, DEVICE_SETTINGS)` makes a table.

`limit` is in the units of `Filter.limit`, and NaN means the model's own.
"""
Settings = NDArray[np.void] | None  # a record for each row of `beliefs`; None if all are blank
Setting = np.void | None  # one of those records
_NO_LIMITS = np.empty(0)
_CODE = np.dtype(np.int8)  # numpy would look this up again for each array


class Measurements(NamedTuple):
    """A row a reading. A device's ages never fall, but may repeat, and may start anywhere from 0 up."""

    rows: Ints  # the row of `beliefs` that each reading belongs to
    ages: Floats
    values: Floats  # a column for the signal or health index, then one for each auxiliary index
    added_variances: Floats  # of each value, beyond the sensor's noise, as when a fused index lacks a sensor
    inputs: Floats  # a column for each input, such as load; NaN where one is missing


class Steps(NamedTuple):
    """What an update did, a row a reading."""

    beliefs: Floats  # the device's belief just after the reading; any method below takes these
    outcomes: Codes
    statuses: Codes
    observed: Floats  # the reading on the scale of the limit: the signal, or the fused index
    innovations: Floats  # normalised, so in standard deviations; about N(0, 1) while the model holds


class Health(NamedTuple):
    """Where each device stands now."""

    statuses: Codes
    levels: Floats  # the estimated true signal, on the scale of the limit; NaN before any reading


class Forecast(NamedTuple):
    """Remaining life, a row a belief: NaN while learning, 0 once failed, infinite beyond the horizon."""

    percentiles: Floats
    means: Floats  # of the life cut at the horizon


class Forecasts(Protocol):
    """The two methods of a `Filter` that a calibration calls, and may call several times for one answer."""

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats: ...

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast: ...


class Filter(Protocol):
    """A recursive filter over one signal. Only `update` changes a belief. A subclass gets the defaults."""

    width: int  # the number of floats in a belief
    limit: float | None  # the level that means failure, for the kinds that have one
    rising: bool  # whether wear raises the signal
    domain: str = "it is too large to be a measurement"  # why a reading would be `OUT_OF_DOMAIN`
    auxiliary_count: int = 0  # how many auxiliary indices it takes
    input_count: int = 0
    version: str | None = None  # of a plug-in's package, since another version may mean another belief
    last_fault: str = "its plug-in failed"  # why a reading was a `MODEL_ERROR`

    def prior(self) -> Floats:
        """The belief about a device that has sent nothing."""

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        """Take reading `i` into `beliefs[rows[i]]`, in order.

        This decides the status, so a changed limit moves it at the device's next reading.
        """

    def health(self, beliefs: Floats, settings: Settings = None) -> Health:
        """The status and level of each belief."""

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        """The probability that belief `i` fails within `within[i, j]`: 1 once failed, NaN while learning."""

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        """Life percentiles at ascending `probabilities`, and the mean.

        `horizon=None` takes the model's own. `warm` holds a guess for each percentile, such as the last
        one less the age since, or NaN. It changes the cost and never the answer. The mean costs more
        than the percentiles; with `mean=False` it may be left NaN.
        """

    def prediction_band(self, belief: Floats, ahead: Floats, settings: Setting = None) -> Floats | None:
        """The level's 5th, 50th and 95th percentiles `ahead` of now, in three rows; None without a level."""
        return None

    def prepared(self, beliefs: Floats, settings: Settings = None) -> Forecasts:
        """Answers for these same beliefs and settings only. A kind may do the work that they share here."""
        return self

    def extrapolation(self, beliefs: Floats, settings: Settings = None) -> Floats:
        """How far each device is outside the history, by the kind's own measure, in the logarithm of life."""
        return np.zeros(len(beliefs))

    def converted(self, former: Floats) -> Floats | None:
        """A belief of another width, which an earlier version stored. None to rebuild it from readings."""
        return None

    def details(self, beliefs: Floats) -> dict[str, Floats]:
        """What else the kind publishes, a row a belief, such as `state_probabilities`."""
        return {}

    def parameters(self) -> dict[str, Any]:
        """The kind's part of a model file, as plain JSON values."""


def update_signal(
    filter_: Filter, beliefs: Floats, rows: Ints, ages: Floats, values: Floats, settings: Settings = None
) -> Steps:
    """Update with the first column of `values` as the signal, and the next ones as the filter's inputs."""
    if values.shape[1] == 1:
        signal, inputs = np.ascontiguousarray(values), np.empty((len(values), 0))
    else:
        signal, inputs = values[:, :1].copy(), values[:, 1 : 1 + filter_.input_count].copy()
    return filter_.update(beliefs, Measurements(rows, ages, signal, np.zeros(signal.shape), inputs), settings)


def blank_steps(measurements: Measurements, width: int) -> Steps:
    """The arrays in which an update reports on each reading. Only `observed` is filled in."""
    count, observed = len(measurements.rows), measurements.values[:, 0].copy()
    outcomes, statuses = np.empty(count, _CODE), np.empty(count, _CODE)
    return Steps(np.empty((count, width)), outcomes, statuses, observed, np.empty(count))


def device_limits(settings: Settings, rows: Ints | slice) -> Floats:
    """The limits of these rows, for a kernel. Empty without settings, which then cost nothing."""
    return _NO_LIMITS if settings is None else np.array(settings["limit"][rows], np.float64)
