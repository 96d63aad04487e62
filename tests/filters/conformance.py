"""What every kind of model must do, whatever its mathematics.

To run every check on a kind, a test file imports them all and gives a `subject` fixture:

    from tests.filters.conformance import *

    @pytest.fixture(scope="module")
    def subject():
        return subject_of(Entry("mine", pumps), fit_mine)
"""

import gc
import json
import sys
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.filter import DEVICE_SETTINGS, Measurements
from lifeleft_filters.model import Model
from tests.filters.entries import Entry, Plant

BAND = np.array([0.05, 0.5, 0.95])
MANY = np.array([0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999])


class Subject(NamedTuple):
    """A model, and a device that it was not fitted to."""

    entry: Entry
    fit: Callable[..., Model]
    model: Model
    plant: Plant
    ages: np.ndarray
    readings: np.ndarray
    life: float

    def at(self, share):
        return int(share * len(self.ages))

    def follow(self, readings=None, ages=None, settings=None):
        values = self.plant.sense(self.readings if readings is None else readings)
        return take(self.model, self.ages[: len(values)] if ages is None else ages, values, settings=settings)

    def worn(self, share):
        """The reading that lies this share of the way from new to failed."""
        return self.plant.new + share * (self.plant.limit - self.plant.new)

    def lives(self, beliefs):
        return self.model.forecast(np.atleast_2d(beliefs), BAND, 5 * self.life).percentiles


def subject_of(entry, fit):
    """`fit(age_factor=1.0, signal_factor=1.0)` gives the entry's model in those units."""
    plant = entry.plant()
    return Subject(entry, fit, fit(), plant, *plant.units[-1])


def take(model, ages, values, belief=None, settings=None):
    beliefs = (model.prior() if belief is None else belief.copy())[None]
    return model.update(beliefs, np.zeros(len(ages), np.int64), ages, values, settings)


def same(one, other):
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, other, strict=True))


def eventful(subject):
    """The device's readings with a spike, a drop-out, a step and a repair in them."""
    readings = subject.readings.copy()
    readings[[3, subject.at(0.2)]], readings[subject.at(0.3)] = subject.worn(3), subject.worn(-1)
    readings[subject.at(0.5) : subject.at(0.7)] += subject.worn(0.4) - subject.worn(0)
    return readings


def test_a_device_that_has_sent_nothing_gets_no_number(subject):
    model, prior = subject.model, subject.model.prior()[None]
    assert model.health(prior).statuses[0] == Status.LEARNING
    predictions = (
        *model.forecast(prior, BAND),
        model.failure_probability(prior, np.ones((1, 1))),
        model.health(prior).levels,
    )
    assert all(np.isnan(prediction).all() for prediction in predictions)


def test_an_empty_batch_is_no_error(subject):
    model, none = subject.model, np.empty((0, subject.model.width))
    assert take(model, np.empty(0), np.empty((0, len(subject.plant.columns)))).beliefs.shape == none.shape
    assert model.forecast(none, BAND).percentiles.shape == (0, 3)
    assert model.failure_probability(none, np.empty((0, 2))).shape == (0, 2)


def test_the_forecast_near_the_end_is_near_the_truth(subject):
    at = subject.at(0.85)
    steps = subject.follow()
    assert steps.statuses[at] == Status.DEGRADING
    (low, median, high), truth = subject.lives(steps.beliefs[at])[0], subject.life - subject.ages[at]
    assert truth / 2 < median < 2 * truth
    assert 0 < low < median < high


def test_forecasting_changes_nothing(subject):
    model, steps = subject.model, subject.follow()
    beliefs, document = steps.beliefs.copy(), model.to_document()
    first = model.forecast(beliefs, BAND)
    warm = first.percentiles.copy()
    model.forecast(beliefs, BAND, 1.0, warm)
    model.failure_probability(beliefs, np.ones((len(beliefs), 1)))
    model.prediction_band(beliefs[-1], np.arange(3.0))
    for published in (*model.details(beliefs).values(), *model.health(beliefs)):
        published[:] = 0
    assert same((beliefs, warm), (steps.beliefs, first.percentiles))
    assert same(model.forecast(beliefs, BAND), first)
    assert same(subject.follow(), steps)
    assert model.to_document() == document


