"""Kind `power`: written by hand, and fitted to simulated and real histories."""

import dataclasses

import numpy as np
import pytest

from benchmarks.trend_public import WEAR_SETS, failed_units, read_records
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.lives import lasting_crossing
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.power import model as power
from lifeleft_filters.kinds.power.fit import BOTH, SENSOR_NOISE, UNIT_VARIATION, fit, fit_case
from lifeleft_sim.textbook import Unit
from tests.filters.kinds.fleets import at_shares, band, cover, follow, forecasts, history_of
from tests.fixtures.tools import data_set

ABOVE_SEVEN = FitOptions(limit=7.0, rising=True)
SHARES = at_shares(0.1, 0.3, 0.5, 0.7, 0.9)


def draw_units(count, seed, exponent=2.0, limit_sd=0.0):
    """2 + 5·t^exponent up to 7, in steps 20 times finer than the readings."""
    random, ages, units = np.random.default_rng(seed), np.arange(4001) / 800, []
    for _ in range(count):
        process_noise = np.cumsum(random.normal(0, 0.4 / np.sqrt(800), len(ages)))
        path = random.normal(2, 0.3) + random.normal(5, 0.7) * ages**exponent + process_noise
        end = np.flatnonzero(path >= random.normal(7, limit_sd))[0]
        levels = path[:end:20]
        units.append(Unit(ages[:end:20], levels + random.normal(0, 0.15, len(levels)), ages[end]))
    return units


@pytest.mark.parametrize(("exponent", "age_unit", "unit"), [(0.6, 1, 1), (2, 1e7, -1e-9), (18, 1e-5, 1e9)])
@pytest.mark.slow
def test_the_fit_recovers_its_simulator_at_any_scale(exponent, age_unit, unit):
    history = history_of(draw_units(150, 0, exponent), stop=1.05)
    history = dataclasses.replace(history, ages=history.ages * age_unit, values=history.values * unit)
    found = fit_case(history, FitOptions(limit=7 * unit, rising=unit > 0)).filter.parameters()
    at_one = (age_unit / found["age_scale"]) ** found["exponent"]
    assert found["exponent"] == pytest.approx(exponent, rel=0.05)
    assert (found["start"] / unit, found["rate"] * at_one / unit) == pytest.approx((2, 5), rel=0.06)
    spreads = found["start_sd"], found["rate_sd"] * at_one, found["diffusion_sd"] * age_unit**0.5
    assert np.array([*spreads, found["noise_sd"]]) / abs(unit) == pytest.approx(
        [0.3, 0.7, 0.4, 0.15], rel=0.2
    )


@pytest.mark.slow
def test_intervals_cover_nine_in_ten_of_2000_units():
    model = fit_case(history_of(draw_units(200, 1)), ABOVE_SEVEN).filter
    assert 0.87 <= cover(model, draw_units(2000, 2), SHARES) <= 0.93


@pytest.mark.slow
def test_three_training_units_do_not_give_false_certainty():
    models = [fit_case(history_of(draw_units(3, seed)), ABOVE_SEVEN).filter for seed in range(10, 26)]
    units = draw_units(100, 3)
    assert np.mean([cover(model, units, SHARES) for model in models]) >= 0.85


@pytest.mark.slow
def test_unit_variation_and_sensor_noise_together_beat_either_alone():
    history, units = history_of(draw_units(60, 4)), draw_units(300, 5)
    both, *alone = (fit_case(history, ABOVE_SEVEN, case) for case in (BOTH, UNIT_VARIATION, SENSOR_NOISE))

    def pinball_loss(model):
        lives, truths = forecasts(model, units, SHARES)
        misses = truths[:, None] - lives
        return np.mean(misses * ([0.05, 0.5, 0.95] - (misses < 0).astype(float)))

    for other in alone:
        assert both.aic < other.aic - 10
        assert pinball_loss(both.filter) < pinball_loss(other.filter)


@pytest.mark.slow
def test_the_notes_compare_the_three_cases():
    _, notes = fit(history_of(draw_units(8, 6)), ABOVE_SEVEN)
    assert [note.split(":")[0] for note in notes[1:]] == ["unit variation only", "sensor noise only", "both"]
    assert all("AIC" in note and "total squared error" in note for note in notes[1:])


