"""The engine's kernels against slow and obvious versions of what they compute."""

import math
from itertools import groupby, pairwise

import numpy as np
import pytest

from lifeleft.engine import supervision
from lifeleft.engine.backtest import backtest
from lifeleft.engine.inputs import Tick
from lifeleft.engine.points import AGE, COUNT, LAG, make_points, means_of, reach_of, thinned
from lifeleft.engine.spec import PROBABILITIES
from lifeleft_filters.data.history import History
from tests.fixtures.engine import HOUR, EngineHarness

SEEDS = range(5)


def stream(seed, size=300):
    random = np.random.default_rng(seed)
    hours = np.cumsum(random.integers(0, 40, size)) / 64
    return hours, 2 + 0.05 * hours + random.normal(0, 0.05, size), random


@pytest.mark.parametrize("seed", SEEDS)
def test_intake_ages_a_device_while_it_runs_and_takes_each_time_once(seed):
    hours, values, random = stream(seed)
    speeds = random.choice([0, 900], len(hours), p=[0.3, 0.7])
    expected, age, last = [], 0.0, None
    for hour, value, speed in zip(hours, values, speeds, strict=True):
        if last is None or hour > last[0]:
            age += hour - last[0] if last and last[1] else 0.0
            last = hour, speed
            expected += [[age, value]] * bool(speed)
    harness = EngineHarness(when="rpm > 100")
    harness.feed(hours, vib=values, rpm=speeds)
    np.testing.assert_allclose(harness.updates, expected, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "statistic"), [("median", np.median), ("max", max), ("min", min)])
def test_a_window_gives_its_statistic_at_its_mean_age(seed, name, statistic):
    counts, values, _ = stream(seed)
    windows = [
        np.array(list(rows)) for _, rows in groupby(zip(counts, values, strict=True), lambda row: row[0] // 5)
    ]
    harness = EngineHarness(age="count", every=5, every_value=name)
    harness.feed(np.arange(len(counts)), vib=values, count=counts)
    np.testing.assert_allclose(
        harness.updates, [[rows[:, 0].mean(), statistic(rows[:, 1])] for rows in windows[:-1]]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_pace_is_a_ratio_of_fading_sums(seed):
    hours, values, random = stream(seed)
    hours, counts = 10 * hours + np.arange(len(hours)), 100 + np.cumsum(random.uniform(5, 9, len(hours)))
    fades = 1 / (1 + np.diff(hours) / (14 * 24))
    weights = [fades[step + 1 :].prod() for step in range(len(fades))]
    harness = EngineHarness(age="count", age_unit="km")
    harness.feed(hours, vib=values, count=counts)
    assert harness.estimate().pace == pytest.approx(
        weights @ np.diff(counts) / (weights @ np.diff(hours) * HOUR)
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rule_changes_when_its_condition_has_lasted(seed):
    hours, values, _ = stream(seed, 130)
    hours = hours + np.arange(len(hours)) / 1000
    values = values + 0.1 * np.sin(hours)
    rule = {
        "name": "soon",
        "within": 75,
        "probability": 0.5,
        "resolve_below": 0.45,
        "hold": 0.5,
        "resolve_hold": 0.2,
    }
    harness, firing, since, expected = EngineHarness(alert=[rule]), False, [], []
    for hour, value in zip(hours, values, strict=True):
        harness.send(hour, vib=value)
        chance = harness.estimate().failure_probabilities["soon"]
        since = [*since, hour] if (chance < 0.45 if firing else chance >= 0.5) else []
        if since and hour - since[0] >= (0.2 if firing else 0.5) and len(since) >= (3 if firing else 1):
            firing, since = not firing, []
            expected.append((firing, pytest.approx(hour - hours[0])))
    assert [(alert.firing, alert.estimate.age) for alert in harness.alerts("soon")] == expected != []


@pytest.mark.parametrize("seed", SEEDS)
def test_screening_leaves_plain_wear_to_the_model(seed):
    hours, values, _ = stream(seed)
    model, ages = EngineHarness().state.spec.model, hours + np.arange(len(hours)) / 1000
    beliefs = model.update(model.prior()[None], np.zeros(len(ages), np.int64), ages, values[:, None]).beliefs
    history = History(("a",), np.array([0, len(ages)]), ages, ("vib",), values[:, None])
    expected = model.forecast(beliefs, PROBABILITIES).percentiles
    np.testing.assert_allclose(backtest(model, history, PROBABILITIES).percentiles, expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_reach_is_the_largest_power_of_two_with_a_multiple_between(seed):
    for earlier, age in pairwise(np.cumsum(np.random.default_rng(seed).lognormal(0, 3, 100))):
        sizes = [2.0**power for power in range(-40, 40)]
        assert reach_of(earlier, age) == max(
            each for each in sizes if math.floor(age / each) > math.floor(earlier / each)
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_kept_point_has_the_count_and_means_of_the_readings_since_the_last(seed):
    hours, values, _ = stream(seed, 5000)
    hours += np.arange(len(hours)) / 1000
    points = thinned(make_points(np.nan, hours, hours, values[:, None]))
    assert len(points) < 1600
    for before, point in pairwise(points):
        own = (hours > before[AGE]) & (hours <= point[AGE])
        found = point[COUNT], means_of(point[None])[0, 0], point[AGE] - point[LAG]
        assert found == pytest.approx((own.sum(), values[own].mean(), hours[own].mean()))


@pytest.mark.parametrize("keys", [{}, {"silent_after": "1m"}])
def test_a_tick_looks_at_every_device_whose_alerts_would_change(keys):
    (state,) = EngineHarness(**keys).engine.monitors.values()
    random, tick = np.random.default_rng(0), Tick(1e6, 0.0)
    rows = state.table.add([f"pump-{number}" for number in range(4000)])
    tracks, alerts, screens = (state.table[name][: len(rows)] for name in ("track", "alarms", "screen"))
    tracks["visible"], tracks["frames"], tracks["first_heard"] = True, 1000, 0.0
    for name in ("heard", "last_used", "time", "belief_time"):
        tracks[name] = tick.now - 10 ** random.uniform(0, 4, len(rows))
    tracks["usual_gap"] = 10 ** random.uniform(0, 3, len(rows))
    for column in (tracks["rejected_run"], tracks["unusable_run"], tracks["without_age"], tracks["offline"]):
        column[:] = random.integers(0, 9, len(rows)) * (random.random(len(rows)) < 0.05)
    alerts["firing"] = random.random(alerts.shape) < 0.03
    screens["unconfirmed"][random.random(len(rows)) < 0.05] = 9.0
    changing, found = supervision._changes(state, rows, tick), np.empty_like(rows)
    timeout = state.spec.config.silent_after or np.nan
    suspects = found[: supervision._list_suspects(tracks, alerts, screens, tick.now, timeout, found)]
    assert changing.any(axis=1).all()
    assert set(rows[changing.any(axis=0)]) <= set(suspects) < set(rows)
