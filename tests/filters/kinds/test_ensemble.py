import numpy as np
import pytest

from lifeleft_filters.conformance.subject import BAND, take
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.kalman.log_logistic import log_knots
from lifeleft_filters.kinds.ensemble.averaging import fill_statuses, votes_of
from lifeleft_filters.kinds.ensemble.fit import average
from lifeleft_filters.model import Model
from tests.filters.twins import twin_of

pytestmark = pytest.mark.filterwarnings("error")

L, S, D, F = Status
HORIZON = 5000.0
AGES = np.arange(1.0, 71)
WEAR = 2 + 0.05 * AGES[:, None] + 0.02 * (-1) ** AGES[:, None]  # reaches 7 at the age 100


def line(weight, rate=0.05, **others):
    parameters = {"start": 2, "start_sd": 0.2, "rate": rate, "rate_sd": rate / 20, "noise_sd": 0.05}
    return {"kind": "power", "weight": weight, "parameters": parameters | {"diffusion_sd": 0.05} | others}


def model(kind, **parameters):
    given = {"fails_above": 7, **parameters}
    return Model.from_document({"version": 1, "kind": kind, "signals": ["vib"], "parameters": given})


def ensemble(*members, **others):
    return model("ensemble", horizon=HORIZON, members=members, **others)


def alone(member):
    return model(member["kind"], **member.get("parameters", {}))


def lives(each, ages=AGES, values=WEAR):
    return each.forecast(take(each, ages, values).beliefs[-1:], BAND, HORIZON).percentiles[0]


@twin_of("kinds.ensemble.averaging.fill_shares", "kinds.ensemble.averaging.fill_average")
def test_it_averages_the_logarithms_of_its_members_percentiles_as_stacking_expects():
    members, by_age = (line(0.6), line(0.2, rate=0.03)), np.array([20.0, 60, 200])
    whole = ensemble(*members, age_alone={"weight": 0.2, "ages": [0], "lives": [by_age.tolist()]})
    logs = np.log([lives(alone(each)) for each in members])
    mean = np.array([0.75, 0.25]) @ logs
    variance = np.array([0.75, 0.25]) @ (logs[:, 1] - mean[1]) ** 2
    faded = 0.2 * 2 * np.exp(mean[1]) / (np.exp(mean[1]) + AGES[-1])
    mean = (0.8 * mean + faded * np.log(by_age)) / (0.8 + faded)
    expected = mean[1] + np.sqrt((mean - mean[1]) ** 2 + variance) * [-1, 0, 1]
    assert lives(whole) == pytest.approx(np.exp(expected))
    stacked = average(
        np.array([0.6, 0.2, 0.2]), log_knots(np.exp(logs), HORIZON)[None], np.log([by_age]), AGES[-1:]
    )
    assert stacked[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("members", "have_limits", "expected"),
    [
        ((L, L, L), (1, 1, 1), L),
        ((L, S, L), (1, 1, 1), S),
        ((S, S, D), (1, 1, 1), D),
        ((S, S, F), (1, 1, 1), F),
        ((F, D, D), (1, 1, 1), D),
        ((D, F, F), (1, 1, 1), F),
        ((F, D, S), (1, 1, 1), F),
        ((D, F, S), (1, 1, 1), D),
        ((D, F, L), (0, 1, 1), F),
    ],
)
@twin_of("kinds.ensemble.averaging.fill_statuses")
def test_the_status_is_the_worst_but_failed_is_put_to_a_vote(members, have_limits, expected):
    found = np.empty(1, np.int8)
    fill_statuses(
        votes_of(np.array([0.8, 0.15, 0.05]), list(have_limits)), np.array([members], np.int8), found
    )
    assert found[0] == expected


def test_a_heavy_member_that_sees_no_failure_cannot_hide_a_light_ones_warning():
    blind, watchful = line(0.999, rate=1e-6, horizon=10, diffusion_sd=0.02), line(0.001)
    assert take(alone(blind), AGES, WEAR).statuses[-1] == S
    assert take(ensemble(blind, watchful), AGES, WEAR).statuses[-1] == D
    assert lives(ensemble(blind, watchful)) == pytest.approx(lives(alone(watchful)))


def test_a_member_in_reserve_is_not_asked_while_another_has_a_forecast():
    whole = ensemble(line(0.999), line(0.001, rate=0.01))
    whole.filter.members[1].forecast = None
    assert lives(whole) == pytest.approx(lives(alone(line(1))))


def test_age_alone_has_no_say_just_before_the_limit():
    ages = np.arange(1.0, 100)
    values, by_age = 2 + 0.05 * ages[:, None], {"weight": 0.5, "ages": [0], "lives": [[500, 1000, 2000]]}
    assert lives(ensemble(line(0.5), age_alone=by_age), ages, values)[1] < 2


def test_outside_its_history_it_goes_by_the_kind_that_needs_none():
    members = line(0.999, rate=0.005), {"kind": "trend", "weight": 0.001}
    ages = np.arange(1.0, 91)
    values = 2 + 0.05 * ages[:, None] + 0.02 * (-1) ** ages[:, None]
    slow = {"levels": [1.8, 7.2], "earliest": [0, 900], "latest": [100, 1100]}
    unaware, aware = ensemble(*members), ensemble(*members, history_range=slow)
    assert lives(unaware, ages, values)[1] > 50
    assert lives(aware, ages, values) == pytest.approx(lives(alone(members[1]), ages, values), rel=0.1)
    flags = [each.beyond_history(take(each, ages, values).beliefs[-1:])[0] for each in (unaware, aware)]
    assert flags == [False, True]


def test_a_reading_that_the_first_member_rejects_reaches_no_other():
    logged = line(0.6, offset=1, start=0, rate=0.018)
    steps = take(ensemble(logged, line(0.4)), AGES[:11], np.vstack([WEAR[:10], [0.5]]))
    assert steps.outcomes[-1] == Outcome.OUT_OF_DOMAIN
    assert np.array_equal(steps.beliefs[-1], steps.beliefs[-2])


def test_the_band_reaches_the_limit_at_the_combined_percentiles():
    whole = ensemble(line(0.5), line(0.5, rate=0.02))
    band = whole.prediction_band(take(whole, AGES, WEAR).beliefs[-1], lives(whole))
    assert np.diag(band[::-1]) == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"members": []}, "parameters.members"),
        ({"members": [{"kind": "magic", "weight": 1}]}, 'members.0: there is no kind "magic"'),
        ({"members": [line(1), line(1, rte=1)]}, 'members.1: .*did you mean "rate"'),
        ({"members": [{"kind": "ensemble", "weight": 1}]}, "cannot be a member"),
        ({"members": [line(1)], "fails_below": 1}, "not both"),
        (
            {"members": [line(1)], "age_alone": {"weight": 0.5, "ages": [0, 1], "lives": [[1, 2, 3]]}},
            "a row of",
        ),
    ],
)
def test_a_wrong_file_is_refused_with_the_key(parameters, message):
    with pytest.raises(ModelError, match=message):
        model("ensemble", horizon=HORIZON, **parameters)