def test_memory_is_bounded(subject):
    """All that a device leaves behind is its own row: further readings make the model hold no more."""
    model, count = subject.model, 20_000
    beliefs = np.tile(model.prior(), (3, 1))
    ages = np.linspace(0, subject.ages[subject.at(0.8)], count)
    noise = np.random.default_rng(0).normal(0, 0.01, count) * (subject.worn(1) - subject.worn(0))
    values = subject.plant.sense(np.interp(ages, subject.ages, subject.readings) + noise)

    def run(part):
        for some in np.split(part, 50):
            last = model.update(beliefs, np.ones(len(some), np.int64), ages[some], values[some]).beliefs[-1]
            model.forecast(beliefs, BAND)
        return np.array_equal(last, beliefs[1])

    def growth(part):
        tracemalloc.start()
        try:
            assert run(part)
            # Python keeps spare objects and attribute names of its own.
            gc.collect()
            sys._clear_type_cache()
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    first, *later = np.split(np.arange(count), 4)
    run(first)  # compiles the kernels and fills the caches
    # A leak shows in every part. Another thread, or a table of Python's that grows, shows only in some.
    assert any(growth(part) < 4 * len(part) for part in later)  # half a float for each reading
    assert same(beliefs[[0, 2]], (model.prior(), model.prior()))
    assert np.isfinite(beliefs[1]).all()


def test_a_batch_equals_one_at_a_time(subject):
    model, count = subject.model, len(subject.ages)
    rows, ages = np.tile([1, 0], count), np.repeat(subject.ages, 2)
    values = np.empty((2 * count, len(subject.plant.columns)))
    values[::2], values[1::2] = subject.plant.sense(subject.readings), subject.plant.sense(eventful(subject))
    together, apart = np.tile(model.prior(), (2, 2, 1))
    batch = model.update(together, rows, ages, values)
    singles = [model.update(apart, rows[[at]], ages[[at]], values[[at]]) for at in range(len(rows))]
    assert same(batch, map(np.concatenate, zip(*singles, strict=True)))
    assert same(together, apart)
    assert same([batch.beliefs[::2]], [subject.follow().beliefs])
    assert np.array_equal(batch.statuses, model.health(batch.beliefs).statuses)
    some = batch.beliefs[::7].copy()
    one_by_one = [model.forecast(belief[None], BAND) for belief in some]
    assert same(model.forecast(some, BAND), map(np.concatenate, zip(*one_by_one, strict=True)))


def test_saved_and_restored_equals_never_stopped(subject):
    values, whole = subject.plant.sense(eventful(subject)), subject.follow(eventful(subject))
    reopened = Model.from_document(json.loads(json.dumps(subject.model.to_document())))
    # Among the first readings, and in the middle of confirming the step.
    for stop in (1, 4, subject.at(0.5) + 1, subject.at(0.9)):
        saved = np.frombuffer(whole.beliefs[stop - 1].tobytes())
        rest = take(reopened, subject.ages[stop:], values[stop:], saved)
        assert same(rest, (column[stop:] for column in whole))
    assert same(reopened.forecast(whole.beliefs, BAND), subject.model.forecast(whole.beliefs, BAND))


def test_the_document_is_plain_json_and_survives_a_round_trip(subject):
    document = json.loads(json.dumps(subject.model.to_document(), allow_nan=False))
    reopened = Model.from_document(document)
    assert reopened.to_document() == document
    assert (reopened.kind, reopened.fingerprint) == (subject.entry.kind, subject.model.fingerprint)


@pytest.mark.parametrize("horizon_in_lives", [None, 0.3])
def test_percentiles_are_ordered_and_never_negative(subject, horizon_in_lives):
    horizon = horizon_in_lives and horizon_in_lives * subject.life
    steps = subject.follow(eventful(subject))
    lives, means = subject.model.forecast(steps.beliefs, MANY, horizon)
    answered = steps.statuses != Status.LEARNING
    assert answered.mean() > 0.5
    assert np.isnan(lives[~answered]).all()
    lives, means = lives[answered], means[answered]
    assert (lives[:, 0] >= 0).all()
    assert (lives[:, 1:] >= lives[:, :-1]).all()
    assert ((means >= 0) & np.isfinite(means)).all()
    if horizon:
        assert (np.isinf(lives) | (lives <= horizon)).all()
        assert (means <= horizon * (1 + 1e-9)).all()


