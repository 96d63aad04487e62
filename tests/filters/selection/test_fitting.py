import functools
import json
from dataclasses import replace

import numpy as np
import pytest

from lifeleft.engine.backtest import backtest
from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.index_fit import FusionSettings
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import fit_family
from lifeleft_filters.scoring.scores import PROBABILITIES
from lifeleft_filters.selection.candidates import AGE_ALONE, Builder, Candidate
from lifeleft_filters.selection.fitting import fit_model, history_lives
from lifeleft_filters.selection.inputs import prepare
from lifeleft_sim.textbook import HiddenStates, Unit, draw_fleet
from lifeleft_sim.turbines import Turbines
from tests.fixtures.histories import history_of, scores_on, with_column
from tests.fixtures.tools import data_set

pytestmark = pytest.mark.filterwarnings("error")

LAW = Turbines(interval=30)
PRESSURE = FitOptions(signals=("pressure_bar",))


@functools.cache
def turbines():
    reports = []
    return fit_model(history_of(LAW.draw(30)), FitOptions(), lambda *report: reports.append(report)), reports


@pytest.mark.slow
def test_it_says_what_it_chose_and_how_well_that_did():
    (model, notes, warnings), reports = turbines()
    report = "\n".join(notes)
    assert f'chose kind "{model.kind}"' in report
    assert "humidity_pct" in report
    assert "% better" in report
    assert "90% intervals held" in report
    assert warnings == []
    shares = [share for _, share in reports]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)


@pytest.mark.slow
def test_its_choice_holds_on_new_devices():
    scores = scores_on(turbines()[0].model, history_of(LAW.draw(200, seed=1)))
    assert 0.82 <= scores.coverage <= 0.96
    assert scores.crps < 100  # age alone gives 140


@pytest.mark.slow
def test_it_is_repeatable_and_works_at_any_scale():
    history, held_out = history_of(LAW.draw(12)), history_of(LAW.draw(10, seed=1))
    options = replace(PRESSURE, kind="fleet")
    first, again = (fit_model(history, options).model for _ in range(2))
    assert json.dumps(first.to_document()) == json.dumps(again.to_document())

    def rescaled(each):
        return replace(each, ages=each.ages * 1e7, values=each.values * 1e-9)

    other = fit_model(rescaled(history), options).model
    assert scores_on(other, rescaled(held_out)).crps == pytest.approx(
        1e7 * scores_on(first, held_out).crps, rel=0.01
    )


@pytest.mark.slow
def test_it_warns_when_readings_say_no_more_than_age():
    random = np.random.default_rng(0)
    lives = 1000 * random.weibull(4, 12)
    ages = [np.linspace(0, life, 15) for life in lives]
    units = [Unit(each, each / 1000 + random.normal(0, 0.2, 15), each[-1]) for each in ages]
    fitted = fit_model(history_of(units, ["drift"]), FitOptions())
    assert "better than age alone" in " ".join(fitted.warnings)


def test_the_age_only_candidate_ignores_the_readings():
    history = history_of(LAW.draw(12))
    builder = Builder(prepare(history, PRESSURE), PRESSURE)
    model = Model.from_document(
        builder.build(Candidate(AGE_ALONE, FusionSettings()), builder.everyone)[0].to_document()
    )
    beliefs, ages = np.tile(model.prior(), (2, 1)), np.full(2, 600.0)
    model.update(beliefs, np.arange(2), ages, np.array([[13.1], [12.6]]))
    expected = fit_family(True, builder.inputs.lives).forecast(ages, PROBABILITIES).percentiles
    assert model.forecast(beliefs, PROBABILITIES).percentiles == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_grades_make_hmm_a_candidate_and_it_wins_on_its_own_simulator():
    emissions = (0.9, 0.1, 0.0), (0.1, 0.8, 0.1), (0.0, 0.1, 0.9)
    law = HiddenStates(50.0, 1.1, 20000.0, 2.5, ((0.92, 0.08, 0), (0, 0.88, 0.12), (0, 0, 1)), emissions)
    logged = [
        Unit(np.append(each.ages, each.life), np.append(each.readings, np.nan), each.life)
        for each in draw_fleet(law, 20)
    ]
    assert fit_model(history_of(logged, ["grade"]), FitOptions()).model.kind == "hmm"


def test_failure_ages_alone_give_wiener():
    options = FitOptions(signals=("wear",), limit=5.0, rising=True)
    lifetimes = Lifetimes(np.array([90.0, 100, 120]), np.ones(3, bool))
    assert fit_model(None, replace(options, lifetimes=lifetimes)).model.kind == "wiener"
    assert fit_model(None, options).model.kind == "trend"


def test_without_a_failure_it_fits_and_says_that_it_is_untested():
    fitted = fit_model(history_of(LAW.draw(10), until=550), replace(PRESSURE, limit=12.465, rising=False))
    assert "could not be tested" in fitted.warnings[0]
    assert scores_on(fitted.model, history_of(LAW.draw(20, seed=1)), (0.9,)).crps < 100


def leaks(history):
    owners = history.owners()
    lives = history.ages[history.starts[1:] - 1][owners]
    left, random = lives - history.ages, np.random.default_rng(0)
    return {
        "hours": history.ages,
        "days": np.round(history.ages / 24),
        "log_age": np.log1p(history.ages),
        "epoch": 1.7e9 + 1e6 * owners + 3600 * history.ages + random.uniform(0, 5, len(left)),
        "row": np.arange(len(left), dtype=float),
        "row_by_age": np.argsort(np.argsort(history.ages, kind="stable")).astype(float),
        "sample": np.arange(len(left), dtype=float) - history.starts[owners],
        "target": left,
        "capped": np.minimum(left, 300),
        "share": history.ages / lives,
        "soon": (left < 100).astype(float),
        "total": lives,
        "RUL estimate": left + random.normal(0, 20, len(left)),
    }


