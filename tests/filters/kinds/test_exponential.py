import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal, stats

from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.exponential import recursion
from lifeleft_filters.kinds.exponential.fit import fit
from lifeleft_filters.kinds.exponential.line import correlation_time
from lifeleft_filters.kinds.exponential.model import from_limit, from_parameters
from lifeleft_filters.kinds.exponential.posterior import student_inflation
from lifeleft_sim.textbook import Growing, Unit, draw_fleet
from tests.filters.kinds.fleets import BAND, band, cover, follow, history_of
from tests.filters.twins import twin_of

SUN = Growing()
NOISY = Growing(log_start_deviation=0.1, rate_deviation=5e-4, noise=0.03)
FADING = Growing(0.5, 0.4, 0.02, -0.002, 2e-4, 0.005, limit=1.4, interval=2.0)
LIMIT = FitOptions(limit=14.7, rising=True, offset=0.1)


def truth(law):
    return {
        "fails_above" if law.rate > 0 else "fails_below": law.limit,
        "offset": law.offset,
        "start": law.log_start,
        "start_sd": law.log_start_deviation,
        "rate": law.rate,
        "rate_sd": law.rate_deviation,
        "noise_sd": law.noise,
    }


def bare(law):
    return from_limit(law.limit, law.rate > 0, law.offset)


def line_of(belief):
    return belief.view(recursion.BELIEF)[0].line


def slow_posterior(ages, logs, given):
    """Whole matrices, and EM run to the end. Returns level and rate at the last age, and their covariance."""
    design = np.column_stack([np.ones(len(ages)), ages])
    mean, precision, worth, guess = np.zeros(2), np.zeros((2, 2)), 0, 0.0
    if given:
        mean, worth, guess = np.array([given["start"], given["rate"]]), 4, given["noise_sd"] ** 2
        precision = np.diag([given["start_sd"] ** -2, given["rate_sd"] ** -2])

    def expect(noise):
        covariance = np.linalg.inv(precision + design.T @ design / noise)
        return covariance @ (precision @ mean + design.T @ logs / noise), covariance

    noise = 1.0
    for _ in range(100):
        centre, covariance = expect(noise)
        squares = np.sum((logs - design @ centre) ** 2) + np.trace(covariance @ design.T @ design)
        noise = (worth * guess + squares) / (worth + len(ages))
    centre, covariance = expect(
        noise * (stats.t.ppf(0.95, len(ages) - 2 + worth) / stats.norm.ppf(0.95)) ** 2
    )
    to_now = np.array([[1, ages[-1]], [0, 1]])
    return to_now @ centre, to_now @ covariance @ to_now.T


@pytest.mark.parametrize("given", [None, truth(NOISY)], ids=["no-prior", "prior"])
@pytest.mark.parametrize("count", [12, 80])
@twin_of("kinds.exponential.recursion.update", "kinds.exponential.recursion.fill_mixtures")
def test_running_sums_match_the_slow_twin(given, count):
    ages = np.sort(np.random.default_rng(0).uniform(0, 400, count))
    # Errors that alternate have no positive correlation to allow for.
    logs = (
        0.25
        + 0.0052 * ages
        + 0.03 * (-1) ** np.arange(count) * np.random.default_rng(1).uniform(0.5, 1.5, count)
    )
    model = from_parameters(given) if given else bare(NOISY)
    belief = follow(model, ages, 0.1 + np.exp(logs)).beliefs[-1]
    mean, covariance = slow_posterior(ages, logs, given)
    state = belief.view(recursion.BELIEF)[0].state.item()
    assert state[:2] == pytest.approx(mean, rel=1e-4)
    assert state[2:] == pytest.approx(covariance.ravel()[[0, 1, 3]], rel=5e-3)

    def past(life):
        ahead = np.array([1, life])
        return stats.norm.sf(np.log(14.6), ahead @ mean, np.sqrt(ahead @ covariance @ ahead))

    lives = [
        optimize.brentq(lambda life, p=p: (past(life) - past(0)) / (1 - past(0)) - p, 0, 2000) for p in BAND
    ]
    assert band(model, belief)[0] == pytest.approx(lives, rel=1e-3)


@pytest.mark.parametrize("freedom", [3, 5, 20, 1000])
def test_an_estimated_noise_widens_the_interval_as_students_t_does(freedom):
    ratio = stats.t.ppf(0.95, freedom) / stats.norm.ppf(0.95)
    assert np.sqrt(student_inflation(float(freedom))) == pytest.approx(ratio, rel=0.01)


@pytest.mark.parametrize("law", [SUN, NOISY, FADING], ids=["sun", "noisy", "falling"])
@pytest.mark.slow
def test_intervals_hold_from_the_twentieth_reading_whatever_the_starting_values(law):
    units, given = draw_fleet(law, 1000), truth(law)
    models = [bare(law), from_parameters(given)]
    for factor in (100, 0.01):
        every = ("start", "start_sd", "rate", "rate_sd", "noise_sd")
        for keys in (every, ("start",), ("rate",), ("noise_sd",)):
            models.append(from_parameters(given | {key: factor * given[key] for key in keys}))
    for model in models:
        assert 0.85 <= cover(model, units, lambda unit: [19]) <= 0.95, model.parameters()
    for model in models[:3]:
        assert 0.85 <= cover(model, units, lambda unit: slice(19, None, 10)) <= 0.95, model.parameters()


