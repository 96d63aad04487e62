import copy
import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Measurements
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.index_fit import FusionSettings
from lifeleft_filters.kinds.fleet import model as fleet
from lifeleft_filters.kinds.fleet.fit import Hyperparameters
from lifeleft_filters.model import Model
from lifeleft_filters.scoring import scores as scoring
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_filters.selection.candidates import Builder, Candidate
from lifeleft_filters.selection.inputs import prepare
from lifeleft_sim.plant import CRACK, simulate_fleet
from lifeleft_sim.turbines import Turbines
from tests.filters.kinds.fleets import band, follow
from tests.filters.twins import twin_of
from tests.fixtures.histories import history_of, scores_on, steps_of

PRESSURE = FitOptions(signals=("pressure_bar",))
NEW_PRESSURE, FAILING_PRESSURE = 13.165, 12.465


def built(history, options=PRESSURE, auxiliaries=0, offset=None, **choices):
    """As the search builds its candidates: with no cross-validation and no calibration."""
    builder = Builder(prepare(history, options), options)
    fusion, hyperparameters = FusionSettings(auxiliaries=auxiliaries), Hyperparameters(**choices)
    return builder.build(Candidate("fleet", fusion, offset, hyperparameters), builder.everyone)[0]


def prior_lives(model):
    return model.forecast(steps_of(model, first_reading()).beliefs, np.array([0.16, 0.5, 0.84])).percentiles[
        0
    ]


def first_reading():
    history = history_of(Turbines().draw(1), until=0)
    history.values[0, history.columns.index("pressure_bar")] = NEW_PRESSURE
    return history


def test_it_recovers_its_simulator():
    given = (model := built(history_of(Turbines(wander=0.05).draw(300)), shape="exponential")).filter.given
    weights, growths = np.array([(each.weight, each.exponent / given.age_scale) for each in given.members]).T
    mean = np.average(np.log(growths), weights=weights)
    assert {each.power for each in given.members} == {1.0}
    assert np.exp(mean) == pytest.approx(3.5 / 1000, rel=0.1)
    assert np.average((np.log(growths) - mean) ** 2, weights=weights) ** 0.5 == pytest.approx(0.32, rel=0.2)
    assert given.fails_below == pytest.approx(FAILING_PRESSURE, abs=0.02)
    assert given.noise_sd == pytest.approx(0.08, rel=0.1)
    assert prior_lives(model) == pytest.approx(1000 * np.exp([-0.25, 0, 0.25]), rel=0.06)


@pytest.mark.parametrize("process_noise", [0.0, 0.15])
def test_it_finds_process_noise_only_where_there_is_some(process_noise):
    given = built(history_of(Turbines(wander=process_noise).draw(60)), FitOptions()).filter.given
    assert given.diffusion_sd * np.sqrt(1000) == pytest.approx(process_noise, abs=0.03)


@pytest.mark.slow
def test_intervals_hold_on_a_thousand_units_of_its_own_model():
    law = Turbines(wander=0.05, interval=20)
    model = built(history_of(law.draw(200)))
    assert 0.85 <= scores_on(model, history_of(law.draw(1000, seed=1))).coverage <= 0.95
    assert model.width * 8 <= 4096


def test_devices_still_running_keep_the_prior_from_being_short():
    runs = Turbines().draw(150)
    options = replace(PRESSURE, limit=FAILING_PRESSURE, rising=False)
    everyone = built(history_of(runs, until=900), options)
    only_failures = built(history_of([run for run in runs if run.life <= 900]), options)
    assert prior_lives(everyone)[1] == pytest.approx(1000, rel=0.08)
    assert prior_lives(only_failures)[1] < 850


@pytest.mark.slow
def test_four_devices_give_wide_intervals_that_hold_on_average():
    held_out = history_of(Turbines(interval=25).draw(40, seed=99))
    at = scoring.checkpoints(held_out, true_lives(held_out))
    histories = [history_of(Turbines(interval=25).draw(4, seed)) for seed in range(8)]
    ours = [scores_on(built(history), held_out, scoring.FRACTIONS) for history in histories]
    by_age = [
        fit_age_only(true_lives(each)).forecast(held_out.ages[at.rows], scoring.PROBABILITIES)
        for each in histories
    ]
    assert np.mean([each.coverage for each in ours]) > 0.82
    assert sum(each.crps for each in ours) < 0.8 * sum(scoring.score(each, at.truths).crps for each in by_age)


