"""`fit --stress`, `evaluate --stress` and `predict --future`, as a user runs them."""

import json

import numpy as np
import pytest

from benchmarks import stress as benchmark
from lifeleft_sim import loaded
from tests.fixtures.command_line import run_command
from tests.fixtures.stress import HEAT
from tests.fixtures.tools import data_set

LIMIT = "--fails-above", 20


@pytest.fixture(scope="module")
def shafts(tmp_path_factory):
    path = tmp_path_factory.mktemp("stress") / "shafts.csv"
    path.write_text(loaded.history_csv(0, [loaded.stepped(load, load, 0) for load in (90, 120, 150) * 4]))
    return path


def fit(path, *arguments, status=0):
    out = path.with_suffix(".json")
    done = run_command("fit", path, "--out", out, *arguments, status=status)
    return done, json.loads(out.read_text())["stresses"] if not status and "--stress" in arguments else None


def write(path, units):
    """Each unit is a dictionary of columns."""
    rows = [[name, *row] for name, unit in enumerate(units) for row in zip(*unit.values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, row)) for row in [["device", *units[0]], *rows]))
    return path


def heated(temperatures, law=HEAT.factor, ages=np.arange(0.0, 200, 10), seed=0):  # noqa: B008
    random, units = np.random.default_rng(seed), []
    for celsius in temperatures:
        celsius = np.broadcast_to(celsius, len(ages))
        effective = np.cumsum(np.diff(ages, prepend=0.0) * law(celsius))
        wear = 1 + random.lognormal(0, 0.1) * (effective / 30) ** 0.8 + random.normal(0, 0.05, len(ages))
        units.append({"age": ages, "celsius": celsius, "wear": wear.round(4)})
    return units


POWER = "--kind", "power", "--signals", "wear", *LIMIT


def test_the_exponent_is_learnt_and_a_future_load_is_forecast(shafts):
    report = shafts.with_suffix(".html")
    done, (stress,) = fit(shafts, "--kind", "power", *LIMIT, "--stress", "load_pct:power", "--report", report)
    assert (stress["coefficient"], stress["range"]) == (pytest.approx(3, abs=0.35), [90, 150])
    assert "Messages must carry: shaft_crack_mm, load_pct" in done.out
    assert "median life by the law" in report.read_text()
    model = "--model", shafts.with_suffix(".json")
    usual, future = (
        run_command("predict", shafts, *model, *more) for more in ((), ("--future", "load_pct=45"))
    )
    ratio = float(future.rows()[100]["p50"]) / float(usual.rows()[100]["p50"])
    assert ratio == pytest.approx(2 ** stress["coefficient"], rel=1e-3)
    assert "load_pct = 45 is outside" in future.err


def test_a_known_coefficient_needs_only_a_limit(shafts):
    arguments = "predict", shafts, *LIMIT, "--stress", "load_pct:power=3"
    usual, future = (run_command(*arguments, *more).rows()[200] for more in ((), ("--future", "load_pct=45")))
    assert float(future["p50"]) == pytest.approx(8 * float(usual["p50"]), rel=1e-4)


@pytest.mark.parametrize("named", [(), ("--signals", "shaft_crack_mm")])
def test_a_column_that_drives_the_pace_is_suggested(shafts, named):
    assert "fit again with --stress load_pct:power" in fit(shafts, "--kind", "power", *LIMIT, *named)[0].err


def test_a_column_that_does_not_is_not_suggested(tmp_path):
    units = heated([60.0] * 12)
    for number, unit in enumerate(units):
        unit |= {
            "celsius": np.random.default_rng(number).normal(50 + number, 3, 20),
            "echo": unit["wear"] * 2,
        }
    assert "--stress" not in fit(write(tmp_path / "h.csv", units), *POWER)[0].err


@pytest.mark.slow
@pytest.mark.parametrize("changing", [False, True])
def test_the_error_of_a_coefficient_is_honest(tmp_path, changing):
    deviates = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        temperatures = [
            random.choice([50.0, 90.0], 4).repeat(5) if changing else each for each in (50.0, 70.0, 90.0) * 4
        ]
        _, (stress,) = fit(
            write(tmp_path / "h.csv", heated(temperatures, seed=seed)),
            *POWER,
            "--stress",
            "celsius:arrhenius",
        )
        deviates.append((stress["coefficient"] - 0.7) / stress["error"])
        assert stress["error"] < 0.04
    assert 0.3 < np.sqrt(np.mean(np.square(deviates))) < 2