def test_failure_probabilities_and_the_mean_agree_with_the_percentiles(subject):
    model, steps, horizon = subject.model, subject.follow(), 2 * subject.life
    beliefs = steps.beliefs[steps.statuses == Status.DEGRADING][::6].copy()
    lives, means = model.forecast(beliefs, MANY, horizon)
    failure_probabilities = model.failure_probability(beliefs, np.minimum(lives, horizon))
    wanted, within = np.broadcast_to(MANY, lives.shape), np.isfinite(lives)
    assert failure_probabilities[within] == pytest.approx(wanted[within], abs=1e-3)
    assert (failure_probabilities[~within] <= wanted[~within] + 1e-3).all()
    grid = horizon * np.linspace(0, 1, 600) ** 2
    curves = model.failure_probability(beliefs, np.tile(grid, (len(beliefs), 1)))
    assert curves[:, 0] == pytest.approx(0, abs=1e-12)
    assert np.diff(curves).min() > -1e-4
    assert means == pytest.approx(np.trapezoid(1 - curves, grid), rel=0.01, abs=1e-4 * horizon)


def test_a_warm_start_gives_the_cold_answer(subject):
    model, beliefs = subject.model, subject.follow(eventful(subject)).beliefs
    cold = model.forecast(beliefs, BAND).percentiles
    last = np.roll(cold, 1, axis=0) - np.diff(subject.ages, prepend=0)[:, None]
    for warm in (last, cold * 50, cold / 50, np.full_like(cold, np.inf), np.full_like(cold, -1.0)):
        again = model.forecast(beliefs, BAND, None, warm, mean=False).percentiles
        assert again == pytest.approx(cold, rel=1e-3, abs=1e-6 * subject.life, nan_ok=True)


@pytest.mark.slow
def test_the_units_of_age_and_signal_do_not_matter(subject):
    age_factor, signal_factor = 3600.0, 1.0 if subject.entry.graded else 1e-6
    model = subject.fit(age_factor, signal_factor)
    steps = take(model, age_factor * subject.ages, signal_factor * subject.plant.sense(subject.readings))
    rows = [subject.at(share) for share in (0.5, 0.7, 0.9)]
    lives = model.forecast(steps.beliefs[rows], BAND, 5 * age_factor * subject.life).percentiles
    assert lives / age_factor == pytest.approx(subject.lives(subject.follow().beliefs[rows]), rel=0.02)


@pytest.mark.parametrize("outlier", [3.0, 1.05, -0.3], ids=["spike", "just-past-the-limit", "drop-out"])
def test_one_outlier_moves_nothing(subject, outlier):
    at = subject.at(0.62)
    readings = subject.readings[: at + 10].copy()
    clean = subject.follow(readings)
    readings[at] = subject.worn(outlier)
    steps = subject.follow(readings)
    assert steps.outcomes[at] == Outcome.OUTLIER
    assert Status.FAILED not in steps.statuses
    # The reading that the outlier replaced is lost, and so is the little that it would have told.
    since = subject.ages[at] - subject.ages[at - 1]
    assert subject.lives(steps.beliefs[at]) == pytest.approx(
        subject.lives(clean.beliefs[at - 1]) - since, rel=0.1
    )
    assert subject.lives(steps.beliefs[-1]) == pytest.approx(subject.lives(clean.beliefs[-1]), rel=0.1)


def test_a_lasting_step_is_followed(subject):
    at, model = subject.at(0.33), subject.model
    readings = subject.readings[: at + 10].copy()
    clean = subject.follow(readings)
    readings[at:] += subject.worn(0.4) - subject.worn(0)
    steps = subject.follow(readings)
    assert Outcome.STEP in steps.outcomes[at:]
    assert Outcome.RECOVERY not in steps.outcomes
    levels = model.health(np.array([steps.beliefs[-1], clean.beliefs[-1]])).levels
    assert levels[0] - levels[1] == pytest.approx(np.mean(steps.observed[at:] - clean.observed[at:]), rel=0.3)
    assert subject.lives(steps.beliefs[-1])[0, 1] <= 0.8 * subject.lives(clean.beliefs[-1])[0, 1]


def test_a_large_recovery_is_flagged_once(subject):
    at = subject.at(0.85)
    steps = subject.follow(np.concatenate([subject.readings[:at], subject.readings[:10]]))
    assert np.flatnonzero(steps.outcomes == Outcome.RECOVERY) - at == pytest.approx([2], abs=2)
    assert subject.lives(steps.beliefs[-1])[0, 1] > subject.lives(steps.beliefs[at - 1])[0, 1]


