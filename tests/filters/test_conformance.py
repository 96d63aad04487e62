"""What every kind of model must do, whatever its mathematics."""

import json
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.kinds.registry import KINDS
from lifeleft_filters.model import Model
from tests.filters.entries import ENTRIES, Plant, fitted

BAND = np.array([0.05, 0.5, 0.95])
MANY = np.array([0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999])


class Subject(NamedTuple):
    """A model, and a device that it was not fitted to."""

    name: str
    model: Model
    plant: Plant
    ages: np.ndarray
    readings: np.ndarray
    life: float

    def at(self, share):
        return int(share * len(self.ages))

    def follow(self, readings=None, ages=None):
        values = self.plant.sense(self.readings if readings is None else readings)
        return take(self.model, self.ages[: len(values)] if ages is None else ages, values)

    def worn(self, share):
        """The reading that lies this share of the way from new to failed."""
        return self.plant.new + share * (self.plant.limit - self.plant.new)

    def lives(self, beliefs):
        return self.model.forecast(np.atleast_2d(beliefs), BAND, 5 * self.life).percentiles


def take(model, ages, values, belief=None):
    beliefs = (model.prior() if belief is None else belief.copy())[None]
    return model.update(beliefs, np.zeros(len(ages), np.int64), ages, values)


def same(one, other):
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, other, strict=True))


def eventful(subject):
    """The device's readings with a spike, a drop-out, a step and a repair in them."""
    readings = subject.readings.copy()
    readings[[3, subject.at(0.2)]], readings[subject.at(0.3)] = subject.worn(3), subject.worn(-1)
    readings[subject.at(0.5) : subject.at(0.7)] += subject.worn(0.4) - subject.worn(0)
    return readings


@pytest.fixture(scope="module", params=list(ENTRIES))
def subject(request):
    plant = ENTRIES[request.param].plant()
    return Subject(request.param, fitted(request.param), plant, *plant.units[-1])


def test_every_kind_has_an_entry():
    assert {entry.kind for entry in ENTRIES.values()} == set(KINDS)


def test_a_device_that_has_sent_nothing_gets_no_number(subject):
    model, fresh = subject.model, subject.model.prior()[None]
    assert model.health(fresh).statuses[0] == Status.LEARNING
    answers = (
        *model.forecast(fresh, BAND),
        model.failure_probability(fresh, np.ones((1, 1))),
        model.health(fresh).levels,
    )
    assert all(np.isnan(answer).all() for answer in answers)


def test_an_empty_batch_is_no_error(subject):
    model, none = subject.model, np.empty((0, subject.model.width))
    assert take(model, np.empty(0), np.empty((0, len(subject.plant.columns)))).beliefs.shape == none.shape
    assert model.forecast(none, BAND).percentiles.shape == (0, 3)
    assert model.failure_probability(none, np.empty((0, 2))).shape == (0, 2)


def test_the_forecast_near_the_end_is_near_the_truth(subject):
    at = subject.at(0.85)
    steps = subject.follow()
    assert steps.statuses[at] == Status.DEGRADING
    assert subject.lives(steps.beliefs[at])[0, 1] == pytest.approx(
        subject.life - subject.ages[at], abs=0.25 * subject.life
    )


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
    """All that a device leaves behind is its own row, which is never wider than at the start."""
    model, count = subject.model, 20_000
    beliefs = np.tile(model.prior(), (3, 1))
    ages = np.linspace(0, subject.ages[subject.at(0.8)], count)
    noise = np.random.default_rng(0).normal(0, 0.01, count) * (subject.worn(1) - subject.worn(0))
    values = subject.plant.sense(np.interp(ages, subject.ages, subject.readings) + noise)
    for some in np.split(np.arange(count), 20):
        steps = model.update(beliefs, np.ones(len(some), np.int64), ages[some], values[some])
    assert steps.beliefs.shape == (len(some), model.width)
    assert same(beliefs, (model.prior(), steps.beliefs[-1], model.prior()))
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
    assert (reopened.kind, reopened.fingerprint) == (ENTRIES[subject.name].kind, subject.model.fingerprint)


def test_running_a_model_needs_no_scipy():
    script = (
        "import json, sys; sys.modules['scipy'] = None\n"
        "from lifeleft_filters.model import Model\n"
        "print(len([Model.from_document(document) for document in json.load(sys.stdin)]))"
    )
    documents = json.dumps([fitted(name).to_document() for name in ENTRIES])
    done = subprocess.run([sys.executable, "-c", script], input=documents, capture_output=True, text=True)
    assert done.stdout.strip() == str(len(ENTRIES)), done.stderr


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


def test_chances_and_the_mean_agree_with_the_percentiles(subject):
    model, steps, horizon = subject.model, subject.follow(), 2 * subject.life
    beliefs = steps.beliefs[steps.statuses == Status.DEGRADING][::6].copy()
    lives, means = model.forecast(beliefs, MANY, horizon)
    chances = model.failure_probability(beliefs, np.minimum(lives, horizon))
    wanted, within = np.broadcast_to(MANY, lives.shape), np.isfinite(lives)
    assert chances[within] == pytest.approx(wanted[within], abs=1e-3)
    assert (chances[~within] <= wanted[~within] + 1e-3).all()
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


def test_the_units_of_age_and_signal_do_not_matter(subject):
    age_factor, signal_factor = 3600.0, 1.0 if ENTRIES[subject.name].graded else 1e-6
    model = fitted(subject.name, age_factor, signal_factor)
    steps = take(model, age_factor * subject.ages, signal_factor * subject.plant.sense(subject.readings))
    rows = [subject.at(share) for share in (0.5, 0.7, 0.9)]
    lives = model.forecast(steps.beliefs[rows], BAND, 5 * age_factor * subject.life).percentiles
    assert lives / age_factor == pytest.approx(subject.lives(subject.follow().beliefs[rows]), rel=0.02)


@pytest.mark.parametrize("wild", [3.0, 1.05, -0.3], ids=["spike", "just-past-the-limit", "drop-out"])
def test_one_wild_reading_moves_nothing(subject, wild):
    at = subject.at(0.62)
    readings = subject.readings[: at + 10].copy()
    clean = subject.follow(readings)
    readings[at] = subject.worn(wild)
    steps = subject.follow(readings)
    assert steps.outcomes[at] == Outcome.OUTLIER
    assert Status.FAILED not in steps.statuses
    # The reading that the wild one replaced is lost, and so is the little that it would have told.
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
    assert not any(answer.any() for answer in subject.model.forecast(steps.beliefs[-1:], BAND))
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
        refused = steps.outcomes >= FIRST_REJECTED
        assert same(steps.beliefs[refused], before[refused])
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
