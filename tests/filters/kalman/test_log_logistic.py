import numpy as np
import pytest
from scipy import integrate, stats

from lifeleft_filters.kalman.log_logistic import KNOTS, fill_cdf, interpolate, widen
from tests.filters.twins import twin_of

LIVES = np.array([40.0, 100.0, 150.0])
BELOW, ABOVE = (stats.fisk(np.log(19) / abs(np.log(each / 100)), scale=100) for each in LIVES[::2])


@twin_of("kalman.log_logistic.fill_lives", "kalman.log_logistic.fill_cdf")
def test_each_side_is_a_log_logistic_through_its_percentile():
    knots, levels = np.log(LIVES)[None], np.array([0.001, *KNOTS, 0.7, 0.999])
    lives, means = interpolate(knots, levels, 200.0, mean=True)
    assert lives[0, 1:4] == pytest.approx(LIVES)
    assert lives[0, [0, 4, 5]] == pytest.approx([BELOW.ppf(0.001), ABOVE.ppf(0.7), np.inf])
    assert means[0] == pytest.approx(
        integrate.quad(BELOW.sf, 0, 100)[0] + integrate.quad(ABOVE.sf, 100, 200)[0], rel=1e-3
    )
    found = np.empty((1, 3))
    fill_cdf(knots, np.array([[0.0, 70.0, 300.0]]), found)
    assert found[0] == pytest.approx([0, BELOW.cdf(70), ABOVE.cdf(300)])


def test_learning_failed_and_steady_devices_have_their_usual_figures():
    knots, found = np.repeat([[np.nan], [-np.inf], [np.inf]], 3, axis=1), np.empty((3, 1))
    lives, means = interpolate(knots, KNOTS, 200.0, mean=True)
    fill_cdf(knots, np.ones((3, 1)), found)
    assert lives[:, 0] == pytest.approx([np.nan, 0, np.inf], nan_ok=True)
    assert means == pytest.approx([np.nan, 0, 200], nan_ok=True)
    assert found[:, 0] == pytest.approx([np.nan, 1, 0], nan_ok=True)


def test_widening_adds_in_quadrature_and_keeps_the_median():
    knots = np.array([[-3.0, 0.0, 0.0], [1.0, 2.0, 4.0]])
    widen(knots, np.array([[4.0], [0.0]]))
    assert knots.tolist() == [[-5, 0, 4], [1, 2, 4]]