def test_a_device_that_stays_past_the_limit_has_failed(subject):
    past = subject.worn(np.linspace(1.2, 1.4, 10))
    later = subject.ages[-1] + np.median(np.diff(subject.ages)) * np.arange(1, 11)
    steps = subject.follow(np.append(subject.readings, past), np.append(subject.ages, later))
    assert Status.FAILED not in steps.statuses[: subject.at(0.93)]
    assert steps.statuses[-1] == Status.FAILED
    assert not any(prediction.any() for prediction in subject.model.forecast(steps.beliefs[-1:], BAND))
    assert subject.model.failure_probability(steps.beliefs[-1:], np.zeros((1, 1)))[0, 0] == 1


def test_repeated_ages_are_taken_in(subject):
    rows = np.repeat(np.arange(subject.at(0.8)), 2)
    noise = np.random.default_rng(0).normal(0, 0.005, len(rows)) * (subject.worn(1) - subject.worn(0))
    steps = subject.follow(subject.readings[rows] + noise, subject.ages[rows])
    assert np.mean(steps.outcomes == Outcome.USED) > 0.9
    once = subject.follow().beliefs[rows[-1]]
    assert subject.lives(steps.beliefs[-1])[0, 1] == pytest.approx(subject.lives(once)[0, 1], rel=0.35)


def test_a_stuck_clock_and_a_stuck_sensor_leave_no_nan(subject):
    for ages in (np.zeros(40), np.full(40, subject.life / 2), subject.ages[:40]):
        steps = subject.follow(np.full(40, subject.worn(0.3)), ages)
        assert np.isfinite(steps.beliefs[-1]).all()
        assert Status.FAILED not in steps.statuses
        assert not np.isnan(subject.lives(steps.beliefs[steps.statuses != Status.LEARNING])).any()


@pytest.mark.parametrize("absurd", [1e300, -1e300, 1e50, -1e50, 5e-324, np.inf, np.nan])
def test_absurd_values_leave_no_nan_in_a_belief(subject, absurd):
    values = subject.plant.sense(subject.readings)
    signals, at = len(subject.model.signals), subject.at(0.5)
    for spoilt in (slice(0, 1), slice(at, at + 1), slice(at, at + 6)):
        some = values.copy()
        some[spoilt, :signals] = absurd
        steps = take(subject.model, subject.ages, some)
        assert np.isfinite(steps.beliefs[at:]).all()
        assert not np.isnan(subject.lives(steps.beliefs[steps.statuses != Status.LEARNING][::5].copy())).any()
        before = np.vstack([subject.model.prior(), steps.beliefs[:-1]])
        rejected = steps.outcomes >= FIRST_REJECTED
        assert same(steps.beliefs[rejected], before[rejected])
        # Once sound readings are back, so is a sound forecast.
        late = subject.at(0.9)
        assert steps.statuses[late] == Status.DEGRADING
        assert subject.lives(steps.beliefs[late])[0, 1] < subject.life


@pytest.mark.parametrize("gap_in_lives", [3.0, 1e3, 1e9])
def test_a_very_long_silence_leaves_no_nan_in_a_belief(subject, gap_in_lives):
    ages = subject.ages.copy()
    for first in (subject.at(0.5), 0):
        ages[first:] += gap_in_lives * subject.life
        steps = subject.follow(ages=ages)
        assert np.isfinite(steps.beliefs[first + 5 :]).all()
        assert not np.isnan(subject.lives(steps.beliefs[steps.statuses != Status.LEARNING][::5].copy())).any()


def test_a_model_hands_its_filter_one_record_of_measurements(subject):
    model, values = subject.model, subject.plant.sense(subject.readings)
    indices, added_variances = values[:, :1].copy(), np.zeros((len(values), 1))
    if model.fusion is not None:
        indices, added_variances, *_ = model.fusion.apply(values)
    inputs = values[:, len(model.signals) :][:, : model.filter.input_count].copy()
    given = Measurements(np.zeros(len(values), np.int64), subject.ages, indices, added_variances, inputs)
    kept = [column.copy() for column in given]
    assert indices.shape[1] == 1 + model.filter.auxiliary_count
    assert same(model.filter.update(model.prior()[None], given), subject.follow())
    assert same(given, kept)


