"""The table keeps a distribution of any width, scale and mass."""

import math

import numpy as np
import pytest
from scipy import stats

from lifeleft_filters.kinds.plugins.life_table import mean_of, percentiles_of, probabilities_within, tabulate
from tests.filters.twins import twin_of

LEVELS = np.array([0.001, 0.05, 0.5, 0.95, 0.999])
LAWS = [
    stats.lognorm(0.3, scale=100),
    stats.norm(5e5, 5),
    stats.expon(scale=0.01),
    stats.gamma(30, scale=1e7),
]


@pytest.mark.parametrize("in_medians", [10, math.inf])
@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
@twin_of(
    "kinds.plugins.life_table._fill_odds",
    "kinds.plugins.life_table._spread",
    "kinds.plugins.life_table._fill_probabilities",
    "kinds.plugins.life_table._fill_percentiles",
)
def test_a_function_is_kept_to_a_hundredth_of_its_interval(law, in_medians):
    horizon = in_medians * law.median()
    table, width = tabulate(law.cdf, horizon).table, law.ppf(0.95) - law.ppf(0.05)
    assert percentiles_of(table, LEVELS) == pytest.approx(law.ppf(LEVELS), abs=0.01 * width)
    assert probabilities_within(table, law.ppf(LEVELS)) == pytest.approx(LEVELS, abs=0.003)
    assert mean_of(table, horizon) == pytest.approx(law.mean(), rel=0.01)


@pytest.mark.parametrize("earlier", LAWS[:2], ids=["similar", "far-off"])
def test_an_earlier_table_changes_only_the_cost(earlier):
    law = stats.lognorm(0.3, scale=99)
    table = tabulate(law.cdf, 1e6, tabulate(earlier.cdf, 1e6).table).table
    assert percentiles_of(table, LEVELS) == pytest.approx(law.ppf(LEVELS), rel=0.005)


@twin_of("kinds.plugins.life_table._fill_from_samples")
def test_samples_give_their_own_percentiles():
    samples = LAWS[0].rvs(5000, random_state=0)
    found = percentiles_of(tabulate(samples, 1e3).table, LEVELS[1:-1])
    assert found == pytest.approx(np.quantile(samples, LEVELS[1:-1]), rel=0.01)


@pytest.mark.parametrize("as_samples", [False, True])
def test_a_device_may_have_failed_already_or_never_fail(as_samples):
    law = LAWS[0]
    samples = np.concatenate(
        [np.full(200, -1.0), law.ppf((np.arange(480) + 0.5) / 480), np.full(320, np.inf)]
    )
    failed, table = tabulate(samples if as_samples else lambda lives: 0.2 + 0.48 * law.cdf(lives), 1e3)
    assert failed == pytest.approx(0.2)
    assert percentiles_of(table, np.array([0.03, 0.3, 0.7])) == pytest.approx(
        [law.ppf(0.05), 100, np.inf], rel=0.01
    )
    assert probabilities_within(table, np.array([0, 1e3, np.inf])) == pytest.approx([0, 0.6, 0.6], abs=0.005)


@pytest.mark.parametrize(
    "given", [[40.0], [40.0] * 500, lambda lives: lives >= 40], ids=["one", "equal", "step"]
)
def test_a_certain_life_is_kept(given):
    table = tabulate(given, 1e3).table
    assert percentiles_of(table, LEVELS) == pytest.approx(40, rel=1e-4)
    assert probabilities_within(table, np.array([39.9, 40.1])) == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize("given", [[np.inf] * 3, np.zeros_like], ids=["samples", "function"])
def test_a_life_without_end_has_no_percentiles(given):
    table = tabulate(given, 1e3).table
    assert np.isinf(percentiles_of(table, LEVELS)).all()
    assert mean_of(table, 1e3) == pytest.approx(1e3, rel=1e-5)
