import json
from pathlib import Path

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM, GaussianHMM
from scipy import integrate, optimize, special, stats

from benchmarks.papers import GYROSCOPE
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Measurements
from lifeleft_filters.kinds.hmm.model import from_parameters
from lifeleft_filters.kinds.hmm.smoother import smooth
from lifeleft_sim.textbook import HiddenStates, draw_fleet
from tests.filters.kinds.fleets import BAND, band, cover, follow
from tests.filters.twins import twin_of

REFERENCE = json.loads((Path(__file__).parent / "reference" / "hmm.json").read_text())["cases"]
INSPECTED = {
    "period": 1,
    "transitions": [[0.9, 0.1, 0, 0], [0, 0.9, 0.1, 0], [0, 0, 0.9, 0.1], [0, 0, 0, 1]],
    "hazard": {"shape": 1.2, "scale": 5000, "state_effect": 2.5},
    "grades": [1, 2, 3, 4],
    "grade_chances": [[0.9, 0.1, 0, 0], [0.05, 0.9, 0.05, 0], [0, 0.05, 0.9, 0.05], [0, 0, 0.1, 0.9]],
    "fails_above": 5,
}
SENSED = {key: INSPECTED[key] for key in ("period", "transitions", "hazard")} | {
    "means": [10.0, 8.0, 6.0, 4.0],
    "sds": [0.5, 0.6, 0.7, 0.5],
}


def states(model, beliefs):
    return model.details(np.atleast_2d(beliefs))["state_probabilities"]


def slow_propagate(given, mass, age, until):
    """Period by period, as the paper does."""
    hazard, period = given["hazard"], given["period"]
    risks = np.exp(hazard["state_effect"] * np.arange(len(mass)))
    while True:
        boundary = (np.floor(age / period + 1e-9) + 1) * period
        worn = np.diff((np.array([age, min(boundary, until)]) / hazard["scale"]) ** hazard["shape"])
        mass = mass * np.exp(-risks * worn)
        if boundary > until + 1e-9 * period:
            return mass
        mass, age = mass @ given["transitions"], min(boundary, until)


def slow_mean(given, mass, age, horizon):
    total, end, period = 0.0, age + horizon, given["period"]
    while age < end and mass.sum() > 1e-10:
        until = min((np.floor(age / period + 1e-9) + 1) * period, end)
        total += integrate.quad(
            lambda t, *now: slow_propagate(given, *now, t).sum(), age, until, (mass, age)
        )[0]
        mass, age = slow_propagate(given, mass, age, until), until
    return total


def test_the_gyroscope_gives_the_reference_beliefs_and_lives():
    model = from_parameters(GYROSCOPE)
    # A new unit is in the first state whatever it shows.
    beliefs = follow(
        model, [case["age"] for case in REFERENCE], [case["symbol"] or 1 for case in REFERENCE]
    ).beliefs
    forecast = model.forecast(beliefs, BAND, None, None)
    assert forecast.means[0] == pytest.approx(811.94, abs=0.005)
    assert states(model, beliefs) == pytest.approx(np.array([case["belief"] for case in REFERENCE]), abs=1e-6)
    assert forecast.means == pytest.approx([case["mean"] for case in REFERENCE], abs=1e-3)
    assert forecast.percentiles == pytest.approx(
        np.array([case["p05_p50_p95"] for case in REFERENCE]), abs=1e-3
    )


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: str(case["age"]))
def test_the_mean_life_of_each_known_state_is_the_reference(case):
    model = from_parameters(GYROSCOPE | {"grade_chances": np.eye(3).tolist()})
    beliefs = [follow(model, [case["age"]] * 2, [grade] * 2).beliefs[-1] for grade in (1, 2, 3)]
    means = model.forecast(np.array(beliefs), BAND, None, None).means
    assert means == pytest.approx(case["mean_by_state"], abs=1e-3)


