import numpy as np
import pytest
from scipy import special

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.model import Model
from lifeleft_filters.selection.calibrate import calibrate, held_when_calibrated
from lifeleft_filters.selection.cross_validation import FoldScores
from lifeleft_filters.stages import life_map

BAND = np.array([0.05, 0.5, 0.95])
STAGES = [
    {"at": 0.2, "shift": 0.1, "widen_below": -0.05, "widen_above": 0.3},
    {"at": 0.8, "shift": -0.2, "widen_below": 0.4, "widen_above": 0.1},
]
CALIBRATIONS = [{"shift": -0.3, "stretch": 1.6}, {"stages": STAGES}, {"stretch": 1.3, "stages": STAGES}]


def model_and_beliefs(calibration=None):
    parameters = {"fails_above": 10, "rate": 0.1, "rate_sd": 0.02, "diffusion_sd": 0.1, "noise_sd": 0.2}
    document = {"version": 1, "kind": "power", "signals": ["wear"], "parameters": parameters}
    model = Model.from_document(document | {"calibration": calibration and calibration | {"horizon": 1000}})
    ages = np.arange(1.0, 120)
    beliefs = model.update(
        model.prior()[None], np.zeros(len(ages), np.int64), ages, 0.1 * ages[:, None]
    ).beliefs
    return model, np.array([beliefs[10], beliefs[80], beliefs[-1], model.prior()])


@pytest.mark.parametrize("calibration", CALIBRATIONS)
def test_percentiles_probabilities_and_the_mean_agree(calibration):
    model, beliefs = model_and_beliefs(calibration)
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


@pytest.mark.parametrize("calibration", [{"shift": 0.5, "stretch": 2}, {"stages": STAGES, "longest_life": 9}])
def test_failed_and_learning_devices_are_left_as_they_are(calibration):
    model, beliefs = model_and_beliefs(calibration)
    np.testing.assert_equal(model.forecast(beliefs[2:], BAND).means, [0, np.nan])
    np.testing.assert_equal(model.failure_probability(beliefs[2:], np.ones((2, 1))), [[1], [np.nan]])
    assert model.forecast(beliefs[:0], BAND).means.shape == (0,)


def test_a_stage_moves_three_percentiles_by_what_it_says():
    (plain, beliefs), (staged, _) = model_and_beliefs(), model_and_beliefs({"stages": STAGES})
    before, after = (each.forecast(beliefs[:2], BAND).percentiles for each in (plain, staged))
    assert np.log(after / before) == pytest.approx(np.array([[0.15, 0.1, 0.4], [-0.6, -0.2, -0.1]]), abs=1e-3)
    assert staged.fingerprint == plain.fingerprint
    assert Model.from_document(staged.to_document()).calibration == staged.calibration


def test_a_horizon_cuts_the_percentiles_and_changes_nothing_else():
    model, beliefs = model_and_beliefs({"stages": STAGES})
    whole = model.forecast(beliefs[1:2], BAND).percentiles[0]
    cut = model.forecast(beliefs[1:2], BAND, 1.01 * whole[1]).percentiles[0]
    assert cut == pytest.approx([*whole[:2], np.inf])


def test_stages_out_of_order_are_refused():
    with pytest.raises(ModelError, match="greater"):
        model_and_beliefs({"stages": STAGES[::-1]})


@pytest.mark.parametrize("longest", [10.0, 300.0])
def test_the_mean_stops_at_the_longest_life_or_twice_the_median(longest):
    wide = {"stages": [{"at": 0.5, "widen_above": 2}]}
    (whole, beliefs), (model, _) = (
        model_and_beliefs(wide),
        model_and_beliefs(wide | {"longest_life": longest}),
    )
    uncut, found = whole.forecast(beliefs[:1], BAND), model.forecast(beliefs[:1], BAND)
    end = max(longest, 2 * uncut.percentiles[0, 1])
    assert found.means == pytest.approx(whole.forecast(beliefs[:1], BAND, end).means, rel=1e-3)
    assert found.means < 0.8 * uncut.means
    assert found.percentiles.tolist() == uncut.percentiles.tolist()


def forecasts(devices, error, running=0, seed=0):
    """Each states an sd of 0.1 in the logarithm of the life left. `error` gives the true one at a stage."""
    random = np.random.default_rng(seed)
    ends, fractions = (
        random.lognormal(5, 0.3, devices),
        np.tile([0.15, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95], devices),
    )
    owners = np.repeat(np.arange(devices), 7)
    ages, truths = fractions * ends[owners], (1 - fractions) * ends[owners]
    medians = truths * np.exp(error(fractions, random.normal(size=len(owners))))
    anchors = medians[:, None] * np.exp(0.1 * special.ndtri(BAND))
    lives = Lifetimes(np.append(ends, np.ones(running)), np.arange(devices + running) < devices)
    ones = np.ones(len(owners))
    return FoldScores(owners, ones, fractions, ages, truths, anchors, np.log(anchors), np.inf * ones), lives


def sure_too_soon(fractions, noise):
    return (0.05 + 0.3 * fractions**2) * noise + 0.15 * fractions


def test_intervals_that_fail_late_in_life_come_to_hold_at_every_stage():
    stages, (new, _) = calibrate(*forecasts(400, sure_too_soon)), forecasts(4000, sure_too_soon, seed=1)
    bands = life_map(stages, new.ages, new.anchors).corrected(new.anchors)
    before, after = ((each[:, 0] <= new.truths) & (new.truths <= each[:, 2]) for each in (new.anchors, bands))
    assert before[new.fractions == 0.9].mean() < 0.5
    assert [after[new.fractions == at].mean() for at in (0.3, 0.5, 0.7, 0.9)] == pytest.approx(
        [0.9] * 4, abs=0.05
    )


def moves(*arguments, **more):
    stages = calibrate(*forecasts(*arguments, **more))
    return np.array([(stage.shift, stage.widen_below, stage.widen_above) for stage in stages])


def test_honest_forecasts_barely_move_and_thin_evidence_only_widens():
    assert np.abs(moves(2000, lambda _, noise: 0.1 * noise)[1:-1]).max() < 0.03
    assert moves(5, lambda _, noise: 0.01 * noise).min() > -0.03
    assert moves(5, lambda _, noise: 0.3 * noise)[:, 1:].min() > 0.1
    assert not moves(200, sure_too_soon, running=200)[:, 0].any()


def test_the_reported_coverage_is_not_of_the_devices_that_were_calibrated_on():
    scores, lives = forecasts(5, lambda _, noise: 0.1 * noise)
    scores.anchors[scores.devices == 0] *= 2
    assert not held_when_calibrated(scores, lives)[scores.devices == 0].any()
