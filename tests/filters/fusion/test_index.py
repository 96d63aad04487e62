import functools
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout
from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import age_correlations, single
from lifeleft_filters.fusion.index import Fusion, FusionPart
from lifeleft_filters.fusion.index_fit import FusionSettings
from lifeleft_filters.model import Model
from lifeleft_filters.selection.candidates import Builder, Candidate
from lifeleft_filters.selection.fitting import fit_model
from lifeleft_filters.selection.inputs import prepare
from lifeleft_sim.turbines import COLUMNS, SENSORS, Turbines
from tests.filters.twins import twin_of
from tests.fixtures.histories import as_read_by, history_of, scores_on, steps_of, with_column
from tests.fixtures.tools import data_set

# One over the length of the wear's change in the sensors, in deviations of their noise.
BEST_NOISE = 1 / np.linalg.norm([sensor.by_blades / sensor.noise for sensor in SENSORS])


@functools.cache
def learnt(law, method="snr"):
    conditions = () if law.load == "steady" else ("load",)
    inputs = prepare(history_of(law.draw(40)), FitOptions(conditions=conditions))
    return inputs, inputs.fusion(np.arange(40), FusionSettings(method))


def index_errors(law, method="snr", tried_on=None):
    inputs, fusion = learnt(law, method)
    runs = (tried_on or law).draw(10, seed=1)
    fused = fusion.apply(history_of(runs).pick(inputs.signals + inputs.conditions))
    return fused.indices[:, 0] - np.concatenate([run.wear for run in runs])


@pytest.mark.parametrize("load", ["steady", "regimes", "varying"])
def test_the_index_is_the_true_wear_with_almost_the_least_noise_possible(load):
    errors = index_errors(Turbines(load=load))
    assert abs(errors.mean()) < 0.03
    assert errors.std() < 1.1 * BEST_NOISE


def test_spikes_and_gaps_in_the_history_do_not_spoil_the_weights():
    errors = index_errors(Turbines(spike_share=0.01, missing_share=0.2), tried_on=Turbines())
    assert errors.std() < 1.15 * BEST_NOISE


def test_sensors_that_ignore_wear_are_left_out():
    inputs, _ = learnt(Turbines())
    assert {"exhaust_c", "pressure_bar", "fuel_kg_s"} <= set(inputs.signals)
    assert not {"humidity_pct", "load"} & set(inputs.signals)


@pytest.mark.parametrize("method", ["snr", "lifetime"])
def test_both_fault_modes_fail_at_the_same_index(method):
    law = Turbines(bearing_share=0.4)
    inputs, fusion = learnt(law, method)
    last_rows = np.array([run.readings[-1] for run in law.draw(100, seed=1)])
    ends = fusion.apply(last_rows[:, [COLUMNS.index(name) for name in inputs.signals]]).indices[:, 0]
    assert ends.mean() == pytest.approx(1, abs=0.05)
    assert ends.std() < 0.12


def test_lifetime_weights_lower_the_error_that_the_paper_minimises():
    law = Turbines(bearing_share=0.4, offsets=1.0)

    def error(method):
        inputs, fusion = learnt(law, method)
        weights = np.linalg.lstsq(inputs.sensors.axes, fusion.given.weights)[0]
        firsts, lasts, lives = (
            inputs.sensors.firsts @ weights,
            inputs.sensors.lasts @ weights,
            inputs.lives.ages,
        )
        thresholds = np.linspace(lasts.min(), lasts.max(), 200)[:, None]
        return np.mean((lives * (thresholds - firsts) / (lasts - firsts) - lives) ** 2, axis=1).min()

    assert error("lifetime") < 0.99 * error("snr")


@pytest.mark.parametrize("size", [-1e40, -30.0, 30.0, 1e4])
def test_a_spike_in_one_sensor_does_not_move_the_index(size):
    inputs, fusion = learnt(Turbines())
    clean = inputs.history.values[:200]
    for column, name in enumerate(inputs.signals):
        spiked = clean.copy()
        spiked[:, column] += size * SENSORS[COLUMNS.index(name)].noise
        moves = fusion.apply(spiked).indices[:, 0] - fusion.apply(clean).indices[:, 0]
        assert np.abs(moves).max() < 4 * BEST_NOISE, name