@pytest.mark.parametrize("graded", [True, False])
def test_it_agrees_with_hmmlearn_when_every_state_has_the_same_hazard(graded):
    given = (GYROSCOPE if graded else SENSED) | {"hazard": {"shape": 1.6, "scale": 960, "state_effect": 0}}
    count = len(given["transitions"])
    peer = CategoricalHMM(count) if graded else GaussianHMM(count)
    peer.startprob_, peer.transmat_ = np.eye(count)[0], np.array(given["transitions"])
    if graded:
        peer.emissionprob_ = np.array(given["grade_chances"])
    else:
        peer.means_, peer.covars_ = np.array([given["means"]]).T, np.array([given["sds"]]).T ** 2
    model = from_parameters(given)
    for seed in range(5):
        shown = peer.sample(30, random_state=seed)[0]
        ours = follow(model, given["period"] * np.arange(30), shown[:, 0] + graded).beliefs
        theirs = [peer.predict_proba(shown[: seen + 1])[-1] for seen in range(30)]
        assert states(model, ours) == pytest.approx(np.array(theirs), abs=1e-9)


@pytest.mark.parametrize(
    "hazard",
    [(1.6, 960, 0.1), (0.6, 700, 0.8), (1.0, 1e6, 5.0), (8.0, 2500, 2.0)],
    ids=["gyroscope", "infant", "fatal-state", "steep"],
)
@twin_of(
    "kinds.hmm.recursion.update",
    "kinds.hmm.recursion.fill_cdf",
    "kinds.hmm.recursion.fill_percentiles",
    "kinds.hmm.recursion.fill_means",
    "kinds.hmm.survival.period_areas",
)
def test_late_joins_skips_repeats_and_fractional_ages_match_the_slow_twin(hazard):
    given = GYROSCOPE | {"hazard": dict(zip(("shape", "scale", "state_effect"), hazard, strict=True))}
    model = from_parameters(given)
    ages, grades = [310.5, 310.5, 449.99, 450, 1400.25, 1420], [1, 2, 1, 2, 2, 3]
    mass, last = np.eye(3)[0], 0.0
    for age, grade, belief in zip(ages, grades, follow(model, ages, grades).beliefs[:, None], strict=True):
        mass = slow_propagate(given, mass, last, age) * np.array(given["grade_chances"])[:, grade - 1]
        mass, last = mass / mass.sum(), age
        assert states(model, belief)[0] == pytest.approx(mass, abs=1e-10)

        def cdf(life, mass=mass, age=age):
            return 1 - slow_propagate(given, mass, age, age + life).sum()

        lives = [optimize.brentq(lambda life, p=p: cdf(life) - p, 0, 2e4) for p in BAND]
        assert band(model, belief)[0] == pytest.approx(lives, rel=1e-7)
        assert model.failure_probability(belief, np.array([[20.0, 777.0]]))[0] == pytest.approx(
            [cdf(20), cdf(777)]
        )
        for horizon in (30.0, 1000.0):
            mean = model.forecast(belief, BAND, horizon, None).means[0]
            assert mean == pytest.approx(slow_mean(given, mass, age, horizon), rel=1e-5)


@pytest.mark.parametrize("shape", [0.3, 1.0, 3.5, 20.0])
def test_one_state_is_a_plain_weibull(shape):
    hazard = {"shape": shape, "scale": 40, "state_effect": 0}
    model = from_parameters({"period": 1, "transitions": [[1]], "hazard": hazard, "means": [0], "sds": [1]})
    forecast = model.forecast(follow(model, [0], [0]).beliefs, BAND, None, None)
    assert forecast.percentiles[0] == pytest.approx(40 * (-np.log1p(-BAND)) ** (1 / shape))
    assert forecast.means[0] == pytest.approx(40 * special.gamma(1 + 1 / shape), rel=1e-5)


def test_an_age_that_rounding_puts_just_short_of_a_period_is_on_time():
    model = from_parameters(GYROSCOPE | {"period": 0.1, "hazard": GYROSCOPE["hazard"] | {"scale": 0.64}})
    beliefs = follow(model, [0.1, 0.2, 0.3, 0.4], [1, 2, 2, 3]).beliefs
    assert states(model, beliefs[-1])[0] == pytest.approx(REFERENCE[-1]["belief"], abs=1e-6)


