"""The network of kind `trend`: the shipped file on fresh draws from its prior, and the code that makes it."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import special

from lifeleft_filters.core.codes import Status
from lifeleft_filters.kinds.trend import network
from lifeleft_filters.kinds.trend.layout import QUANTILES
from lifeleft_filters.kinds.trend.model import Trend
from lifeleft_filters.kinds.trend.training import calibration, descent, examples, schedule
from lifeleft_filters.kinds.trend.training.draws import Draws
from lifeleft_filters.kinds.trend.training.prior import draw_device
from tests.filters.kinds.fleets import band, follow

UNUSED_SEED = 987_654
MODEL = Trend(1.0, rising=True)


@pytest.fixture(scope="module")
def fresh():
    drawn = examples.draw_examples([UNUSED_SEED], 4000, network.shipped_weights())
    return drawn, network.activations_of(network.shipped_weights(), drawn.features)[-1]


@pytest.mark.slow
def test_each_quantile_holds_its_share_of_fresh_lives_near_the_end_and_far_from_it(fresh):
    drawn, outputs = fresh
    failing = (drawn.lives > 0) & (drawn.lives < network.HORIZON)
    quantiles, lives = descent.quantiles_of(outputs[failing]), np.log(drawn.lives[failing])
    shares, medians = np.array(QUANTILES), quantiles[:, network.MEDIAN]
    for third in np.array_split(np.argsort(medians), 3):
        devices = len(np.unique(drawn.devices[failing][third]))
        errors = (lives[third, None] < quantiles[third]).mean(axis=0) - shares
        assert (abs(errors) < 3.5 * np.sqrt(shares * (1 - shares) / devices)).all(), errors


@pytest.mark.slow
def test_the_chance_of_failing_is_calibrated_for_a_plant(fresh):
    drawn, outputs = fresh
    even, wears = drawn.choices == examples.ANY, np.isfinite(drawn.lives)
    shares = calibration.PLANT_WEARING_SHARE, examples.WEARING_SHARE
    weights = np.where(wears, shares[0] / shares[1], (1 - shares[0]) / (1 - shares[1]))[even]
    chances, fails = special.expit(outputs[even, network.LOG_ODDS]), drawn.lives[even] < network.HORIZON
    bins = np.digitize(chances, [0.02, 0.05, 0.2, 0.8])
    for each in range(5):
        said, seen = (
            np.average(part[bins == each], weights=weights[bins == each]) for part in (chances, fails)
        )
        assert special.logit(seen) == pytest.approx(special.logit(said), abs=0.6)


@pytest.mark.slow
def test_the_whole_filter_covers_fresh_wear_and_seldom_doubts_fresh_health():
    draws, covered = Draws(UNUSED_SEED), []
    for device in (draw_device(draws, wears=True) for _ in range(1000)):
        steps, left = follow(MODEL, *device.record), device.left[device.record.ages.astype(int)]
        rows = np.flatnonzero((steps.statuses == Status.DEGRADING) & (left > 0))
        if len(rows):
            low, _, high = band(MODEL, steps.beliefs[rows]).T
            covered.append(np.mean((low <= left[rows]) & (left[rows] <= high)))
    assert len(covered) > 900
    assert 0.85 <= np.mean(covered) <= 0.97
    healthy = (follow(MODEL, *draw_device(draws, wears=False).record).statuses for _ in range(1000))
    assert (
        np.mean([Status.DEGRADING in statuses for statuses in healthy]) < 2.5 * calibration.FALSE_ALERT_SHARE
    )


@pytest.mark.slow
def test_the_gradient_is_that_of_the_loss():
    random, drawn = np.random.default_rng(0), examples.draw_examples([0], 20, None)
    batch = examples.Examples(*(part.astype(np.float64) for part in drawn))
    weights = random.normal(0, 0.08, network.WEIGHTS)
    gradient = descent.loss_and_gradient(weights, batch)[1]
    for direction in random.normal(0, 1e-8, (5, len(weights))):
        after, before = (
            descent.loss_and_gradient(weights + way * direction, batch)[0].sum() for way in (1, -1)
        )
        assert (after - before) / 2 == pytest.approx(gradient @ direction, rel=1e-3)


@pytest.mark.slow
def test_the_command_makes_the_same_usable_file_from_the_same_seed(tmp_path):
    files = tmp_path / "first.npy", tmp_path / "second.npy"
    for file in files:
        options = file, "800", "160"
        subprocess.run(
            [sys.executable, "-m", schedule.__package__, *options], check=True, capture_output=True
        )
    assert files[0].read_bytes() == files[1].read_bytes()
    ages = np.arange(100.0)
    steps = follow(model := Trend(1.0, True, np.load(files[0])), ages, ages / 110)
    assert 0.5 < model.failure_probability(steps.beliefs[-1:], np.array([[100.0]]))[0, 0] <= 1