def test_when_every_sensor_leaps_the_index_follows():
    inputs, fusion = learnt(Turbines())
    leap = 30 * np.array([SENSORS[COLUMNS.index(name)].noise for name in inputs.signals])
    leapt = inputs.history.values[:1] + leap * np.resize([1, -1], len(leap))
    expected = fusion.standardised(leapt)[0] @ fusion.given.weights + fusion.given.intercept
    assert fusion.apply(leapt).indices[0, 0] == pytest.approx(expected[0])


@twin_of("fusion.kernels.impute")
def test_missing_sensors_are_replaced_by_their_conditional_normal_law():
    random = np.random.default_rng(0)
    root, weights, values = random.normal(size=(5, 5)), random.normal(size=5), random.normal(size=5)
    covariance = root @ root.T + np.eye(5)
    fusion = Fusion(FusionPart(weights=weights.tolist(), covariance=covariance.tolist()), 5, 0)
    gone, seen = [0, 3], [1, 2, 4]
    values[gone] = np.nan
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, gone)]).T
    left = covariance[np.ix_(gone, gone)] - slopes @ covariance[np.ix_(seen, gone)]
    fused = fusion.apply(values[None])
    assert fused.indices[0, 0] == pytest.approx((weights[seen] + weights[gone] @ slopes) @ values[seen])
    assert fused.added_variances[0, 0] == pytest.approx(weights[gone] @ left @ weights[gone])


@functools.cache
def loaded_model(load):
    options = FitOptions(conditions=("load",))
    builder = Builder(prepare(history_of(Turbines(load=load).draw(20)), options), options)
    return builder.build(Candidate("fleet", FusionSettings()), builder.everyone)[0]


def test_a_missing_sensor_widens_the_forecast_and_never_counts_as_zero():
    model = loaded_model("regimes")
    whole = history_of(Turbines(load="regimes").draw(20, seed=1))
    values = whole.values.copy()
    values[:, [COLUMNS.index("pressure_bar"), COLUMNS.index("exhaust_c")]] = np.nan
    partial = replace(whole, values=values)
    assert abs(np.nanmean(steps_of(model, partial).observed - steps_of(model, whole).observed)) < 0.02
    assert scores_on(model, partial, (0.9,)).width > 1.2 * scores_on(model, whole, (0.9,)).width


@pytest.mark.parametrize(
    ("load", "known", "unknown"),
    [
        ("regimes", [0.4, 0.701, 1.0], [0.55, 0.0, 1.2, np.nan]),
        ("varying", [0.4, 0.55, 1.0], [0.2, 1.2, np.inf]),
    ],
)
def test_a_condition_never_seen_is_rejected_and_changes_nothing(load, known, unknown):
    model = loaded_model(load)
    usual = as_read_by(model, history_of(Turbines(load=load).draw(1))).values[0]
    for setting in (*known, *unknown):
        belief, values = model.prior()[None], np.append(usual[:-1], setting)[None]
        steps = model.update(belief, np.zeros(1, np.int64), np.ones(1), values)
        assert (steps.outcomes[0] == Outcome.UNKNOWN_CONDITION) == (setting not in known)
        assert np.array_equal(belief[0], model.prior(), equal_nan=True) == (setting not in known)
    assert "never seen" in model.explain(Outcome.UNKNOWN_CONDITION)


def test_a_reading_with_no_sensor_is_rejected():
    model = loaded_model("regimes")
    values = np.append(np.full(len(model.signals), np.nan), 0.7)[None]
    steps = model.update(model.prior()[None], np.zeros(1, np.int64), np.ones(1), values)
    assert steps.outcomes[0] == Outcome.OUT_OF_DOMAIN