def test_a_device_far_shorter_lived_than_any_before_is_still_caught():
    model = built(history_of(Turbines(life_spread=0.1).draw(30)), FitOptions())
    assert (
        scores_on(model, history_of(Turbines(life=350, life_spread=0.1, interval=4).draw(10)), (0.9,)).rmse
        < 35
    )


@pytest.mark.slow
def test_abrupt_wear_is_forecast_no_worse_than_by_age_and_sharply_at_the_end():
    law = Turbines(curvature=25, interval=5)
    model, held_out = built(history_of(law.draw(60)), FitOptions()), history_of(law.draw(40, seed=1))
    assert scores_on(model, held_out, (0.3,)).crps < 180
    assert scores_on(model, held_out, (0.97,)).crps < 15


@pytest.mark.slow
def test_a_sensor_offset_of_each_device_moves_its_limit():
    law = Turbines(offsets=4.0, interval=20)
    model, held_out = built(history_of(law.draw(60))), history_of(law.draw(60, seed=1))
    assert model.filter.given.baseline.slope == pytest.approx(1, abs=0.1)
    unaware = replace(model, filter=fleet.from_parameters(model.filter.parameters() | {"baseline": None}))
    assert scores_on(model, held_out, (0.9,)).crps < 0.6 * scores_on(unaware, held_out, (0.9,)).crps


def test_a_failure_logged_after_the_last_reading_counts_in_full():
    history = history_of(Turbines().draw(100))
    for end in history.starts[1:]:
        history.values[end - 8 : end] = np.nan
    assert built(history).limit == pytest.approx(FAILING_PRESSURE, abs=0.04)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_wear_curve_follows_a_crack_and_reports_in_the_signals_units(sign):
    def cracks(count, seed):
        return history_of(
            [replace(each, readings=sign * each.levels) for each in simulate_fleet(CRACK, count, seed)],
            ["mm"],
        )

    options, held_out = FitOptions(limit=sign * 50.0, rising=sign > 0), cracks(30, 1)
    model = Model.from_document(built(cracks(20, 0), options, curved=True).to_document())
    assert scores_on(model, held_out).crps < 0.8 * scores_on(built(cracks(20, 0), options), held_out).crps
    steps = steps_of(model, held_out.subset([0]))
    assert model.limit == sign * 50
    assert model.health(steps.beliefs).levels[50] == pytest.approx(steps.observed[50], rel=0.01)
    assert model.prediction_band(steps.beliefs[50], np.zeros(1))[1, 0] == pytest.approx(
        steps.observed[50], rel=0.01
    )


@functools.cache
def two_modes():
    """Bearings wear out in half the time, and the auxiliary indices tell which a device has."""
    laws = Turbines(life=1400, interval=20), Turbines(life=700, interval=20, bearing_share=1.0)
    training, held_out = (history_of([run for law in laws for run in law.draw(40, seed)]) for seed in (0, 1))
    return training, held_out, built(training, FitOptions(), auxiliaries=4, modes=3)


@pytest.mark.slow
def test_auxiliary_indices_tell_fault_modes_apart_and_sharpen_the_forecast():
    training, held_out, model = two_modes()
    assert len(model.filter.given.sides.axes) == 2
    assert model.width * 8 <= 8192
    assert scores_on(model, held_out).crps < 0.95 * scores_on(built(training, FitOptions()), held_out).crps


@twin_of("kinds.fleet.kernels.accumulate", "kinds.fleet.kernels.fill_fleet_mixtures")
def test_auxiliary_evidence_matches_one_joint_normal_over_all_readings():
    _, held_out, model = two_modes()
    given = fleet.Parameters(**model.filter.parameters() | {"diffusion_sd": 0.0, "baseline": None})
    given = given.model_copy(
        update={
            "members": tuple(each.model_copy(update={"wear_diffusion_sd": 0.0}) for each in given.members),
            "sides": given.sides.model_copy(update={"jump": 1e9}),
        }
    )
    bank, count = fleet.Fleet(given), 25
    ages, indices = held_out.ages[:count], model.fusion.apply(held_out.pick(model.signals)[:count]).indices
    rows, belief = np.zeros(count, np.int64), bank.prior()[None]
    measurements = Measurements(rows, ages, indices, np.zeros_like(indices), np.empty((count, 0)))
    assert not bank.update(belief, measurements).outcomes.any()
    scores, levels = np.transpose([joint_normal(given, each, ages, indices) for each in given.members])
    _, (_, components, ends) = next(bank._chunks(belief, None))
    weights, gaps = components["weight"][: ends[1]], components["gap"][: ends[1]]
    expected = special.softmax(scores)
    assert np.sort(weights)[-5:] == pytest.approx(np.sort(expected)[-5:], rel=0.01)
    assert given.limit - weights @ gaps / weights.sum() == pytest.approx(expected @ levels, abs=1e-4)


