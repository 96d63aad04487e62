"""Kind `trend`: small versions of its benchmark, and the awkward signals that plants send."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks import trend_public, trend_sites
from benchmarks.released import ROOT
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.filter import update_signal
from lifeleft_filters.data.lives import lasting_crossing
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
    assert trend_sites.false_alarms(Site(), 100, seed=7) <= 1


@pytest.mark.parametrize("wear", WEAR)
def test_wear_is_caught_in_time_and_its_intervals_hold(wear):
    scores = trend_sites.summarise(trend_sites.wearing(Site(), wear, 40, seed=7))
    assert scores.warned >= 0.9
    assert scores.cover >= 0.85


def test_a_belief_fits_in_a_kilobyte():
    assert MODEL.prior().nbytes <= 1024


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


def changes(statuses):
    return statuses[np.flatnonzero(np.diff(statuses, prepend=-1))].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_the_status_does_not_flicker_on_noisy_wear(seed):
    noise = np.convolve(np.random.default_rng(seed).normal(0, 0.06, len(AGES) + 9), np.ones(10), "valid")
    assert changes(follow(MODEL, AGES[:900], (RAMP + noise)[:900]).statuses) == list(Status)[:3]


def test_degrading_ends_soon_after_the_level_is_back():
    ages = np.arange(3000.0)
    levels = np.interp(ages, [1000, 1500, 1800], [2.0, 5.0, 2.0])
    statuses = follow(MODEL, ages, levels + np.random.default_rng(3).normal(0, 0.05, len(ages))).statuses
    assert changes(statuses) == [Status.LEARNING, Status.STEADY, Status.DEGRADING, Status.STEADY]
    assert set(statuses[1830:]) == {Status.STEADY}


@pytest.mark.parametrize("noise", [0.0, 0.05], ids=["sensor tops out", "bearing falls back"])
def test_a_pause_near_the_limit_stays_degrading(noise):
    ages = np.arange(8000.0)
    levels = np.interp(ages, [500, 1300, 1400], [2.0, 6.2, 5.4 if noise else 6.2])
    errors = np.random.default_rng(4).normal(0, np.where(ages < 1300, 0.05, noise))
    steps = follow(MODEL, ages, levels + errors)
    assert set(steps.statuses[1000:]) == {Status.DEGRADING}
    assert np.isfinite(band(MODEL, steps.beliefs[-1])[0, 0])


@pytest.mark.parametrize("per_hour", [1, 6, 600])
def test_a_brief_rise_after_a_long_calm_is_warned_of(per_hour):
    ages = np.arange(1014 * per_hour) / per_hour
    levels = 2 + 5 * (np.maximum(ages - 1000, 0) / 14) ** 2
    readings, beliefs = levels + np.random.default_rng(5).normal(0, 0.05, len(ages)), MODEL.prior()[None]
    statuses = np.concatenate(
        [
            update_signal(
                MODEL, beliefs, np.zeros(len(part), np.int64), ages[part], readings[part, None]
            ).statuses
            for part in np.array_split(np.arange(len(ages)), 50)
        ]
    )
    assert Status.DEGRADING not in statuses[ages < 1000]
    assert statuses[np.searchsorted(ages, 1012)] == Status.DEGRADING


def test_ten_inspections_are_enough():
    ages = np.array([0.0, 95, 210, 290, 400, 520, 590, 710, 800, 905])
    assert holds(follow(MODEL, ages, 2 + 5 * ages / 1000 + NOISE[:10]), 7, 1000, ages)


def test_nights_and_weekends_without_readings_move_the_forecast_little():
    read = (AGES % 24 < 16) & (AGES % 168 < 120)
    full, gapped = follow(MODEL, AGES, RAMP + NOISE), follow(MODEL, AGES[read], (RAMP + NOISE)[read])
    lives = band(MODEL, gapped.beliefs), band(MODEL, full.beliefs[read])
    late = (AGES[read] > 450) & (AGES[read] < 850)
    changes = abs(lives[0][late, 1] / lives[1][late, 1] - 1)
    assert np.median(changes) < 0.1
    assert np.quantile(changes, 0.9) < 0.25


def test_a_steady_device_has_a_small_chance_that_grows_with_the_span_and_with_a_rise():
    calm, rising = (follow(MODEL, AGES, 2 + NOISE + rise * AGES / 1200) for rise in (0.0, 0.25))
    assert calm.statuses[-1] == rising.statuses[-1] == Status.STEADY
    beliefs = np.array([calm.beliefs[-1], rising.beliefs[-1]])
    chances = MODEL.failure_probability(beliefs, np.tile([120.0, 1200.0, 12_000.0], (2, 1)))
    assert 0 < chances[0, 0] < chances[0, 1] < chances[0, 2] < 0.1
    assert chances[1, 2] > 2 * chances[0, 2]


@pytest.mark.parametrize("sign", [1, -1])
def test_each_edge_of_the_band_meets_the_limit_at_its_percentile(sign):
    model = Trend(sign * 7.0, rising=sign > 0)
    steps = follow(model, AGES, sign * (RAMP + NOISE))
    belief = steps.beliefs[600]
    paths = model.prediction_band(belief, np.append(0.0, band(model, belief)[0]))
    assert (np.diff(paths[:, 1:], axis=0) > 0).all()
    assert paths[:, 0] == pytest.approx(sign * RAMP[600], abs=0.1)
    assert np.diag(paths[::-sign, 1:]) == pytest.approx(model.limit)
    low, _, high = model.prediction_band(steps.beliefs[20], np.array([50.0]))[:, 0]
    assert steps.statuses[20] == Status.STEADY
    assert low < sign * RAMP[20] < high < low + 0.5


def test_running_needs_neither_scipy_nor_the_training_code():
    code = "import sys, lifeleft_filters.kinds.trend.model as m; m.Trend(1.0, True); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "lifeleft_filters.kinds.trend.network" in modules
    assert "trend.training" not in modules
    assert "scipy.signal" not in modules


@pytest.mark.slow
@pytest.mark.parametrize("name", trend_public.WEAR_SETS)
def test_real_wear_gives_the_documented_figures(name):
    """The poor ones too."""
    forecasts = trend_public.wear_forecasts(ROOT, data_set(name), trend_public.WEAR_SETS[name])
    assert (
        f"| {name} | {len(forecasts.losses)} | {forecasts.cells()} |" in (ROOT / "docs/trend.md").read_text()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", trend_public.WEAR_SETS)
def test_real_wear_is_never_called_failed_early(name):
    _, limit, rising = wear = trend_public.WEAR_SETS[name]
    for (ages, readings), _ in trend_public.failed_units(data_set(name), wear):
        life = lasting_crossing(ages, (readings - limit) * (1 if rising else -1)) or ages[-1]
        assert Status.FAILED not in follow(Trend(limit, rising), ages, readings).statuses[ages < 0.95 * life]


@pytest.mark.slow
def test_a_real_bearing_stays_degrading_while_it_falls_back():
    assert trend_public.bearing_notice(ROOT, data_set("ims_set2").parent) >= 12