@pytest.mark.slow
def test_a_fused_model_runs_without_scipy():
    script = """
import json, sys
sys.modules["scipy"] = None
import numpy as np
from lifeleft_filters.model import Model
document, values = json.load(sys.stdin)
model = Model.from_document(document)
steps = model.update(model.prior()[None], np.zeros(1, np.int64), np.ones(1), np.array(values))
print(model.forecast(steps.beliefs, np.array([0.5])).means[0])
"""
    model = loaded_model("regimes")
    values = as_read_by(model, history_of(Turbines(load="regimes").draw(1))).values[:1]
    given = json.dumps([model.to_document(), values.tolist()])
    done = subprocess.run([sys.executable, "-c", script], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 700 < float(done.stdout) < 1400


def test_a_pairing_of_conditions_never_seen_is_rejected():
    history = history_of(Turbines(load="varying").draw(10))
    speeds = 3000 * history.pick(["load"])[:, 0] + np.random.default_rng(0).normal(0, 30, len(history.ages))
    inputs = prepare(with_column(history, "set_rpm", speeds), FitOptions(conditions=("load", "set_rpm")))
    values = np.tile(inputs.history.values[0], (2, 1))
    values[:, -2:] = [[0.95, 2850], [0.95, 1400]]
    assert inputs.fusion(np.arange(10), FusionSettings()).apply(values).known.tolist() == [True, False]


def test_wear_is_not_put_down_to_a_load_that_creeps_up_with_age():
    runs = Turbines().draw(20)
    history, random = history_of(runs), np.random.default_rng(0)
    wear = np.concatenate([run.wear for run in runs])
    load = 0.5 * wear + random.uniform(0, 0.5, len(wear))
    heat = 50 + 10 * wear + 20 * load + random.normal(0, 0.3, len(wear))
    history = replace(history, columns=("heat", "load"), values=np.column_stack([heat, load]))
    corrected = prepare(history, FitOptions(conditions=("load",))).signal().values[:, 0]
    assert np.polyfit(wear, corrected, 1)[0] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("kind", ["wiener", "exponential", "hmm", "trend"])
@pytest.mark.slow
def test_fusion_stands_in_front_of_any_kind(kind):
    model = fit_model(history_of(Turbines(interval=40).draw(8)), FitOptions(kind, fusion="lifetime")).model
    model = Model.from_document(model.to_document())
    assert (model.kind, model.fusion.given.method) == (kind, "lifetime")
    scores = scores_on(model, history_of(Turbines(interval=40).draw(10, seed=1)), (0.95,))
    assert scores.answered == 10
    assert scores.crps < 250


HAND_WRITTEN = {
    "version": 1,
    "kind": "power",
    "signals": ["a", "b"],
    "fusion": {"weights": [2, -1], "intercept": 0.5},
    "parameters": {"fails_above": 10, "rate": 1, "noise_sd": 0.1},
}


def test_a_fusion_can_be_written_by_hand():
    model = Model.from_document(HAND_WRITTEN)
    values = np.array([[1.0, 2.0], [1.0, np.nan]])
    steps = model.update(model.prior()[None], np.zeros(2, np.int64), np.array([0.5, 0.6]), values)
    assert steps.observed[0] == 0.5
    assert steps.outcomes.tolist() == [Outcome.USED, Outcome.OUT_OF_DOMAIN]
    assert (
        model.fingerprint != Model.from_document(HAND_WRITTEN | {"fusion": {"weights": [2, 1]}}).fingerprint
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fusion": None}, "fusion is missing"),
        ({"signals": ["a", "a"]}, "same column twice"),
        ({"conditions": ["load"]}, "fusion.regimes is missing"),
        ({"fusion": {"weights": [1]}}, "fusion.weights should have length 2"),
        ({"fusion": {"weights": [1, 1], "side_weights": [[1, 0]]}}, "side_weights should have length 0"),
        ({"fusion": {"weights": [1, 1], "covariance": [[1, 2], [2, 1]]}}, "positive definite"),
        ({"fusion": {"weights": [1, 1], "covariance": [[1], [2, 1]]}}, "table of 2 by 2"),
    ],
)
def test_a_wrong_fusion_is_rejected_by_its_key(change, message):
    with pytest.raises(ModelError, match=message):
        Model.from_document(HAND_WRITTEN | change)


