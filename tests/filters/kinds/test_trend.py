"""Kind `trend`: small versions of its benchmark, and the awkward signals that plants send."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks import trend as benchmark
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.kinds.trend import layout, memory, window
from lifeleft_filters.kinds.trend.model import Trend
from lifeleft_sim.field import WEAR, Site
from tests.filters.kinds.fleets import band, follow
from tests.fixtures.tools import data_set

MODEL = Trend(7.0, rising=True)
AGES = np.arange(1200.0)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(AGES))
RAMP = 2 + 5 * AGES / 1000


def holds(steps, at, life, ages=AGES):
    low, _, high = band(MODEL, steps.beliefs[at])[0]
    return steps.statuses[at] == Status.DEGRADING and low <= life - ages[at] <= high < 3 * (life - ages[at])


def test_healthy_devices_stay_steady():
    assert benchmark.false_alarms(Site(), 100, seed=7) <= 1


@pytest.mark.parametrize("wear", WEAR)
def test_wear_is_caught_in_time_and_its_intervals_hold(wear):
    scores = benchmark.wearing(Site(), wear, 40, seed=7)
    assert scores.alerted >= 0.9
    assert scores.cover >= 0.8


def test_a_belief_fits_in_four_kilobytes():
    assert MODEL.prior().nbytes <= 4096


def test_it_learns_then_is_steady_then_degrades_then_fails():
    statuses = follow(MODEL, AGES, RAMP + NOISE).statuses
    assert statuses[np.flatnonzero(np.diff(statuses, prepend=-1))].tolist() == list(Status)
    assert np.argmax(statuses == Status.DEGRADING) < 300
    assert 1000 <= np.argmax(statuses == Status.FAILED) <= 1030


@pytest.mark.parametrize(
    "readings",
    [
        np.full(len(AGES), 2.0),
        np.zeros(len(AGES)),
        np.round(2.4 + NOISE),
        3 - np.exp(-AGES / 15) + NOISE,
        2 + 3.0 * (AGES >= 600) + NOISE,
        2 + 1.2 * (AGES // 100 % 2) + NOISE,
        np.where(AGES == 0, 1e6, 2 + NOISE),
        7 - RAMP + NOISE,
    ],
    ids=["constant", "zero", "flickering", "warm-up", "step", "two loads", "outlying start", "improving"],
)
def test_what_is_not_wear_stays_steady(readings):
    steps = follow(MODEL, AGES, readings)
    assert set(steps.statuses[10:]) == {Status.STEADY}
    assert np.isinf(band(MODEL, steps.beliefs[-1])).all()


@pytest.mark.parametrize(
    "readings",
    [RAMP, np.round(RAMP * 4) / 4, np.where(AGES < 2, 0, RAMP + NOISE)],
    ids=["noise-free", "quantised", "starts with zeros"],
)
def test_wear_shows_through(readings):
    assert holds(follow(MODEL, AGES, readings), 700, 1000)


def test_a_sensor_with_five_levels_still_shows_wear():
    assert follow(MODEL, AGES, np.floor(RAMP)).statuses[850] == Status.DEGRADING


def test_a_step_during_wear_shortens_the_life_by_its_size():
    assert holds(follow(MODEL, AGES, RAMP + NOISE + 1.0 * (AGES >= 500)), 520, 800)


@pytest.mark.parametrize("stuck_at", [0.0, 65535.0])
def test_a_long_drop_out_does_not_cost_the_history(stuck_at):
    assert holds(
        follow(MODEL, AGES, np.where((AGES >= 500) & (AGES < 512), stuck_at, RAMP + NOISE)), 530, 1000
    )


def test_a_repair_is_flagged_and_ends_the_wear():
    steps = follow(MODEL, AGES, np.where(AGES < 800, RAMP, 2.0) + NOISE)
    assert np.flatnonzero(steps.outcomes == Outcome.RECOVERY).tolist() == [802]
    assert set(steps.statuses[815:]) == {Status.STEADY}


@pytest.mark.parametrize("since", [0, 600])
def test_a_signal_that_sits_past_the_limit_has_failed(since):
    statuses = follow(MODEL, AGES, np.where(since > AGES, 2.0, 8.0) + NOISE).statuses
    assert Status.FAILED not in statuses[: since + 2]
    assert set(statuses[since + 5 :]) == {Status.FAILED}


def test_a_sensor_that_speeds_up_keeps_the_long_view():
    ages = np.concatenate([np.arange(0.0, 600, 5), 600 + np.arange(5000) / 1000])
    readings = 2 + 5 * ages / 1000 + np.random.default_rng(1).normal(0, 0.05, len(ages))
    assert holds(follow(MODEL, ages, readings), -1, 1000, ages)


@pytest.mark.slow
@pytest.mark.parametrize("name", benchmark.DATA_SETS)
def test_real_wear_gives_the_documented_figures(name):
    """The poor ones too: on three of the six sets, the 90% interval holds the truth far less often."""
    manual = (Path(__file__).parents[3] / "docs" / "trend.md").read_text()
    count, *shares = map(float, re.findall(r"\d+", re.search(rf"^\| {name} (.*)", manual, re.MULTILINE)[1]))
    units = list(benchmark.failed_units(data_set(name)))
    assert len(units) == count
    measured = benchmark.summarise([benchmark.score(unit) for unit in units])
    assert 100 * np.array(measured) == pytest.approx(shares, abs=0.51)


@pytest.mark.slow
@pytest.mark.parametrize("name", benchmark.DATA_SETS)
def test_real_wear_is_never_called_failed_early(name):
    for unit in benchmark.failed_units(data_set(name)):
        assert Status.FAILED not in benchmark.follow(unit)[1].statuses[unit.ages < 0.95 * unit.life]


def test_blocks_keep_the_count_mean_and_spread_of_all_readings():
    belief, readings = MODEL.prior(), RAMP + NOISE
    for age, reading in zip(AGES, readings, strict=True):
        memory.remember(belief, age, reading, age)
    assert belief[layout.BLOCK_COUNT] == layout.MOST_BLOCKS
    assert memory.summarise(belief, 0.0, np.inf) == pytest.approx(
        (1200, readings.mean(), readings.std(ddof=1))
    )
    assert memory.summarise(belief, 0.0, 5.0)[1] == pytest.approx(readings[-5:].mean())


def test_a_curve_is_fitted_as_by_generalised_least_squares():
    random, rows = np.random.default_rng(2), 20
    means, fits = np.zeros((rows, window.WINDOW_WIDTH)), np.zeros((window.KINDS_OF_NOISE, window.FIT_WIDTH))
    times, noises = np.sort(random.uniform(-1, 0, rows)), random.uniform(0.7, 2, rows)
    curve = np.maximum(times - times[4], 0) ** 2
    levels = 3 * curve + random.normal(0, 0.1, rows)
    means[:, [window.TIME, window.LEVEL, window.NOISE, window.CURVE]] = np.c_[times, levels, noises, curve]
    window.filter_levels(means, rows, fits)
    window.filter_curve(means, 5, rows, fits)
    for fit, wander in zip(fits, window.WANDERS, strict=True):
        precision = np.linalg.inv(np.diag(noises) + wander * rows * (1 + np.minimum.outer(times, times)))
        design = np.c_[np.ones(rows), curve]
        best = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ levels)
        residuals, size = levels - design @ best, fit[window.PRODUCTS] / fit[window.CURVE_SQUARES]
        assert size == pytest.approx(best[1])
        squares = fit[window.FLAT_SQUARES] - size * fit[window.PRODUCTS]
        assert squares == pytest.approx(residuals @ precision @ residuals)