def test_a_device_far_older_than_any_life_still_wears_out():
    model = from_parameters(INSPECTED)
    for age in (1e4, 1e12, 1e300):
        assert 3 < band(model, follow(model, [age] * 3, [1] * 3).beliefs[-1])[0, 1] < 40


@pytest.mark.parametrize(
    ("given", "law"),
    [
        (GYROSCOPE, HiddenStates()),
        (
            SENSED,
            HiddenStates(
                1, 1.2, 5000, 2.5, SENSED["transitions"], np.c_[SENSED["means"], SENSED["sds"]], True
            ),
        ),
    ],
    ids=["grades", "signal"],
)
@pytest.mark.slow
def test_intervals_cover_nine_lives_in_ten(given, law):
    assert 0.87 <= cover(from_parameters(given), draw_fleet(law, 1000)) <= 0.93


def test_one_wrong_grade_is_an_outlier_but_two_inspections_that_agree_are_believed():
    model = from_parameters(INSPECTED)
    slip = follow(model, range(7), [1, 1, 1, 1, 1, 1, 4])
    assert slip.outcomes[-1] == Outcome.OUTLIER
    assert states(model, slip.beliefs[-1]).argmax() == 0
    jump = follow(model, range(8), [1, 1, 1, 1, 1, 1, 4, 4])
    assert jump.outcomes[-1] == Outcome.STEP
    assert states(model, jump.beliefs[-1]).argmax() == 3


def test_a_repair_is_found_even_if_no_single_grade_is_unusual():
    model = from_parameters(GYROSCOPE | {"period": 1})
    steps = follow(model, range(100), [3] * 80 + [1] * 20)
    assert list(steps.outcomes).count(Outcome.RECOVERY) == 1
    assert states(model, steps.beliefs[list(steps.outcomes).index(Outcome.RECOVERY)]).argmax() == 0


def test_the_failing_grade_fails_a_worn_device_at_once_and_a_sound_one_on_second_sight():
    model = from_parameters(INSPECTED)
    worn = follow(model, range(9), [1, 1, 2, 2, 3, 3, 4, 4, 5])
    assert list(worn.statuses[-2:]) == [Status.DEGRADING, Status.FAILED]
    assert model.health(worn.beliefs[-1:]).levels[0] == 5
    assert not band(model, worn.beliefs[-1]).any()
    sound = follow(model, range(6), [1, 1, 5, 1, 5, 6])
    assert list(sound.statuses) == [Status.DEGRADING] * 5 + [Status.FAILED]


def test_the_failing_grade_is_believed_at_once_after_a_long_gap():
    assert follow(from_parameters(INSPECTED), [0, 1, 40], [1, 1, 5]).statuses[-1] == Status.FAILED


def test_an_unknown_grade_is_rejected_with_the_known_ones():
    model = from_parameters(INSPECTED)
    steps = follow(model, [1, 2, 3], [1, 2.5, 0])
    assert list(steps.outcomes[1:]) == [Outcome.OUT_OF_DOMAIN] * 2
    assert np.array_equal(steps.beliefs[0], steps.beliefs[2])
    assert model.domain == "it is not one of the grades 1, 2, 3, 4"


def test_a_reading_with_added_variance_counts_for_less():
    model = from_parameters(SENSED)
    beliefs = np.tile(model.prior(), (2, 1))
    values, added_variances = np.full((2, 1), 8.0), np.array([[0.0], [25.0]])
    model.update(beliefs, Measurements(np.arange(2), np.ones(2), values, added_variances, np.empty((2, 0))))
    assert states(model, beliefs)[0, 1] > 0.9 > 0.2 > states(model, beliefs)[1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"transitions": [[0.8, 0.1, 0.2], [0, 1, 0], [0, 0, 1]]},
            "transitions.0: the probabilities should add up to 1, not 1.1",
        ),
        ({"transitions": [[1, 0, 0], [0.5, 0.5, 0], [0, 0, 1]]}, "transitions.1 should start with 1 zero"),
        (
            {"transitions": [[1, 0], [0, 1], [0, 1]]},
            "transitions.0 needs a probability for each of the 3 states",
        ),
        ({"initial": [1, 0]}, "initial needs an entry for each of the 3 states"),
        ({"grades": [1, 2]}, "grade_chances.0 needs a probability for each of the grades"),
        ({"grades": [1, 2, 2]}, "same grade twice"),
        ({"means": [1, 2, 3]}, "either grades and grade_chances, or means and sds"),
        ({"hazard": {"shape": 1.6, "scale": 0, "state_effect": 0}}, "hazard.scale: should be greater than 0"),
        ({"hazard": {"shape": 1.6, "scale": 9, "state_effect": 70}}, "state_effect is a logarithm"),
        ({"fails_above": 4, "fails_below": 0}, "not both"),
        ({"perod": 1}, 'did you mean "period"'),
        (
            {"period": 0.01, "transitions": [[0.99999, 0.00001, 0], [0, 1, 0], [0, 0, 1]]},
            "period of 0.01 is too short",
        ),
    ],
)
def test_a_wrong_parameter_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        from_parameters(GYROSCOPE | change)