def test_right_starting_values_answer_from_the_first_reading_and_narrow_the_interval():
    unit, informed = draw_fleet(NOISY, 1)[0], from_parameters(truth(NOISY))
    with_prior, without = (
        band(model, follow(model, unit.ages, unit.readings).beliefs) for model in (informed, bare(NOISY))
    )
    assert np.isfinite(with_prior[0]).all()
    assert np.isnan(without[:4]).all()
    assert np.ptp(with_prior[14]) < 0.8 * np.ptp(without[14])


@pytest.mark.parametrize("value", [0.1, 0.0, -3.0])
def test_a_reading_at_or_below_the_offset_is_rejected_with_its_cause(value):
    model = bare(SUN)
    steps = follow(model, [1, 2], [1.3, value])
    assert steps.outcomes[1] == Outcome.OUT_OF_DOMAIN
    assert np.array_equal(*steps.beliefs)
    assert model.domain == "it is at or below the offset 0.1"


@pytest.mark.parametrize("spoilt", [[0], [3], [7], [0, 1], [2, 6]])
@pytest.mark.parametrize("outlier", [0.1001, 90.0])
def test_spikes_among_the_first_readings_leave_no_trace(spoilt, outlier):
    model, unit = bare(SUN), draw_fleet(SUN, 1)[0]
    readings = unit.readings.copy()
    readings[spoilt] = outlier
    steps = follow(model, unit.ages[:20], readings[:20])
    clean = follow(model, np.delete(unit.ages[:20], spoilt), np.delete(readings[:20], spoilt))
    assert Status.FAILED not in steps.statuses
    assert band(model, steps.beliefs[-1]) == pytest.approx(band(model, clean.beliefs[-1]), rel=1e-4)


@pytest.mark.parametrize("rate", [0.002, 0.05])
def test_wear_that_starts_after_a_long_healthy_life_is_caught(rate):
    ages = np.arange(3000.0 + 1.5 / rate)
    logs = rate * np.maximum(ages - 3000, 0) + np.random.default_rng(0).normal(0, 0.01, len(ages))
    model, life = from_limit(np.e, True, None), int(1 / rate)
    steps = follow(model, ages, np.exp(logs))
    assert steps.statuses[2999] == Status.STEADY
    assert band(model, steps.beliefs[3000 + life * 3 // 4])[0, 1] == pytest.approx(life / 4, rel=0.3)
    assert np.argmax(steps.statuses == Status.FAILED) == pytest.approx(3000 + life, abs=0.05 * life + 1)


@pytest.mark.parametrize("resolution", [0.1, 0.25])
def test_a_sensor_that_reads_in_coarse_steps_still_shows_its_wear(resolution):
    ages, model = np.arange(800.0), from_limit(7.0, True, None)
    beliefs = follow(model, ages, resolution * np.round(2 * 3.5 ** (ages / 1000) / resolution)).beliefs
    assert band(model, beliefs[[400, 799]])[:, 1] == pytest.approx([600, 201], rel=0.15)


def test_a_healthy_device_is_steady_and_raises_no_alarm():
    model, random, alarms = from_limit(7.1, True, None), np.random.default_rng(0), 0
    steady = []
    for _ in range(400):
        steps = follow(model, range(500), random.normal(3, 0.2, 500))
        alarms += np.any(model.failure_probability(steps.beliefs, np.full((500, 1), 100.0)) > 0.1)
        steady.append(steps.statuses[100:] == Status.STEADY)
    assert np.mean(steady) > 0.98
    assert alarms / 400 <= 0.02


def test_correlated_noise_does_not_give_false_certainty():
    random, units = np.random.default_rng(0), []
    for unit in draw_fleet(replace(NOISY, noise=0, interval=0.5), 300):
        noise = signal.lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], random.normal(0, 0.03, len(unit.ages)))
        units.append(unit._replace(readings=0.1 + (unit.readings - 0.1) * np.exp(noise)))
    assert 0.85 <= cover(bare(NOISY), units, lambda unit: [300, 500]) <= 0.97


def test_the_sums_lose_no_figures_at_a_great_age():
    unit, model = draw_fleet(SUN, 1)[0], bare(SUN)
    young, old = (follow(model, unit.ages + since, unit.readings).beliefs[60] for since in (0, 1.7e9))
    assert line_of(old).squares == pytest.approx(line_of(young).squares, rel=1e-5)
    assert band(model, old) == pytest.approx(band(model, young), rel=1e-6)


