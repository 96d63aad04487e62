import csv
import json

import numpy as np
import pytest

from lifeleft.evaluation import predictions
from lifeleft_filters.selection import stressed
from tests.fixtures.command_line import PUMP_MODEL, run_command


def reject_constant(name):
    raise AssertionError(f"{name} is not JSON")


def scores(*arguments):
    return json.loads(run_command("evaluate", *arguments, "--json").out, parse_constant=reject_constant)


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_command("simulate", "--out", "history.csv", "--devices", 8, "--running", 0.25)
    run_command(
        "simulate", "--out", "test.csv", "--truth", "truth.csv", "--devices", 8, "--running", 1, "--seed", 1
    )
    (tmp_path / "model.json").write_text(json.dumps(PUMP_MODEL))
    return tmp_path


@pytest.mark.slow
def test_no_fold_learns_from_a_device_that_it_is_tested_on(plant, monkeypatch):
    learnt, tested = [], []
    fit_model, backtest = stressed.fit_model, predictions.backtest
    monkeypatch.setattr(
        stressed,
        "fit_model",
        lambda part, *rest: learnt.append(set(part.devices)) or fit_model(part, *rest),
    )
    monkeypatch.setattr(
        predictions,
        "backtest",
        lambda model, part, *rest: tested.append(set(part.devices)) or backtest(model, part, *rest),
    )
    result = scores("history.csv", "--kind", "power", "--fails-above", 7.1, "--folds", 3)
    assert [len(own | others) - len(own & others) for own, others in zip(tested, learnt, strict=True)] == [
        8,
        8,
        8,
    ]
    assert sum(map(len, tested)) == len(set().union(*tested)) == 8
    assert (result["devices"], result["failures"], result["folds"], result["kinds"]) == (
        8,
        6,
        3,
        {"power": 3},
    )
    assert result["model"]["answered"] == 24
    assert list(result["model"]["by_fraction"]) == ["0.3", "0.5", "0.7", "0.9"]
    assert result["model"]["by_fraction"]["0.9"]["crps"] < result["age_only"]["by_fraction"]["0.9"]["crps"]


def test_scores_against_true_lives_are_those_of_predict(plant):
    lives = np.array(
        [float(row["life"]) for row in csv.DictReader((plant / "truth.csv").read_text().splitlines())]
    )
    result = scores("test.csv", "--model", "model.json", "--truth", "truth.csv", "--horizon", 800)
    for figures, horizon, cut in (
        (result["model"], ("--horizon", 800), 800),
        (result["model"]["uncapped"], (), np.inf),
    ):
        rows = run_command("predict", "test.csv", "--model", "model.json", "--last", *horizon).rows()
        ages, means = np.array([(float(row["age"]), float(row["mean"])) for row in rows]).T
        errors = means - np.minimum(lives - ages, cut)
        assert figures["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-3)
        assert figures["bias"] == pytest.approx(errors.mean(), abs=0.1)


def test_a_forecast_is_the_same_without_the_readings_after_it(plant):
    first = scores("history.csv", "--model", "model.json")["forecasts"][1]
    header, *lines = (plant / "history.csv").read_text().splitlines()
    earlier = [
        line for line in lines if line.startswith("pump-01") and float(line.split(",")[1]) <= first["age"]
    ]
    (plant / "earlier.csv").write_text("\n".join([header, *earlier]))
    (row,) = run_command("predict", "earlier.csv", "--model", "model.json", "--last").rows()
    assert first["age"] / (first["age"] + first["truth"]) == pytest.approx(0.5, abs=0.01)
    assert [float(row[key]) for key in ("p05", "p50", "p95")] == pytest.approx(
        [first[key] for key in ("p05", "p50", "p95")], rel=1e-3
    )


def test_the_table_shows_every_measure_and_a_wrong_model_is_called_wrong(plant):
    table = run_command("evaluate", "history.csv", "--model", "model.json", "--alert-within", 300).out
    for measure in (
        "RMSE",
        "PHM08",
        "CRPS",
        "Coverage",
        "Width",
        "Alpha-lambda",
        "Prognostic",
        "Lead time",
        "Misses",
        "False alarms",
        "within 300 h",
    ):
        assert measure in table
    assert "The readings tell more than age alone" in table
    (plant / "model.json").write_text(
        json.dumps(PUMP_MODEL | {"parameters": PUMP_MODEL["parameters"] | {"fails_above": 30}})
    )
    table = run_command("evaluate", "history.csv", "--model", "model.json").out
    for headline in (
        "Age alone forecasts better",
        "The intervals are too narrow",
        "6 failures came without warning",
    ):
        assert headline in table


def test_one_failure_gives_scores_without_a_baseline(plant):
    run_command("simulate", "--out", "one.csv", "--devices", 1)
    result = scores("one.csv", "--fails-above", 7.1, "--kind", "trend")
    assert (
        result["model"]["answered"] > 0,
        result["age_only"]["rmse"],
        result["age_only"]["alert"]["misses"],
    ) == (True, None, None)


def test_forecasts_that_see_no_end_are_pointed_out(plant):
    (plant / "flat.csv").write_text(
        "device,age,rms\n" + "".join(f"a,{age},{2 + age % 3 / 50}\n" for age in range(300))
    )
    limit = ("--kind", "trend", "--fails-above", 7.1, "--failed", "all")
    assert "no failure was in sight" in run_command("evaluate", "flat.csv", *limit).out


def test_nothing_to_score_against_is_explained(plant):
    assert (
        "no device stays past the limit 7.1"
        in run_command("evaluate", "test.csv", "--model", "model.json", status=1).err
    )
    assert "--model" in run_command("evaluate", "test.csv", "--truth", "truth.csv", status=2).err
    assert "would overwrite" in run_command("evaluate", "test.csv", "--report", "test.csv", status=1).err
