import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from lifeleft_filters.conformance.subject import BAND, take
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.regression.fit import fit
from lifeleft_filters.kinds.regression.model import from_parameters
from lifeleft_filters.kinds.regression.ridge import leave_devices_out, solve
from lifeleft_filters.model import Model
from lifeleft_filters.selection.fitting import fit_model
from lifeleft_sim.clogging import Clogging
from lifeleft_sim.textbook import Unit
from tests.filters.twins import twin_of
from tests.fixtures.histories import history_of, scores_on

pytestmark = pytest.mark.filterwarnings("error")

LAW = Clogging()
LIMIT = FitOptions(limit=LAW.limit, rising=True)


def history(units, until=np.inf):
    return history_of(units, ["dp"], until)


def fitted(past, options=LIMIT):
    return Model("regression", fit(past, options)[0], ("dp",))


def to_failure(units):
    return [Unit(each.ages[:-2], each.readings[:-2], each.life) for each in units]


@functools.cache
def clogging():
    return fitted(history(LAW.draw(40)))


@functools.cache
def others():
    return history(to_failure(LAW.draw(80, seed=1)))


@twin_of("kinds.regression.summary.update_summary", "kinds.regression.summary.fill_features")
def test_the_features_are_those_of_weighted_means_over_the_whole_record():
    """A model file holds coefficients of these, so this also pins the bank that they are read from."""
    model, ages = clogging(), np.arange(301.0)

    def signal(age):
        return 50 + 400 * (age / 300) ** 2

    def mean(power):
        return integrate.quad(lambda s: signal(300 * s ** (1 / power)), 0, 1)[0]

    beliefs = take(model, ages, signal(ages)[:, None]).beliefs[-1:]
    (found,), (watched,) = model.filter.features(beliefs)
    margin, levels = model.filter.given.margin, [*map(mean, (0.5, 2, 8, 32)), signal(300)]
    slopes = np.diff(levels) / -np.diff([2 / 3, 1 / 3, 1 / 9, 1 / 33, 0]) / margin
    gap = (LAW.limit - signal(300)) / margin
    assert found == pytest.approx([np.log(300), gap, np.log(gap + 0.03), *np.arcsinh(20 * slopes)], rel=0.02)
    assert watched == 1


@twin_of("kinds.regression.surface.fill_log_lives")
def test_the_forecast_is_the_formula_of_the_model_file():
    model, (unit,) = clogging(), LAW.draw(1, seed=2)
    given, beliefs = (
        model.filter.given,
        take(model, unit.ages, unit.readings[:, None]).beliefs[20:-20:9].copy(),
    )
    features = model.filter.features(beliefs)[0]
    low, high, mean, scale = np.transpose([(f.low, f.high, f.mean, f.scale) for f in given.features])
    held = np.clip(features, low, high)
    points, over = (held - mean) / scale, features - held
    gaussians = np.exp(-0.5 * ((points[:, None] - np.array(given.centres)) ** 2).sum(axis=2))
    design = np.column_stack([np.ones(len(points)), points, gaussians])
    median = features[:, 0] + design @ given.log_median + over[:, 2] - over[:, 5:].max(axis=1, initial=0)
    expected = np.exp(median[:, None] + np.exp(design @ given.log_width)[:, None] * [-1, 0, 1])
    assert model.forecast(beliefs, BAND, np.inf).percentiles == pytest.approx(expected)


def test_leaving_out_a_device_in_closed_form_equals_fitting_without_it():
    random = np.random.default_rng(0)
    devices, penalties = np.repeat([0, 2, 5, 6], [3, 7, 1, 9]), np.full(4, 0.3)
    design, targets, weights = random.normal(size=(20, 4)), random.normal(size=20), random.uniform(1, 3, 20)
    found = leave_devices_out(design, targets, weights, penalties, devices)
    assert found.coefficients == pytest.approx(solve(design, targets, weights, penalties))
    for own in (devices == device for device in np.unique(devices)):
        without = solve(design[~own], targets[~own], weights[~own], penalties)
        assert found.residuals[own] == pytest.approx(targets[own] - design[own] @ without)