@pytest.mark.parametrize("name", leaks(history_of(LAW.draw(1))))
def test_a_clock_a_counter_or_a_leak_is_never_chosen(name):
    history = history_of(LAW.draw(8))
    inputs = prepare(with_column(history, name, leaks(history)[name]), FitOptions())
    assert name not in inputs.signals
    assert f'"{name}"' in " ".join(inputs.notes)


def test_a_leak_that_is_named_is_used_with_a_warning():
    history = history_of(LAW.draw(8))
    inputs = prepare(
        with_column(history, "target", leaks(history)["target"]), FitOptions(signals=("target",))
    )
    assert inputs.signals == ("target",)
    assert "may not work on live readings" in inputs.warnings[0]


def test_readings_taken_at_fixed_levels_are_no_counter():
    levels = np.linspace(9, 49, 21)
    units = [Unit(life * (1 - (9 / levels) ** 0.5), levels, life) for life in (90.0, 100.0, 120.0)]
    assert prepare(history_of(units, ["crack"]), FitOptions()).signals == ("crack",)


def test_a_limit_finds_its_own_signal_and_sets_the_true_lives():
    runs, options = Turbines().draw(8), FitOptions(limit=12.6, rising=False)
    history = replace(history_of(runs), failed=None)
    assert prepare(history, options).signals == ("pressure_bar",)
    crossings = [run.ages[np.argmax(13.165 - 0.7 * run.wear < 12.6)] for run in runs]
    assert history_lives(history, options).ages == pytest.approx(crossings, rel=0.06)


def short(devices, rows, values=lambda ages: np.sqrt(ages) + ages % 3):
    ages = [np.arange(rows) * (1.0 + device) for device in range(devices)]
    return history_of(
        [Unit(each, values(each) * (1 + at / 9), 0.0) for at, each in enumerate(ages)], ["wear"]
    )


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (short(1, 30), {}, "at least 2 devices"),
        (short(5, 2), {}, "3 or more ages"),
        (short(5, 1), {}, "two different ages"),
        (short(5, 30, np.ones_like), {}, "never changes"),
        (short(5, 30, lambda ages: ages * np.nan), {}, "no column can serve"),
        (replace(short(5, 30), failed=None), {}, "nothing says what failure is"),
        (replace(short(5, 30), ages=short(5, 30).ages - 4), {}, "ages count from 0"),
        (short(5, 30), {"signals": ("waer",)}, 'no numeric column "waer"'),
        (short(5, 30), {"signals": ("wear",), "conditions": ("wear",)}, "both a signal and a condition"),
        (short(5, 30), {"limit": -3.0, "rising": False}, "does not fall toward -3"),
        (short(5, 30), {"offset": 2.0}, "offset should be below"),
        (short(5, 30), {"kind": "magic"}, 'no kind "magic"'),
        (short(5, 30), {"fusion": "magic"}, 'no fusion "magic"'),
        (
            history_of(Turbines(load="varying").draw(4)),
            {"signals": (), "limit": 1e9, "rising": True},
            "one signal",
        ),
        (None, {"signals": ("wear",), "limit": 1.0, "kind": "fleet"}, "give a history"),
        (None, {"signals": ("wear",)}, "give the limit"),
    ],
)
def test_what_is_missing_is_named(history, options, message):
    with pytest.raises(ModelError, match=message):
        fit_model(history, FitOptions(**options))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_odd_little_histories_give_a_sound_model_or_a_reason(seed):
    random = np.random.default_rng(seed)
    sensors, units = random.choice([1, 1, 3]), []
    for _ in range(random.integers(2, 6)):
        ages = np.sort(random.integers(0, 12, random.integers(1, 9))).astype(float)
        values = np.round(ages[:, None] ** random.uniform(0, 2) + random.normal(0, 1, (len(ages), sensors)))
        units.append(Unit(ages, np.where(random.random(values.shape) < 0.1, np.nan, values), 0.0))
    history = history_of(units, "abc"[:sensors])
    try:
        model = fit_model(history, FitOptions("fleet", signals=history.columns)).model
    except ModelError as error:
        outcome = str(error)
    else:
        outcome = json.dumps(model.to_document(), allow_nan=False)
        assert np.isfinite(scores_on(model, history, (0.99,)).crps)
    assert len(outcome) > 40


@pytest.mark.slow
def test_turbofan_engines_are_forecast_as_well_as_by_neural_networks():
    folder = data_set("cmapss")
    model = fit_model(
        read_history(folder / "train_FD001.txt", Layout(failed="all")).history, FitOptions()
    ).model
    engines = read_history(folder / "test_FD001.txt", Layout()).history
    means = backtest(model, engines, np.array([0.5]), 125.0, at=engines.starts[1:] - 1).means
    assert np.sqrt(np.mean((means - np.minimum(np.loadtxt(folder / "RUL_FD001.txt"), 125)) ** 2)) <= 12.3


def test_the_mean_of_a_new_unit_is_near_that_of_three_earlier_lives():
    lives = Lifetimes(np.array([700.0, 1000, 1500]), np.ones(3, bool))
    model = fit_model(None, FitOptions(signals=("x",), limit=1, rising=True, lifetimes=lives, start=0)).model
    steps = model.update(model.prior()[None], np.zeros(1, np.int64), np.zeros(1), np.zeros((1, 1)))
    assert model.forecast(steps.beliefs, np.array([0.5])).means[0] == pytest.approx(
        lives.ages.mean(), rel=0.1
    )