@pytest.mark.parametrize("law", [NOISY, FADING], ids=["rising", "falling"])
@pytest.mark.slow
def test_a_history_gives_the_starting_values(law):
    options = FitOptions(limit=law.limit, rising=law.rate > 0, offset=law.offset)
    model, _ = fit(history_of(draw_fleet(law, 150, seed=1)), options)
    assert {key: model.parameters()[key] for key in truth(law)} == pytest.approx(truth(law), rel=0.15)
    assert 0.85 <= cover(model, draw_fleet(law, 1000), lambda unit: slice(0, None, 20)) <= 0.95


def test_without_a_history_the_fit_is_the_bare_limit():
    assert fit(None, LIMIT)[0].parameters() == {"fails_above": 14.7, "offset": 0.1}


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (None, FitOptions(), "needs a limit"),
        (None, FitOptions(limit=-1, rising=False), "limit -1 should be above the offset 0"),
        (history_of(draw_fleet(SUN, 1)), LIMIT, '"exponential" needs at least 2 devices'),
        (history_of(draw_fleet(SUN, 3)), replace(LIMIT, offset=2), "offset should be below that"),
        (history_of([Unit(np.arange(9.0), np.ones(9), 10.0)] * 3), LIMIT, "is constant"),
    ],
)
def test_too_little_history_says_what_is_missing(history, options, message):
    with pytest.raises(ModelError, match=message):
        fit(history, options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": 0.1}, "rate and rate_sd together"),
        ({"start": 0, "start_sd": 1}, "start is of no use without rate"),
        ({"rate": -0.1, "rate_sd": 0.01}, "rate should be above 0"),
        ({"noise_sd": 0}, "noise_sd: should be greater than"),
        ({"offset": 20}, "should be above the offset 20"),
    ],
)
def test_a_wrong_parameter_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        from_parameters({"fails_above": 14.7} | change)


def slow_inliers(ages, logs, limit):
    """The readings near the line through two of them that has the least third largest residual."""
    lines = [np.polyfit(ages[pair], logs[pair], 1) for pair in map(list, itertools.combinations(range(8), 2))]
    residuals = np.abs([logs - np.polyval(line, ages) for line in lines])
    quantiles = np.sort(residuals)[:, -3]
    best = quantiles.argmin()
    return residuals[best] <= max(10 * quantiles[best], 0.04 * abs(limit - np.polyval(lines[best], ages[0])))


@twin_of("kinds.exponential.recursion.update")
@pytest.mark.parametrize("seed", range(6))
def test_the_robust_start_matches_its_slow_twin(seed):
    random, ages = np.random.default_rng(seed), np.arange(8.0)
    logs = 0.2 + 0.01 * ages + random.normal(0, 0.01, 8)
    logs[random.choice(8, seed % 3, replace=False)] += 1.0
    kept = slow_inliers(ages, logs, 3.0)
    line = line_of(follow(from_limit(np.exp(3), True, None), ages, np.exp(logs)).beliefs[-1])
    assert line.count == kept.sum() == 8 - seed % 3
    assert line.products / line.age_squares == pytest.approx(np.polyfit(ages[kept], logs[kept], 1)[0])


@twin_of("kinds.exponential.recursion.update")
def test_a_step_gives_least_squares_with_two_intercepts_and_one_slope():
    ages = np.arange(60.0)
    logs = 0.2 + 0.01 * ages + 0.5 * (ages >= 30) + np.random.default_rng(0).normal(0, 0.01, 60)
    steps = follow(from_limit(np.exp(3), True, None), ages, np.exp(logs))
    kept, line = steps.outcomes != Outcome.OUTLIER, line_of(steps.beliefs[-1])
    assert np.flatnonzero(~kept).tolist() == [30, 31]
    (slope, _, _), (squares,), *_ = np.linalg.lstsq(np.c_[ages, ages < 30, ages >= 30][kept], logs[kept])
    assert (line.products / line.age_squares, line.squares) == pytest.approx((slope, squares))


@twin_of("kinds.exponential.recursion.update")
def test_the_correlation_time_matches_that_of_refitted_recursive_residuals():
    ages, residuals = np.arange(80.0), []
    logs = 0.2 + 0.01 * ages + signal.lfilter([1], [1, -0.6], np.random.default_rng(1).normal(0, 0.003, 80))
    design = np.c_[np.ones(80), ages]
    for at in range(2, 80):
        inverse = np.linalg.inv(design[:at].T @ design[:at])
        error = logs[at] - design[at] @ inverse @ design[:at].T @ logs[:at]
        residuals.append(error / np.sqrt(1 + design[at] @ inverse @ design[at]))
    correlation = np.dot(residuals[1:], residuals[:-1]) / np.dot(residuals, residuals)
    correlation -= (1 - correlation) / np.sqrt(len(residuals))
    line = line_of(follow(from_limit(np.exp(3), True, None), ages, np.exp(logs)).beliefs[-1])
    assert correlation_time(line) == pytest.approx((1 + correlation) / (1 - correlation))