def joint_normal(given, member, ages, indices):
    """The member's log posterior weight and its level now, with no recursion and no running sums."""
    trend = (ages / given.age_scale) ** member.power
    design = np.column_stack(
        [
            np.ones(len(ages)),
            np.expm1(member.exponent * trend) / member.exponent if member.exponent else trend,
        ]
    )
    laws = [
        (member.start, member.rate, member.start_sd, member.rate_sd, member.correlation, 0, 0),
        *member.sides,
    ]
    mixing, own = np.eye(2 * len(laws)), np.zeros((2 * len(laws),) * 2)
    for at, (_, _, start_sd, rate_sd, correlation, *couplings) in enumerate(laws):
        pair = slice(2 * at, 2 * at + 2)
        own[pair, pair] = np.outer([start_sd, rate_sd], [start_sd, rate_sd]) * [
            [1, correlation],
            [correlation, 1],
        ]
        mixing[pair, 1] += couplings
    means, prior, reads = (
        np.ravel([law[:2] for law in laws]),
        mixing @ own @ mixing.T,
        np.kron(np.eye(len(laws)), design),
    )
    rotated = np.array(given.sides.axes[member.mode]) @ (indices[:, 1:] / given.sides.noise_sds).T
    misses = np.append(indices[:, 0], rotated) - reads @ means
    spread = reads @ prior @ reads.T + np.diag(
        np.append(np.full(len(ages), given.noise_sd**2), np.ones(rotated.size))
    )
    posterior = means + prior @ reads.T @ np.linalg.solve(spread, misses)
    density = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(np.linalg.cholesky(spread)))
    return np.log(member.weight) + density.logpdf(misses), design[-1] @ posterior[:2]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda given: given["members"][3].pop("sides"), "members.3.sides should have length"),
        (lambda given: given["members"][0].update(mode=7), "members.0.mode should be below 2"),
        (lambda given: given["sides"]["axes"][1][0].append(0.0), "sides.axes.1"),
        (lambda given: given.update(wear_curve=[[0, 0], [1, -1]]), "wear_curve should rise"),
        (lambda given: given.update(members=[]), "parameters.members"),
    ],
)
def test_wrong_parameters_are_rejected_by_their_key(spoil, message):
    parameters = copy.deepcopy(two_modes()[2].filter.parameters())
    spoil(parameters)
    with pytest.raises(ModelError, match=message):
        fleet.from_parameters(parameters)


@twin_of("kinds.fleet.kernels.accumulate", "kinds.fleet.kernels.fill_fleet_mixtures")
def test_a_baseline_equals_a_plain_bank_whose_limit_is_moved_by_the_early_mean():
    members = [{"start": 2, "start_sd": 0.5, "rate": rate, "rate_sd": 0.01} for rate in (0.03, 0.06)]
    given = {"fails_above": 9, "horizon": 1000, "noise_sd": 0.1, "limit_sd": 0.4, "members": members}
    baseline = {"age": 5, "usual": 2, "slope": 0.8, "limit_sd": 0.1}
    ages = np.arange(30.0)
    readings = 2.5 + 0.05 * ages + np.random.default_rng(0).normal(0, 0.1, 30)
    moved = {"fails_above": 9 + 0.8 * (readings[ages <= 5].mean() - 2), "limit_sd": 0.1}
    models = fleet.from_parameters(given | {"baseline": baseline}), fleet.from_parameters(given | moved)
    ours, slow = (band(model, follow(model, ages, readings).beliefs[-1]) for model in models)
    assert ours == pytest.approx(slow)