def with_limits(*limits):
    settings = np.full(len(limits), DEVICE_SETTINGS)
    settings["limit"] = limits
    return settings


def nearer_limit(subject):
    """The level that the device shows at 70% of its life."""
    return float(np.median(subject.follow().observed[subject.at(0.7) - 2 : subject.at(0.7) + 3]))


def predictions(subject, beliefs, settings):
    model, within = subject.model, np.full((len(beliefs), 1), 0.2 * subject.life)
    return (
        *model.health(beliefs, settings),
        *model.forecast(beliefs, BAND, 5 * subject.life, settings=settings),
        model.failure_probability(beliefs, within, settings),
    )


def test_blank_settings_and_the_models_own_limit_change_nothing(subject):
    steps = subject.follow(eventful(subject))
    beliefs = steps.beliefs[::9].copy()
    for limit in (np.nan, subject.model.limit):
        assert same(subject.follow(eventful(subject), settings=with_limits(limit)), steps)
        assert same(
            predictions(subject, beliefs, with_limits(*[limit] * len(beliefs))),
            predictions(subject, beliefs, None),
        )


def test_a_device_fails_at_its_own_limit(subject):
    if subject.model.limit is None:
        pytest.skip("the model has no limit")
    model, settings = subject.model, with_limits(nearer_limit(subject))
    usual, own = subject.follow(), subject.follow(settings=settings)
    assert Status.FAILED not in own.statuses[: subject.at(0.45)]
    assert (usual.statuses[subject.at(0.9)], own.statuses[subject.at(0.9)]) == (
        Status.DEGRADING,
        Status.FAILED,
    )
    failed = own.beliefs[[subject.at(0.9)]]
    assert not model.forecast(failed, BAND, settings=settings).percentiles.any()
    level, limit = model.health(failed, settings).levels[0], settings["limit"][0]
    assert level >= limit if model.rising else level <= limit


def test_the_forecast_runs_to_the_devices_own_limit(subject):
    model, at = subject.model, subject.at(0.62)
    if model.limit is None or model.prediction_band(subject.follow().beliefs[at], np.zeros(1)) is None:
        pytest.skip("the model does not forecast a level")
    settings = with_limits(nearer_limit(subject) / 2 + model.limit / 2)
    belief = subject.follow(settings=settings).beliefs[[at]]
    lives, means = model.forecast(belief, BAND, 5 * subject.life, settings=settings)
    assert 0 < lives[0, 1] < 0.9 * subject.lives(belief)[0, 1]
    assert lives[0, 0] < means[0] < lives[0, 2]
    assert model.failure_probability(belief, lives[:, :2].copy(), settings)[0] == pytest.approx(
        BAND[:2], abs=1e-3
    )
    level = model.prediction_band(belief[0], lives[0, 1:2].copy(), settings[0])[1, 0]
    assert level == pytest.approx(settings["limit"][0], abs=0.25 * abs(model.limit - settings["limit"][0]))


def test_each_device_in_a_batch_gets_its_own_settings(subject):
    model, count = subject.model, subject.at(0.8)
    settings = with_limits(
        np.nan, nearer_limit(subject), 2 * subject.follow().observed[-1] - nearer_limit(subject)
    )
    values, beliefs = subject.plant.sense(subject.readings)[:count], np.tile(model.prior(), (3, 1))
    model.update(
        beliefs, np.tile([2, 0, 1], count), subject.ages[:count].repeat(3), values.repeat(3, 0), settings
    )
    for row in range(3):
        alone = take(model, subject.ages[:count], values, settings=settings[[row]]).beliefs[-1:]
        assert same(alone, beliefs[[row]])
        together = (column[[row]] for column in predictions(subject, beliefs, settings))
        assert same(together, predictions(subject, alone, settings[[row]]))


@pytest.mark.parametrize("limit", [np.inf, -np.inf, 1e300, -1e300, 0.0])
def test_an_absurd_limit_leaves_no_nan(subject, limit):
    steps = subject.follow(settings=with_limits(limit))
    assert np.isfinite(steps.beliefs[10:]).all()
    if steps.statuses[-1] != Status.LEARNING:
        assert not any(
            np.isnan(each).any() for each in predictions(subject, steps.beliefs[-1:], with_limits(limit))
        )