def test_it_forecasts_filters_that_are_flat_and_then_steep_at_very_different_rates():
    lives = [unit.life for unit in LAW.draw(40)]
    assert max(lives) > 5 * min(lives)
    scores = scores_on(clogging(), others(), (0.5, 0.7, 0.9))
    assert scores.crps < 24  # age alone gives about 60
    assert 0.82 <= scores.coverage <= 0.97
    assert scores_on(clogging(), others(), (0.9,)).alpha_lambda > 0.6


def test_devices_that_are_still_running_keep_it_from_expecting_only_short_lives():
    units = LAW.draw(60)
    cut = history(units, until=np.quantile([unit.life for unit in units], 0.3))
    with_running, failed_only = fitted(cut), fitted(cut.subset(np.flatnonzero(cut.failed)))
    assert (
        scores_on(with_running, others(), (0.3,)).crps < 0.9 * scores_on(failed_only, others(), (0.3,)).crps
    )


def test_a_learnt_limit_serves_for_a_falling_signal():
    past, new = history(to_failure(LAW.draw(40))), others()
    model = fitted(replace(past, values=-past.values), FitOptions())
    assert (model.rising, model.limit) == (False, pytest.approx(-LAW.limit, rel=0.05))
    assert scores_on(model, replace(new, values=-new.values), (0.5, 0.7, 0.9)).crps < 24


def test_a_device_first_seen_late_in_life_gets_a_wider_interval_and_no_wild_slope():
    unit = LAW.draw(1, seed=2)[0]
    first, last = int(0.5 * unit.life), int(0.5 * unit.life) + 8
    whole, late = (
        take(clogging(), unit.ages[start:last], unit.readings[start:last, None]).beliefs[-1:]
        for start in (0, first)
    )
    (low, median, high), (late_low, late_median, late_high) = (
        clogging().forecast(each, BAND).percentiles[0] for each in (whole, late)
    )
    assert late_high / late_low > 1.3 * high / low
    assert median / 2 < late_median < 2 * median


def test_a_device_that_never_wears_is_given_ever_more_life():
    ages = np.arange(1.0, 20_000, 10)
    steps = take(clogging(), ages, np.random.default_rng(0).normal(50, LAW.noise, (len(ages), 1)))
    assert Status.FAILED not in steps.statuses
    lives = clogging().forecast(steps.beliefs[100::400].copy(), BAND, np.inf).percentiles
    assert (lives[:, 0] > 0.5 * ages[100::400]).all()


def test_the_model_does_not_grow_with_the_history():
    large = fitted(history(Clogging(life=40).draw(400)))
    assert len(large.filter.given.centres) <= 64
    assert len(json.dumps(large.to_document())) < 12_000


@pytest.mark.parametrize(
    ("past", "options", "message"),
    [
        (history(LAW.draw(1)), LIMIT, "at least 2 failures"),
        (history(LAW.draw(5), until=30), LIMIT, "the history has 0"),
        (history(LAW.draw(5)), replace(LIMIT, offset=0.0), "takes no offset"),
        (history(LAW.draw(5)), replace(LIMIT, limit=10.0), "does not rise"),
    ],
)
def test_a_history_that_cannot_serve_is_refused_with_the_reason(past, options, message):
    with pytest.raises(ModelError, match=message):
        fit(past, options)


def test_two_failures_give_a_model_that_is_untested():
    model, _, warnings = fit_model(history(LAW.draw(2)), replace(LIMIT, kind="regression"))
    assert model.kind == "regression"
    assert "that takes 3" in warnings[0]


def test_coefficients_of_the_wrong_length_are_named():
    with pytest.raises(ModelError, match="log_width needs 72 numbers"):
        from_parameters(clogging().filter.parameters() | {"log_width": [0.0]})
