"""Fit, predict and evaluate, called without the command line."""

import pytest

from lifeleft.api.arguments import Messages, ModelArguments, UsageError
from lifeleft.api.evaluate import evaluate
from lifeleft.api.fit import fit
from lifeleft.api.predict import predict
from lifeleft.evaluation.predictions import Settings
from lifeleft.files.layout import Layout
from lifeleft.model_file import write_model
from lifeleft_filters.core.errors import ModelError
from tests.fixtures.command_line import run_command


@pytest.fixture
def history(tmp_path):
    run_command("simulate", "--out", tmp_path / "pumps.csv", "--devices", 3)
    return tmp_path / "pumps.csv"


def test_results_hold_what_the_commands_print_and_nothing_is_printed(history, tmp_path, capsys):
    fitted = fit(history, Layout(), ModelArguments("wiener", 7.1, True, fusion="snr"), Messages())
    assert fitted.warnings == ["fusion had no effect, since there is one signal"]
    assert 'try kind="auto"' in fitted.report[-1]
    write_model(model := tmp_path / "model.json", fitted.model)
    history.write_text(history.read_text().replace("\npump-01,120,", "\npump-01,120,9"))
    predicted = predict(history, Layout(), ModelArguments(), Messages(), model, percents=[50])
    evaluated = evaluate(history, Layout(), ModelArguments(), Messages(), Settings(), model)
    assert capsys.readouterr() == ("", "")

    printed = run_command("predict", history, "--model", model, "--percentiles", 50)
    assert list(predicted.columns) == list(printed.rows()[0])
    assert predicted.columns["mean"] == pytest.approx(
        [float(row["mean"]) for row in printed.rows()], rel=1e-5
    )
    assert [f"note: {note}" for note in predicted.notes] == printed.err.splitlines()
    assert '"pump-01" at 120' in printed.err
    assert (evaluated.summary.failures, evaluated.summary.kinds) == (3, {"wiener": 1})


def test_an_error_names_options_as_its_caller_spells_them(history, tmp_path):
    with pytest.raises(UsageError, match=r"^give model, or else a limit with fails_above or fails_below$"):
        predict(history, Layout(), ModelArguments(), Messages())
    assert "give --model, or else a limit with --fails-above" in run_command("predict", history, status=2).err
    history.write_text("device,age,rms\na,1,2\na,2,3\n")
    with pytest.raises(ModelError, match="give the limit with fails_above or fails_below"):
        fit(history, Layout(), ModelArguments(), Messages())


def test_a_column_named_like_an_option_is_not_spelled_as_a_flag(history, tmp_path):
    history.write_text("device,age,signals\na,1,2\na,2,2\n")
    error = run_command("fit", history, "--failed", "all", "--out", tmp_path / "m.json", status=1).err
    assert '("signals": it never changes within a device); name one that shows wear with --signals' in error
