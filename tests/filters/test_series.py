import numpy as np
import pytest

from lifeleft_filters.data.series import despiked, spikes
from lifeleft_sim.textbook import Unit
from tests.fixtures.histories import history_of

AGES = np.arange(40.0)


def series_of(*paths):
    return history_of([Unit(AGES, path, AGES[-1]) for path in paths], ["wear"])


@pytest.mark.parametrize("rows", [[20], [20, 21], [0], [39]], ids=["one", "a-pair", "first", "last"])
def test_a_spike_is_found_and_replaced_by_a_value_near_the_path(rows):
    path = AGES + 30 * np.isin(AGES, rows)
    series = series_of(path, AGES)
    assert np.flatnonzero(spikes(series)).tolist() == rows
    assert despiked(series) == pytest.approx(np.tile(AGES, 2), abs=3)


def test_a_lasting_step_and_the_change_of_device_are_no_spikes():
    series = series_of(AGES + 30 * (AGES > 20), AGES + 500)
    assert not spikes(series).any()
    assert (despiked(series) == series.values[:, 0]).all()


def test_a_small_spike_is_replaced_but_not_dropped():
    series = series_of(AGES + 7 * (AGES == 20))
    assert not spikes(series).any()
    assert despiked(series)[20] == 21