@pytest.mark.slow
def test_the_ten_correlations_of_li_and_others_reproduce():
    published = {2: 0.6753, 3: 0.6440, 4: 0.7816, 7: -0.7615, 11: 0.8106}
    published |= {12: -0.7897, 15: 0.7248, 17: 0.6731, 20: -0.7141, 21: -0.7167}
    history = read_history(data_set("cmapss") / "train_FD001.txt", Layout(failed="all")).history
    for sensor, correlation in published.items():
        series = single(history, "sensor", history.pick([f"c{sensor + 5}"])[:, 0])
        assert age_correlations(series).mean() == pytest.approx(correlation, abs=1e-4)


def conditional(covariance, values, wanted, seen):
    """The mean and covariance of the sensors `wanted`, given those `seen`."""
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, wanted)]).T
    return slopes @ values[seen], covariance[np.ix_(wanted, wanted)] - slopes @ covariance[
        np.ix_(seen, wanted)
    ]


def slow_inliers(covariance, values):
    """Drop the sensor that the others predict worst, while one is 5 sd out. If too many are, keep all."""
    present = np.flatnonzero(~np.isnan(values)).tolist()
    kept = list(present)
    for _ in range(min(len(present) - 2, max(len(present) // 4, 1)) + 1):
        laws = [conditional(covariance, values, [at], [each for each in kept if each != at]) for at in kept]
        scores = [
            abs(values[at] - mean.item()) / variance.item() ** 0.5
            for at, (mean, variance) in zip(kept, laws, strict=True)
        ]
        if max(scores) <= 5:
            return kept
        del kept[np.argmax(scores)]
    return present


@twin_of("fusion.kernels.impute")
def test_outlying_sensors_are_imputed_as_by_the_slow_twin():
    random, dropped = np.random.default_rng(0), set()
    root, weights = random.normal(size=(9, 9)), random.normal(size=9)
    covariance = root @ root.T + np.eye(9)
    fusion = Fusion(FusionPart(weights=weights.tolist(), covariance=covariance.tolist()), 9, 0)
    for values in random.multivariate_normal(np.zeros(9), covariance, 60):
        values += random.choice([0, 60, np.nan], 9, p=[0.75, 0.18, 0.07])
        fused, kept = fusion.apply(values[None]), slow_inliers(covariance, values)
        gone = sorted(set(range(9)) - set(kept))
        dropped.add(int(np.isfinite(values[gone]).sum()))
        values[gone], left = conditional(covariance, values, gone, kept)
        assert fused.indices[0, 0] == pytest.approx(weights @ values)
        assert fused.added_variances[0, 0] == pytest.approx(weights[gone] @ left @ weights[gone])
    assert dropped == {0, 1, 2}


def slow_standardised(given, sensors, conditions):
    for regime in given.regimes:
        u = 2 * (conditions - regime.low) / np.subtract(regime.high, regime.low) - 1
        if max(abs(u)) <= 1 and np.linalg.norm(np.dot(regime.ellipsoid, [*u, 1])) <= 1:
            baseline = np.dot(regime.baseline, np.prod(u ** np.array(given.terms), axis=1))
            return (np.where(given.logarithmic, np.log(sensors), sensors) - baseline) / regime.scale
    return np.full(len(sensors), np.nan)


@twin_of("fusion.kernels.standardise")
def test_conditions_are_taken_out_as_by_the_slow_twin():
    random = np.random.default_rng(0)
    shape = {"high": [2, 3], "ellipsoid": [[0.9, 0.3, 0.1], [-0.3, 0.8, 0]], "scale": [0.5, 2]}
    regimes = [
        shape | {"low": low, "baseline": random.normal(size=(2, 3)).tolist()} for low in ([1, 1], [0, 0])
    ]
    given = FusionPart(
        weights=[1, 1], logarithmic=[True, False], terms=[[0, 0], [2, 0], [1, 1]], regimes=regimes
    )
    values = random.uniform(0, 3, (200, 4))
    slow = np.array([slow_standardised(given, row[:2], row[2:]) for row in values])
    sensors, known = Fusion(given, 2, 2).standardised(values)
    assert sensors == pytest.approx(slow, nan_ok=True)
    assert np.array_equal(known, np.isfinite(slow[:, 0]))
    assert 0.2 < known.mean() < 0.8
