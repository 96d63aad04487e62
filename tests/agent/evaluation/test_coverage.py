from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from lifeleft.evaluation.findings import _coverage
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.scoring.coverage import Coverage
from lifeleft_filters.scoring.scores import FRACTIONS, PROBABILITIES, resampled


@pytest.mark.parametrize(("held", "devices"), [(0, 5), (5, 5), (43, 60), (1, 1)])
def test_the_sampling_error_is_that_of_scipy(held, devices):
    exact = stats.binomtest(held, devices).proportion_ci()
    assert Coverage(held / devices, devices).bounds == pytest.approx(tuple(exact))


@pytest.mark.parametrize(
    ("held", "devices", "headline"),
    [
        ((57, 58, 57, 43), 60, "The intervals are too narrow at 90% of life"),
        ((54, 55, 53, 52), 60, "The intervals hold"),
        ((4, 4, 4, 4), 4, "Too few failures to confirm the intervals"),
        ((12, 12, 11, 9), 12, "Too few failures to confirm the intervals"),
        ((4, 4, 1, 0), 4, "The intervals are too narrow at 70 and 90% of life"),
        ((60, 60, 60, 60), 60, "The intervals are wider than needed"),
    ],
)
def test_intervals_are_said_to_hold_only_if_every_stage_shows_it(held, devices, headline):
    stages = {
        f"{at:g}": {"coverage": count / devices, "devices": devices}
        for at, count in zip(FRACTIONS, held, strict=True)
    }
    overall = {"coverage": np.mean(held) / devices, "answered": 4 * devices}
    summary = SimpleNamespace(model=SimpleNamespace(overall=overall, by_fraction=stages))
    assert _coverage(summary).headline == headline


def test_the_bootstrap_counts_devices_and_not_forecasts():
    def draws(repeats):
        means = np.repeat(100 + errors, repeats)
        forecast = Forecast(means[:, None] + 0 * PROBABILITIES, means)
        return resampled(forecast, np.full(len(means), 100.0), np.repeat(np.arange(400), repeats), None)[
            "rmse"
        ]

    errors = np.random.default_rng(0).normal(0, 10, 400)
    assert draws(1).std() == pytest.approx(10 / np.sqrt(2 * 400), rel=0.2)
    assert draws(4) == pytest.approx(draws(1))
