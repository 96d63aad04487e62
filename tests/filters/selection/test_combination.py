"""Stacking, and what a fit does with few lives, with none, and for devices unlike its history."""

import functools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lifeleft_filters.conformance.subject import BAND, take
from lifeleft_filters.core.codes import Status
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.model import limit_model
from lifeleft_filters.selection.cross_validation import FoldScores
from lifeleft_filters.selection.fitting import fit_model
from lifeleft_filters.selection.stacking import Stacking
from lifeleft_sim.clogging import Clogging
from lifeleft_sim.plant import PUMP, simulate_fleet
from lifeleft_sim.textbook import Unit
from tests.fixtures.histories import history_of

pytestmark = pytest.mark.filterwarnings("error")


def stacking(errors, devices):
    """Members whose medians miss by the columns of `errors`, in the logarithm; the last is age alone."""
    owners = np.repeat(np.arange(devices), len(errors) // devices)
    ones = np.ones(len(owners))
    *members, by_age = (
        FoldScores(
            owners,
            ones,
            ones,
            ones,
            9 * ones,
            ones,
            np.log(9) + each[:, None] + 0.2 * np.arange(-1, 2),
            1e9 * ones,
        )
        for each in errors.T
    )
    lives = Lifetimes(np.full(devices, 10.0), np.ones(devices, bool))
    return Stacking(members, SimpleNamespace(age_only=by_age, lives=lives, scored=lambda found: found), True)


def misses(devices, *sds, seed=0):
    return np.random.default_rng(seed).normal(0, sds, (4 * devices, len(sds)))


def test_many_failures_give_the_weight_to_the_best_and_few_keep_it_spread():
    assert stacking(misses(100, 0.1, 1, 1), 100).weights().tolist() == [1, 0, 0]
    few = np.mean([stacking(misses(2, 0.2, 0.4, 0.4, seed=seed), 2).weights() for seed in range(8)], axis=0)
    assert few.sum() == pytest.approx(1, abs=0.002)
    assert 0.7 > few[0] > few[1:].max() >= few[1:].min() > 0.1


def test_members_that_miss_independently_share_the_weight():
    assert stacking(misses(100, 0.2, 0.2, 2), 100).weights() == pytest.approx([0.5, 0.5, 0], abs=0.1)


def test_a_device_is_scored_with_weights_that_its_own_life_did_not_move():
    errors = misses(5, 0.2, 0.3, 0.4)
    spoilt = errors.copy()
    spoilt[1:4, 0] += 3  # the first device's other checkpoints
    (before, after), (fitted, refitted) = (
        [getattr(stacking(each, 5), name)()[0] for each in (errors, spoilt)]
        for name in ("held_out_scores", "scores")
    )
    assert after.tolist() == before.tolist()
    assert refitted != pytest.approx(fitted)


def pumps(count, seed=0):
    return [
        Unit(each.ages, each.readings, each.life) for each in simulate_fleet(PUMP, count, seed, overrun=3)
    ]


FLEETS = {"pumps": (pumps, PUMP.limit), "filters": (Clogging().draw, Clogging().limit)}


@functools.cache
def fitted(fleet, count, kind="auto", until=np.inf):
    draw, limit = FLEETS[fleet]
    past = replace(history_of(draw(count), ["signal"], until), failed=None)
    return fit_model(past, FitOptions(kind, limit=limit, rising=True))


def results(model, units, stages=(0.5, 0.7, 0.9)):
    """The pinball loss of the logarithm of life, the cover, and the share that is flagged."""
    rows = []
    for ages, readings, life in units:
        at = np.searchsorted(ages, np.multiply(stages, life), side="right") - 1
        beliefs = take(model, ages, readings[:, None]).beliefs[at]
        said = np.clip(model.forecast(beliefs, BAND).percentiles, 0.002 * life, 20 * life)
        errors = np.log((life - ages[at, None]) / said)
        held = (errors[:, 0] >= 0) & (errors[:, 2] <= 0)
        loss = 2 * np.maximum(BAND * errors, (BAND - 1) * errors).mean()
        rows.append((loss, held.mean(), model.beyond_history(beliefs).mean()))
    return np.mean(rows, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("fleet", FLEETS)
def test_three_lives_improve_on_no_history(fleet):
    (draw, limit), (model, notes, _) = FLEETS[fleet], fitted(fleet, 3)
    loss, cover, _ = results(model, draw(60, 1))
    assert loss < 0.85 * results(limit_model("trend", "signal", limit, True), draw(60, 1))[0]
    assert cover >= 0.8
    assert (model.kind, model.limit) == ("ensemble", limit)
    report = "\n".join(notes)
    assert all(f'{each.weight:.0%} kind "{each.kind}"' in report for each in model.filter.given.members)
    assert f"{model.filter.given.age_alone.weight:.0%} age alone" in report
    assert "shrunk toward equal" in report


@pytest.mark.slow
def test_a_named_kind_stays_alone_and_the_combination_is_better_on_filters_that_clog():
    combined, single = (fitted("filters", 30, kind).model for kind in ("auto", "fleet"))
    assert (combined.kind, single.kind) == ("ensemble", "fleet")
    new = Clogging().draw(60, 1)
    assert results(combined, new)[0] < 0.8 * results(single, new)[0]
    for ages, readings, life in new:
        statuses = take(combined, ages, readings[:, None]).statuses
        assert set(statuses[(ages > 0.3 * life) & (ages < 0.97 * life)]) == {Status.DEGRADING}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "fleet", "regression"])
