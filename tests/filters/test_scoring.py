import numpy as np
import pytest
from scipy import stats

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import lasting_crossing, true_lives
from lifeleft_filters.scoring import scores as scoring
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_filters.scoring.folds import split_devices
from lifeleft_filters.scoring.scores import PROBABILITIES


def history_of(*paths, failed=None):
    return History(
        tuple(f"unit-{index}" for index in range(len(paths))),
        np.cumsum([0, *map(len, paths)]),
        np.concatenate([np.arange(len(path), dtype=float) for path in paths]),
        ("wear",),
        np.concatenate(paths).astype(float)[:, None],
        None if failed is None else np.array(failed),
    )


@pytest.mark.parametrize(
    ("excess", "expected"),
    [
        ([-3, -2, -1, 1, 2], 2.5),
        ([-3, 5, -2, -2, -1, 1, 2], 4.5),  # a lone spike
        ([-3, -1, 1, 2, -1, 3, 4], 1.5),  # a lone return
        ([-3, -2, 0], 2.0),  # the test was stopped at the limit
        ([-1, np.nan, 1, 1], 1.0),
        ([-1] + [1] * 6 + [-9] * 30, 0.5),  # repaired after failing
        ([1, 2], 0.0),
        ([-3, 5, -2, -1], None),
        ([np.nan], None),
    ],
)
def test_a_crossing_counts_only_if_it_lasts(excess, expected):
    assert lasting_crossing(np.arange(len(excess), dtype=float), np.array(excess, dtype=float)) == expected


def test_a_life_ends_at_the_crossing_or_at_a_flagged_last_row():
    history = history_of([9, 7, 3, 1], [9, 8, 7], [9, 8], failed=[False, True, False])
    lives = true_lives(history, "wear", 5.0, rising=False)
    assert lives.ages.tolist() == [1.5, 2, 1]
    assert lives.failed.tolist() == [True, True, False]
    assert not true_lives(history_of([1, 2])).failed.any()


def test_checkpoints_never_look_past_their_moment_and_skip_running_devices():
    history = history_of(np.zeros(5), np.zeros(16), failed=[False, True])
    at = scoring.checkpoints(history, true_lives(history))
    assert history.ages[at.rows].tolist() == [4, 7, 10, 13]
    assert at.truths.tolist() == [11, 8, 5, 2]
    assert at.devices.tolist() == [1] * 4


def test_folds_hold_out_every_device_once_and_share_the_failures():
    lives = Lifetimes(np.arange(20.0), np.arange(20) % 4 == 0)
    folds = [fold.held_out for fold in split_devices(lives, 5)]
    assert sorted(np.concatenate(folds)) == list(range(20))
    assert [lives.failed[fold].sum() for fold in folds] == [1] * 5
    assert len(split_devices(Lifetimes(np.ones(3), np.ones(3, bool)), 5)) == 3


def test_a_baseline_knows_the_training_lives_and_earlier_ones_but_no_held_out_life():
    lives = Lifetimes(np.array([100.0, 50.0]), np.array([True, False]))
    first, second = split_devices(lives, 2)
    assert (first.training.tolist(), first.held_out.tolist(), first.age_only) == ([1], [0], None)
    assert second.age_only == fit_age_only(lives.subset(np.array([0])))
    earlier = Lifetimes(np.array([900.0, 1000.0]), np.ones(2, bool))
    assert np.exp(split_devices(lives, 2, earlier)[0].age_only.centre) == pytest.approx(950, rel=0.05)


def test_a_calibrated_normal_forecast_gets_its_known_scores():
    truths = np.random.default_rng(0).normal(100, 10, 20_000)
    percentiles = np.tile(stats.norm.ppf(PROBABILITIES, 100, 10), (len(truths), 1))
    scores = scoring.score(Forecast(percentiles, np.full(len(truths), 100.0)), truths)
    assert scores.crps == pytest.approx(10 / np.sqrt(np.pi), rel=0.03)
    assert scores.rmse == pytest.approx(10, rel=0.02)
    assert scores.coverage == pytest.approx(0.9, abs=0.01)
    assert scores.width == pytest.approx(32.9, abs=0.01)
    assert scoring.reliability(percentiles, truths) == pytest.approx(PROBABILITIES, abs=0.01)


def test_withheld_forecasts_are_counted_and_endless_ones_are_cut():
    percentiles = np.repeat([[np.nan], [np.inf], [60.0]], len(PROBABILITIES), axis=1)
    scores = scoring.score(Forecast(percentiles, np.array([np.nan, 125, 60])), np.array([9.0, 200, 50]), 125)
    assert (scores.answered, scores.unanswered) == (2, 1)
    assert scores.crps == pytest.approx(5)
    assert scores.phm08 == pytest.approx(np.e - 1)
    assert scores.alpha_lambda == 1


def test_phm08_charges_more_for_late_than_early():
    assert scoring.phm08(np.array([10.0])) == pytest.approx(scoring.phm08(np.array([-13.0])))


def test_the_prognostic_horizon_starts_after_the_last_miss():
    ages = np.arange(0.0, 100, 10)
    medians = 100 - ages + np.array([np.nan, 0, 0, 30, 5, -5, 0, 0, 0, 0])
    assert scoring.prognostic_horizon(ages, medians, 100) == 60
    assert scoring.prognostic_horizon(ages, medians + 50, 100) == 0


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_age_alone_recovers_a_weibull_life_from_censored_ages(scale):
    random = np.random.default_rng(1)
    lives, stops = random.weibull(3, 3000) * scale, random.uniform(0, 2, 3000) * scale
    fit = fit_age_only(Lifetimes(np.minimum(lives, stops), lives <= stops))
    assert fit.weibull
    left = fit.forecast(np.array([0, 0.8 * scale]), np.array([0.5])).percentiles[:, 0] / scale
    assert left == pytest.approx([np.log(2) ** (1 / 3), (0.8**3 + np.log(2)) ** (1 / 3) - 0.8], rel=0.05)


def test_age_alone_needs_a_failure_and_is_unsure_after_one():
    with pytest.raises(ModelError, match="no device failed"):
        fit_age_only(Lifetimes(np.ones(3), np.zeros(3, bool)))
    fit = fit_age_only(Lifetimes(np.array([100.0]), np.array([True])))
    low, high = fit.forecast(np.zeros(1), np.array([0.05, 0.95])).percentiles[0]
    assert low < 80
    assert high > 120
