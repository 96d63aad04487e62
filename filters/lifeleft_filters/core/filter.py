"""What every model kind offers. A belief is one row of floats, and it holds its own age."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from lifeleft_filters.core.arrays import Codes, Floats, Ints


class Steps(NamedTuple):
    """What an update did, a row a reading."""

    beliefs: Floats  # the device's belief just after the reading; any method below takes these
    outcomes: Codes
    statuses: Codes
    observed: Floats  # the reading on the scale of the limit: the signal, or the fused index
    innovations: Floats  # the prediction error in standard deviations; about N(0, 1) while the model holds


class Health(NamedTuple):
    """Where each device stands now."""

    statuses: Codes
    levels: Floats  # the believed true signal, on the scale of the limit; NaN before any reading


class Forecast(NamedTuple):
    """Remaining life, a row a belief: NaN while learning, 0 once failed, infinite beyond the horizon."""

    percentiles: Floats
    means: Floats  # of the life cut at the horizon


class Filter(Protocol):
    """A recursive filter over one signal. Only `update` changes a belief."""

    @property
    def width(self) -> int:
        """The number of floats in a belief."""

    @property
    def limit(self) -> float | None:
        """The level that means failure, for the kinds that have one."""

    @property
    def rising(self) -> bool:
        """Whether wear raises the signal."""

    @property
    def domain(self) -> str:
        """Why a reading would be `OUT_OF_DOMAIN`, as a clause: "it is at or below the offset 0.1"."""

    def prior(self) -> Floats:
        """The belief about a device that has sent nothing."""

    def update(self, beliefs: Floats, rows: Ints, ages: Floats, values: Floats, doubts: Floats) -> Steps:
        """Take reading `i` into `beliefs[rows[i]]`, in order and in one compiled call.

        A device's ages never fall, but may repeat, and may start anywhere from 0 up. `doubts` is
        variance to add to the sensor's own, as when a fused index lacks a sensor.
        """

    def health(self, beliefs: Floats) -> Health:
        """The status and level of each belief."""

    def failure_probability(self, beliefs: Floats, within: Floats) -> Floats:
        """The chance that belief `i` fails within `within[i, j]`: 1 once failed, NaN while learning."""

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
    ) -> Forecast:
        """Life percentiles at ascending `probabilities`, and the mean.

        `horizon=None` takes the model's own. `warm` holds a guess for each percentile, such as the last
        one less the age since, or NaN. It changes the cost and never the answer. The mean costs more
        than the percentiles; with `mean=False` it may be left NaN.
        """

    def prediction_band(self, belief: Floats, ahead: Floats) -> Floats | None:
        """The level's 5th, 50th and 95th percentiles `ahead` of now, in three rows; None without a level."""

    def details(self, beliefs: Floats) -> dict[str, Floats]:
        """What else the kind publishes, a row a belief, such as `state_probabilities`."""

    def parameters(self) -> dict[str, Any]:
        """The kind's part of a model file, as plain JSON values."""


@runtime_checkable
class SideReader(Protocol):
    """A filter that also learns from a fusion's side indices."""

    side_count: int

    def update_with_sides(
        self, beliefs: Floats, rows: Ints, ages: Floats, values: Floats, doubts: Floats
    ) -> Steps:
        """As `Filter.update`, but `values` and `doubts` have a further column for each side index."""


def update_signal(filter_: Filter, beliefs: Floats, rows: Ints, ages: Floats, values: Floats) -> Steps:
    """Update with the first column of `values` as the signal, and nothing beside it."""
    return filter_.update(beliefs, rows, ages, values[:, 0].copy(), np.zeros(len(rows)))