@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_device_far_faster_or_slower_than_any_before_is_flagged_and_its_interval_widened(kind, factor):
    model, usual = fitted("pumps", 20, kind).model, pumps(20, 1)
    unlike = [Unit(factor * ages, readings, factor * life) for ages, readings, life in usual]
    assert results(model, usual)[2] < 0.15
    _, cover, flagged = results(model, unlike, (0.7, 0.9))
    assert flagged > 0.9
    assert cover >= 0.8


def test_a_kind_that_is_not_cross_validated_has_the_flag_too():
    model, usual = fitted("pumps", 8, "power").model, pumps(5, 1)
    fast = [Unit(ages / 5, readings, life / 5) for ages, readings, life in usual]
    assert results(model, usual)[2] < 0.3 < 0.9 < results(model, fast, (0.7, 0.9))[2]


@pytest.mark.slow
def test_a_sudden_rise_that_no_earlier_device_had_is_not_taken_for_the_usual_wear():
    sudden = []
    for ages, readings, life in pumps(20, 1):
        fine = np.linspace(0, 0.45 * life, 400)
        levels = np.interp(fine, ages, readings)
        rise = (PUMP.limit - levels[-1]) * np.maximum(fine / life - 0.4, 0) / 0.05
        sudden.append(Unit(fine, levels + rise + np.random.default_rng(0).normal(0, 0.07, 400), fine[-1]))
    _, cover, flagged = results(fitted("pumps", 20).model, sudden, (0.95, 0.97))
    assert flagged > 0.9
    assert cover >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "fleet"])
def test_without_a_failure_every_estimate_is_flagged_and_the_intervals_still_hold(kind):
    model, _, warnings = fitted("pumps", 20, kind, until=1000)
    _, cover, flagged = results(model, pumps(40, 1))
    assert (cover >= 0.85, flagged) == (True, 1)
    assert "beyond_history" in warnings[0]


def test_a_history_that_shows_no_wear_yet_gives_the_default_kinds_own_forecasts_with_the_flag():
    (model, notes, _), new = fitted("filters", 10, until=40), Clogging().draw(5, 1)
    default = results(limit_model("trend", "signal", Clogging().limit, True), new)
    assert results(model, new).tolist() == [*default[:2], 1]
    assert "too little wear" in " ".join(notes)
