import dataclasses
import itertools

import numpy as np
import pytest

from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.hmm.fit import fit
from lifeleft_filters.kinds.hmm.smoother import smooth
from lifeleft_sim.textbook import HiddenStates, Unit, draw_fleet
from tests.filters.kinds.fleets import cover, follow, history_of

TRANSITIONS = ((0.9, 0.08, 0.02), (0, 0.85, 0.15), (0, 0, 1))
GRADED = HiddenStates(
    10, 1.6, 800, 1.2, TRANSITIONS, ((0.8, 0.15, 0.05), (0.1, 0.75, 0.15), (0.05, 0.15, 0.8))
)
SENSED = dataclasses.replace(GRADED, shows=((50, 1), (47, 1.5), (42, 2)), continuous=True)


def inspected(count, seed):
    """Grades 1 to 4 for a few inspections each, and then a 5."""
    random = np.random.default_rng(seed)
    grades = [np.repeat([1.0, 2, 3, 4, 5], [*random.geometric(0.25, 4), 1]) for _ in range(count)]
    return [Unit(30.0 * np.arange(len(own)), own, 30.0 * (len(own) - 1)) for own in grades]


def with_last_readings(units, flagged):
    history = history_of([unit._replace(life=np.inf) for unit in units], stop=1e9)
    return dataclasses.replace(history, failed=np.ones(len(units), bool) if flagged else None)


def test_the_smoother_matches_a_sum_over_every_path():
    likelihoods = np.random.default_rng(0).random((7, 3))
    initial, transitions = np.array([0.7, 0.2, 0.1]), np.array(TRANSITIONS)
    occupancy, pairs, total = np.zeros((7, 3)), np.zeros((3, 3)), 0.0
    for rows in (np.arange(4), np.arange(4, 7)):
        paths = np.array(list(itertools.product(range(3), repeat=len(rows))))
        probabilities = (
            initial[paths[:, 0]]
            * transitions[paths[:, :-1], paths[:, 1:]].prod(1)
            * likelihoods[rows, paths].prod(1)
        )
        total += np.log(probabilities.sum())
        for path, probability in zip(paths, probabilities / probabilities.sum(), strict=True):
            occupancy[rows, path] += probability
            np.add.at(pairs, (path[:-1], path[1:]), probability)
    ours = np.empty((7, 3)), np.empty((3, 3))
    assert smooth(
        np.array([0, 4, 7]), likelihoods, initial, transitions, *ours, np.empty(3)
    ) == pytest.approx(total)
    assert ours[0] == pytest.approx(occupancy)
    assert ours[1] == pytest.approx(pairs)


@pytest.mark.parametrize("law", [GRADED, SENSED], ids=["grades", "signal"])
@pytest.mark.slow
def test_it_recovers_its_simulator_though_many_units_are_still_running(law):
    history = history_of(draw_fleet(law, 1000), stop=300)
    assert 0.15 < np.mean(~history.failed) < 0.6
    model, _ = fit(history, FitOptions())
    found = model.parameters()
    assert found["period"] == 10
    assert np.array(found["transitions"]) == pytest.approx(np.array(TRANSITIONS), abs=0.02)
    shape, scale, effect = found["hazard"].values()
    assert (shape, effect) == pytest.approx((1.6, 1.2), rel=0.15)
    # Few units fail in the first state, so its scale is only known through that of the last.
    assert scale * np.exp(-2 * effect / shape) == pytest.approx(800 * np.exp(-2 * 1.2 / 1.6), rel=0.08)
    if law.continuous:
        assert np.c_[found["means"], found["sds"]] == pytest.approx(np.array(law.shows), abs=0.1)
    else:
        assert np.array(found["grade_chances"]) == pytest.approx(np.array(law.shows), abs=0.03)
    assert model.rising == (not law.continuous)
    assert 0.87 <= cover(model, draw_fleet(law, 1000, seed=1)) <= 0.93


@pytest.mark.slow
def test_skipped_inspections_and_devices_that_joined_late_do_not_bias_it():
    random, units = np.random.default_rng(5), []
    for unit in draw_fleet(SENSED, 1200):
        seen = (unit.ages >= random.uniform(-100, 200)) & (random.random(len(unit.ages)) < 0.6)
        if seen.any():
            units.append(Unit(unit.ages[seen], unit.readings[seen], unit.life))
    found = fit(history_of(units), FitOptions())[0].parameters()
    assert found["period"] == 10
    assert np.array(found["transitions"]) == pytest.approx(np.array(TRANSITIONS), abs=0.025)
    assert found["hazard"] == pytest.approx({"shape": 1.6, "scale": 800, "state_effect": 1.2}, rel=0.2)


@pytest.mark.parametrize("flagged", [False, True], ids=["limit-given", "limit-seen"])
@pytest.mark.slow
def test_failing_at_grade_five_means_the_time_until_a_five(flagged):
    options = FitOptions() if flagged else FitOptions(limit=5, rising=True)
    model, _ = fit(with_last_readings(inspected(300, 0), flagged), options)
    assert (model.limit, model.parameters()["grades"]) == (5, [1, 2, 3, 4])
    steps = follow(model, 30 * np.arange(9), [1, 1, 2, 2, 3, 3, 4, 4, 5])
    means = model.forecast(steps.beliefs, np.array([0.5]), None, None).means
    assert means[[1, 3, 5, 7]] == pytest.approx([480, 360, 240, 120], rel=0.2)
    assert list(steps.statuses[-2:]) == [Status.DEGRADING, Status.FAILED]
    assert 0.85 <= cover(model, inspected(1000, 1), lambda unit: slice(-1)) <= 0.96


def test_a_scale_on_which_high_is_good_works_the_same():
    units = [unit._replace(readings=6 - unit.readings) for unit in inspected(60, 0)]
    model, _ = fit(with_last_readings(units, flagged=False), FitOptions(limit=1, rising=False))
    steps = follow(model, 30 * np.arange(6), [5, 4, 3, 2, 2, 1])
    assert list(model.details(steps.beliefs)["state_probabilities"].argmax(axis=1)[:4]) == [0, 1, 2, 3]
    assert steps.statuses[-1] == Status.FAILED


@pytest.mark.slow
def test_failure_ages_without_readings_inform_the_hazard():
    units = draw_fleet(GRADED, 400)
    ages = np.array([unit.life for unit in units[40:]])
    options = FitOptions(lifetimes=Lifetimes(ages, np.ones(len(ages), bool)))
    history = history_of(units[:40], stop=100)
    model, _ = fit(dataclasses.replace(history, failed=np.zeros(40, bool)), options)
    assert model.forecast(follow(model, [0], [1]).beliefs, np.array([0.5]), None, None).means[
        0
    ] == pytest.approx(ages.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (None, "needs a history of readings"),
        (history_of(draw_fleet(GRADED, 1)), "at least 2 failures, and the history has 1"),
        (history_of(draw_fleet(GRADED, 9), flagged=False), "--failed.*--fails-above"),
        (history_of([Unit(np.zeros(1), np.ones(1), 5.0)] * 2), 'at least 8 readings of "signal"'),
        (history_of([Unit(np.arange(9.0), np.full(9, 2.5), 10.0)] * 3), '"signal" is constant at 2.5'),
    ],
)
def test_too_little_history_says_what_is_missing(history, message):
    with pytest.raises(ModelError, match=message):
        fit(history, FitOptions())