def test_a_law_that_does_not_hold_is_warned_of(tmp_path):
    units = heated((50.0, 70.0, 90.0) * 5, lambda celsius: HEAT.factor(np.maximum(celsius, 68.0)))
    assert (
        "the arrhenius law may not hold"
        in fit(write(tmp_path / "h.csv", units), *POWER, "--stress", "celsius:arrhenius")[0].err
    )


def test_stresses_that_travel_together_are_warned_of(tmp_path):
    units = heated(np.linspace(50, 90, 12))
    for number, unit in enumerate(units):
        unit["load"] = unit["celsius"] + number % 3
    done, _ = fit(
        write(tmp_path / "h.csv", units), *POWER, "--stress", "celsius:arrhenius", "--stress", "load:power"
    )
    assert '"celsius" and "load" change together' in done.err


def test_gaps_and_error_codes_in_a_stress_do_not_move_its_coefficient(tmp_path):
    units = heated((50.0, 70.0, 90.0) * 4)
    _, (clean,) = fit(write(tmp_path / "h.csv", units), *POWER, "--stress", "celsius:arrhenius")
    for unit, code in zip(units, ("", -999, 3276.7) * 4, strict=True):
        unit["celsius"] = [code if at == 7 else each for at, each in enumerate(unit["celsius"])]
    done, (dirty,) = fit(write(tmp_path / "h.csv", units), *POWER, "--stress", "celsius:arrhenius")
    assert (dirty, "8 absurd values" in done.err) == (clean, True)


def test_units_that_were_read_only_once(tmp_path):
    units = [
        heated([celsius], ages=np.array([age]), seed=seed)[0]
        for seed, (celsius, age) in enumerate(
            (c, a) for c in (50.0, 70.0, 90.0) for a in np.linspace(0, 90, 20)
        )
    ]
    done, (stress,) = fit(write(tmp_path / "h.csv", units), *LIMIT, "--stress", "celsius:arrhenius")
    assert stress["coefficient"] == pytest.approx(0.7, abs=0.1)
    assert "read only once" in done.err


@pytest.mark.parametrize(
    ("stress", "status", "message"),
    [
        ("celsius", 2, "write it like celsius:arrhenius"),
        ("celsius:arrhenius=hot", 2, "should end in a number"),
        ("kelvin:arrhenius", 1, "kelvin"),
        ("wear:power", 1, "named twice"),
        ("celsius:arrhenius", 1, "is always 60, so its effect cannot be learnt"),
    ],
)
def test_a_bad_stress_is_explained(tmp_path, stress, status, message):
    assert (
        message
        in fit(write(tmp_path / "h.csv", heated([60.0] * 4)), *POWER, "--stress", stress, status=status)[
            0
        ].err
    )


@pytest.mark.slow
def test_evaluate_learns_the_stress_in_each_fold_and_plots_it(shafts):
    report = shafts.with_name("evaluation.html")
    arguments = (
        "evaluate",
        shafts,
        "--kind",
        "fleet",
        *LIMIT,
        "--folds",
        3,
        "--json",
        "--stress",
        "load_pct:power",
    )
    scores = json.loads(run_command(*arguments, "--report", report).out)
    assert scores["model"]["crps"] < 0.25 * scores["age_only"]["crps"]
    assert "Life against stress" in report.read_text()


@pytest.mark.slow
def test_intervals_hold_just_after_a_load_doubles_or_halves():
    without, stressed = benchmark.steps(20, 100, "fleet").values()
    assert stressed[0] >= 0.8
    assert stressed[1] < 0.6 * without[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "known", "within"), [("carbon_film_resistor", 0.75, 0.08), ("adhesive_bond_b", 1.27, 0.15)]
)
def test_real_accelerated_tests(name, known, within):
    model, _ = benchmark.accelerated_test(data_set(name).parent, name)
    assert model.stresses[0].coefficient == pytest.approx(known, abs=within)