def slow_jump_filter(given, readings):
    """The outcome and the state after each continuous reading. They are one period apart."""
    means, sds = np.array(given["means"]), np.array(given["sds"])
    state, odds, run = np.eye(4)[0], np.zeros(4), 0
    for age, reading in enumerate(readings):
        state = slow_propagate(given, state, max(age - 1, 0), age)
        state /= state.sum()
        level, clamped = state @ means, np.clip(reading, min(means - 4 * sds), max(means + 4 * sds))
        likelihoods = stats.norm.pdf(clamped, means, sds)
        side = (
            0 if state @ np.exp(-0.5 * ((reading - means) / sds) ** 2) >= 1e-5 else np.sign(reading - level)
        )
        run = run + side if run * side > 0 else side
        odds = 0.9 * odds + 1e-5 / 4
        odds = odds * likelihoods / max(state @ likelihoods, odds @ likelihoods / odds.sum() / 200)
        if 0 < abs(run) < 3:
            outcome, odds = Outcome.OUTLIER, odds * min(1, 10 / odds.sum())
        elif odds.sum() > 10 or abs(run) == 3:
            state, odds = odds / odds.sum(), np.zeros(4)
            outcome = Outcome.RECOVERY if state @ means - level > 0.3 * np.ptp(means) else Outcome.STEP
        else:
            outcome, state = Outcome.USED, state * likelihoods / (state @ likelihoods)
        yield outcome, *state


@twin_of("kinds.hmm.recursion.update")
def test_outliers_and_jumps_match_the_slow_twin():
    random, model = np.random.default_rng(0), from_parameters(SENSED)
    levels = np.repeat(random.choice([*SENSED["means"], 30.0, -5.0], 60), random.choice([1, 2, 8], 60))
    readings = levels + random.normal(0, 0.5, len(levels))
    steps = follow(model, range(len(readings)), readings)
    assert set(steps.outcomes) == set(list(Outcome)[:4])
    slow = np.array(list(slow_jump_filter(SENSED, readings)))
    assert np.c_[steps.outcomes, states(model, steps.beliefs)] == pytest.approx(slow, abs=1e-9)


@twin_of("kinds.hmm.smoother.smooth")
def test_the_smoother_matches_the_textbook_forward_backward_pass():
    likelihoods, initial = np.random.default_rng(0).uniform(0.1, 1, (9, 4)), np.array([0.7, 0.1, 0.1, 0.1])
    transitions, forward, backward = np.array(SENSED["transitions"]), [initial * likelihoods[0]], [np.ones(4)]
    for early, late in zip(likelihoods[1:], likelihoods[:0:-1], strict=True):
        forward.append(forward[-1] @ transitions * early)
        backward.insert(0, transitions @ (late * backward[0]))
    forward, backward, total = np.array(forward), np.array(backward), forward[-1].sum()
    occupancy, pairs = np.empty((9, 4)), np.empty((4, 4))
    found = smooth(np.array([0, 9]), likelihoods, initial, transitions, occupancy, pairs, np.empty(4))
    assert found == pytest.approx(np.log(total))
    assert occupancy == pytest.approx(forward * backward / total)
    assert pairs == pytest.approx(transitions * (forward[:-1].T @ (likelihoods * backward)[1:]) / total)