def test_a_limit_and_its_spread_are_learnt_from_failures():
    model = fit_case(history_of(draw_units(100, 7, limit_sd=0.5)), FitOptions()).filter
    assert (model.limit, model.rising) == (pytest.approx(7, abs=0.2), True)
    assert model.parameters()["limit_sd"] == pytest.approx(0.5, rel=0.25)


def test_spikes_and_a_start_fixed_by_definition_leave_the_noise_as_it_is():
    units = draw_units(40, 8)
    for unit in units:
        unit.readings[0], unit.readings[15] = 2.0, 80.0
    found = fit_case(history_of(units), ABOVE_SEVEN).filter.parameters()
    assert found["noise_sd"] == pytest.approx(0.15, rel=0.15)


@pytest.mark.parametrize(
    ("spoil", "options", "complaint"),
    [
        (lambda units: units[:1], ABOVE_SEVEN, "at least 2 devices"),
        (lambda units: [Unit(u.ages[:2], u.readings[:2], 1) for u in units], ABOVE_SEVEN, "3 or more"),
        (lambda units: [u._replace(readings=0 * u.readings) for u in units], ABOVE_SEVEN, "is constant"),
        (list, FitOptions(), "--fails-above or --fails-below, or --failed"),
        (list, FitOptions(limit=1.0, rising=False), "did you mean --fails-above"),
        (list, FitOptions(limit=1.0, rising=True), "already past the limit"),
        (list, FitOptions(limit=7.0, rising=True, offset=3.0), "the offset should be below"),
    ],
)
def test_a_history_that_cannot_give_a_model_says_why(spoil, options, complaint):
    with pytest.raises(ModelError, match=complaint):
        fit_case(history_of(spoil(draw_units(4, 9)), flagged=False), options)


@pytest.mark.parametrize("name", ["alloy_a", "gaas_laser", "nasa_battery"])
@pytest.mark.slow
def test_a_held_out_specimen_is_warned_of_before_it_crosses(name):
    signal, limit, rising = WEAR_SETS[name]
    units = [
        Unit(*record, np.inf) for record in read_records(data_set(name) / f"{name}.csv", signal).values()
    ]
    for record, _ in list(failed_units(data_set(name), WEAR_SETS[name]))[:4]:
        held = Unit(*record, lasting_crossing(record[0], (record[1] - limit) * (1 if rising else -1)))
        others = [unit for unit in units if not np.array_equal(unit.readings, held.readings)]
        model = fit_case(history_of(others), FitOptions(limit=limit, rising=rising)).filter
        steps, before = follow(model, held.ages, held.readings), held.ages < held.life
        failure_probabilities = model.failure_probability(
            steps.beliefs[before], np.full((before.sum(), 1), 0.2 * held.life)
        )[:, 0]
        assert failure_probabilities[0] < 0.1 < failure_probabilities[-1]
        assert Status.FAILED not in steps.statuses[before]
        assert (steps.statuses[-1] == Status.FAILED) == (held.readings[-1] != limit)


def test_a_logarithmic_signal_is_the_plain_one_in_disguise():
    wear = {"start": 0.0, "rate": 0.01, "rate_sd": 0.003, "noise_sd": 0.05}
    plain = power.from_parameters({"fails_above": 2.0, **wear})
    logged = power.from_parameters({"fails_above": 5 + np.exp(2.0), "offset": 5.0, **wear})
    ages = np.arange(50.0)
    steps = follow(logged, [*ages, 50], [*(5 + np.exp(0.012 * ages)), 5.0])
    assert steps.outcomes[-1] == Outcome.OUT_OF_DOMAIN
    assert band(logged, steps.beliefs[-1]) == pytest.approx(
        band(plain, follow(plain, ages, 0.012 * ages).beliefs[-1])
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"rate": -1}, "rate should be above 0"),
        ({"start": 9}, "already past the limit"),
        ({"noise_sd": -1}, "parameters.noise_sd"),
        ({"noise": 1}, 'did you mean "noise_sd"'),
        ({"fails_below": 1}, "exactly one of"),
        ({"rate_sd": 0}, "set rate_sd, diffusion_sd or noise_sd"),
    ],
)
def test_a_mistake_in_hand_written_parameters_is_named(change, complaint):
    with pytest.raises(ModelError, match=complaint):
        power.from_parameters({"fails_above": 7, "rate": 1, "rate_sd": 0.1} | change)
