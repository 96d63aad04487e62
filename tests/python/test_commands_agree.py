"""The Python interface takes the commands' options, and gives their numbers and messages."""

import inspect
import io
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import typer

import lifeleft
from lifeleft.cli.main import build_app
from lifeleft.python.options import FitOptions, ReadingOptions
from lifeleft_sim import loaded
from tests.fixtures.command_line import run_command

pytestmark = pytest.mark.filterwarnings("ignore::lifeleft.LifeleftWarning")


def assert_as_printed(frame, printed):
    frame = frame.replace(np.inf, np.nan)  # an empty cell stands for both
    pd.testing.assert_frame_equal(
        frame, pd.read_csv(io.StringIO(printed.out)), check_dtype=False, rtol=1e-5, atol=0
    )


@pytest.mark.parametrize("read", [pd.read_csv, lambda path: pl.read_csv(path, infer_schema_length=None), str])
def test_fit_writes_the_commands_model(pumps_file, tmp_path, read):
    run_command("fit", pumps_file, "--kind", "wiener", "--fails-above", 7.1, "--out", tmp_path / "a.json")
    lifeleft.fit(read(pumps_file), kind="wiener", fails_above=7.1).save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()


def test_predict_gives_the_commands_rows(fitted, limited, pumps, pumps_file, tmp_path):
    fitted.save(path := tmp_path / "model.json")
    options = "--percentiles", "2.5,50", "--horizon", 900
    printed = run_command("predict", pumps_file, "--model", path, *options)
    assert_as_printed(lifeleft.load(path).predict(pumps, percentiles=[50, 2.5], horizon=900), printed)
    printed = run_command("predict", pumps_file, "--fails-above", 7.1, "--where", "device!=pump-02")
    assert_as_printed(limited.predict(pumps, where="device!=pump-02"), printed)


def test_a_limit_takes_a_stress_and_a_future_as_the_command_does(tmp_path):
    (path := tmp_path / "shafts.csv").write_text(loaded.history_csv(0, [lambda age: 70, lambda age: 130]))
    frame = pd.read_csv(path).groupby("device").apply(lambda life: life[: len(life) * 3 // 4])
    frame.reset_index(0).to_csv(path, index=False)
    (signal,) = set(frame.columns) - {"age", "load_pct", "failed"}
    options = (
        "--fails-above",
        frame[signal].max() * 2,
        "--stress",
        "load_pct:power=3",
        "--future",
        "load_pct=50",
    )
    model = lifeleft.from_limit(signal, fails_above=options[1])
    ours = model.predict(frame, last=True, stress={"load_pct": "power=3"}, future={"load_pct": 50})
    assert_as_printed(ours, run_command("predict", path, "--last", *options))
    assert np.isfinite(ours.p05).any()


def test_evaluate_gives_the_commands_scores(pumps, pumps_file, tmp_path):
    options = "--kind", "wiener", "--fails-above", 7.1, "--folds", 3
    printed = json.loads(run_command("evaluate", pumps_file, *options, "--json").out)
    result = lifeleft.evaluate(
        pumps, kind="wiener", fails_above=7.1, folds=3, report=tmp_path / "report.html"
    )
    assert result.to_dict() == printed | {"file": "history"}
    assert result.scores["crps"] == pytest.approx(printed["model"]["crps"])
    assert result.age_only_scores["crps"] == pytest.approx(printed["age_only"]["crps"])
    assert result.forecasts.truth.tolist() == pytest.approx([row["truth"] for row in printed["forecasts"]])
    assert f"{result}\n" == run_command("evaluate", pumps_file, *options).out
    assert "Forecasts against the truth" in (tmp_path / "report.html").read_text()


def test_a_model_is_scored_against_true_lives_from_a_frame(fitted, pumps):
    ends = pumps.groupby("device").age.max()
    early = pumps[pumps.age <= pumps.device.map(ends) - 200]
    truth = (ends - early.groupby("device").age.max()).rename("rul").reset_index()
    result = lifeleft.evaluate(early, model=fitted, truth=truth)
    assert result.forecasts.truth.tolist() == truth.rul.tolist()
    assert result.forecasts.p50.tolist() == pytest.approx(fitted.predict(early, last=True).p50.tolist(), 1e-3)


@pytest.mark.parametrize(
    ("name", "keywords", "elsewhere"),
    [
        ("fit", [*FitOptions.__annotations__], {"out", "report"}),
        (
            "evaluate",
            [*FitOptions.__annotations__, *inspect.signature(lifeleft.evaluate).parameters],
            {"json"},
        ),
        (
            "predict",
            [*ReadingOptions.__annotations__, *inspect.signature(lifeleft.Model.predict).parameters],
            {"model", "config", "monitor", "time", *FitOptions.__annotations__}
            - {*ReadingOptions.__annotations__},
        ),
    ],
)
def test_every_option_is_a_keyword(name, keywords, elsewhere):
    command = typer.main.get_command(build_app()).commands[name]
    flags = {each.opts[0][2:].replace("-", "_") for each in command.params if each.opts[0].startswith("--")}
    assert flags - elsewhere == set(keywords) - {"self", "history", "readings", "options"}


def test_notes_are_warnings_at_the_callers_line(limited, pumps, tmp_path):
    pumps.loc[5, "vib_rms"] = np.nan
    pumps.loc[30, "vib_rms"] = 90
    pumps.to_csv(path := tmp_path / "gaps.csv", index=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        limited.predict(path)
    assert [f"note: {each.message}" for each in caught] == run_command(
        "predict", path, "--fails-above", 7.1
    ).err.splitlines()
    assert len(caught) > 1
    assert {(each.category, each.filename) for each in caught} == {(lifeleft.LifeleftWarning, __file__)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "unit"}, 'history has no column "unit", only .*; name one with device$'),
        ({"fails_above": 1, "fails_below": 2}, "give fails_above or fails_below, not both"),
        ({"fails_above": "high"}, "fails_above: should be a finite number"),
        ({"kind": "winer"}, 'kind: .*"winer"'),
        ({"failed": True}, "failed: should be a name, not True"),
        ({"split_lives": "no"}, "split_lives: should be True or False"),
        ({"stress": "load"}, "stress: write it like celsius:arrhenius"),
    ],
)
def test_an_error_names_keywords_and_no_flag(pumps, options, message):
    with pytest.raises(lifeleft.LifeleftError, match=message) as raised:
        lifeleft.fit(pumps, **options)
    assert "--" not in str(raised.value)


def test_advice_is_written_as_python_and_a_users_dashes_stay(limited):
    frame = {"device": ["a"] * 3, "age": [1, 2, 3], "vib_rms": ["2.1", "--age", "2.2"]}
    with pytest.raises(ValueError, match=r'row 1, .*"--age" is not a number.*pass missing=\["--age"\] if'):
        limited.predict(frame)
    assert len(limited.predict(frame, missing=["--age"])["age"]) == 2


def test_a_misspelt_keyword_is_a_type_error(pumps):
    with pytest.raises(TypeError, match=r"'signal'\. Did you mean 'signals'"):
        lifeleft.fit(pumps, signal="vib_rms")
    with pytest.raises(TypeError, match="history should be a pandas or polars DataFrame"):
        lifeleft.fit(pumps.to_numpy())


def test_a_report_does_not_overwrite_the_history(pumps_file):
    with pytest.raises(lifeleft.LifeleftError, match="would overwrite"):
        lifeleft.evaluate(pumps_file, report=pumps_file)


def test_a_model_can_be_sent_to_another_process(fitted, pumps):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).predict(pumps), fitted.predict(pumps))
