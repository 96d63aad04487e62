import numpy as np
import pytest
from scipy import special

from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.model import Model
from lifeleft_filters.selection.calibrate import calibrate
from lifeleft_filters.selection.cross_validation import FoldScores

BAND = np.array([0.05, 0.5, 0.95])


def model_and_beliefs(calibration=None):
    parameters = {"fails_above": 10, "rate": 0.1, "rate_sd": 0.02, "diffusion_sd": 0.1, "noise_sd": 0.2}
    document = {"version": 1, "kind": "power", "signals": ["wear"], "parameters": parameters}
    model = Model.from_document(document | {"calibration": calibration and calibration | {"horizon": 1000}})
    ages = np.arange(1.0, 120)
    beliefs = model.update(
        model.prior()[None], np.zeros(len(ages), np.int64), ages, 0.1 * ages[:, None]
    ).beliefs
    return model, np.array([beliefs[10], beliefs[80], beliefs[-1], model.prior()])


def test_percentiles_probabilities_and_the_mean_agree():
    model, beliefs = model_and_beliefs({"shift": -0.3, "stretch": 1.6})
    lives = model.forecast(beliefs[:2], BAND).percentiles
    assert model.failure_probability(beliefs[:2], lives) == pytest.approx(np.tile(BAND, (2, 1)), abs=1e-3)
    for horizon in (None, 80.0, 15.0):
        grid = np.linspace(0, horizon or 1000, 4001)
        area = np.trapezoid(1 - model.failure_probability(beliefs[:2], np.tile(grid, (2, 1))), grid)
        assert model.forecast(beliefs[:2], BAND, horizon).means == pytest.approx(area, rel=3e-3)


def test_a_stretch_widens_about_the_median_and_keeps_stored_beliefs():
    (plain, beliefs), (wide, _) = model_and_beliefs(), model_and_beliefs({"stretch": 1.5})
    before, after = (each.forecast(beliefs[:1], BAND).percentiles[0] for each in (plain, wide))
    assert np.sign(np.round(after - before, 1)).tolist() == [-1, 0, 1]
    assert wide.fingerprint == plain.fingerprint
    assert Model.from_document(wide.to_document()).calibration == wide.calibration


def test_failed_and_learning_devices_are_left_as_they_are():
    model, beliefs = model_and_beliefs({"shift": 0.5, "stretch": 2})
    np.testing.assert_equal(model.forecast(beliefs[2:], BAND).means, [0, np.nan])
    np.testing.assert_equal(model.failure_probability(beliefs[2:], np.ones((2, 1))), [[1], [np.nan]])
    assert model.forecast(beliefs[:0], BAND).means.shape == (0,)


def found(shift, stretch, devices=2000, running=0):
    scores = special.ndtri((np.arange(devices) + 0.5) / devices)
    fold_scores = FoldScores(np.arange(devices), np.ones(devices), special.ndtr(shift + stretch * scores))
    return calibrate(
        fold_scores, Lifetimes(np.ones(devices + running), np.arange(devices + running) < devices), 9.0
    )


@pytest.mark.parametrize(("shift", "stretch"), [(0.4, 1.8), (-0.5, 0.7)])
def test_it_recovers_a_known_miscalibration(shift, stretch):
    calibration = found(shift, stretch)
    assert (calibration.shift, calibration.stretch) == pytest.approx((shift, stretch), abs=0.02)


def test_honest_forecasts_are_left_alone_and_thin_evidence_only_widens():
    assert found(0, 1) is None
    assert found(0, 0.6, devices=5).stretch > 0.9
    assert found(0, 2, devices=5).stretch > 1.5
    assert found(-0.5, 1.5, running=2000).shift == 0
