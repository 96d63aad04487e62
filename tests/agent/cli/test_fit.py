import tomllib

import pytest

from lifeleft.config.schema import Config
from lifeleft.model_file import read_model
from tests.fixtures.command_line import run_command

WIENER = ("--kind", "wiener", "--fails-above", 7.1)


@pytest.fixture
def history(tmp_path):
    run_command("simulate", "--out", tmp_path / "pumps.csv", "--devices", 4)
    return tmp_path / "pumps.csv"


def monitor_of(done):
    return Config.model_validate(tomllib.loads(done.out)).monitors[0]


@pytest.mark.slow
def test_fit_says_what_it_chose_and_prints_a_monitor_that_loads(history, tmp_path):
    out = tmp_path / 'my "pump" model.json'
    done = run_command("fit", history, "--out", out, "--age-unit", "h")
    monitor, model = monitor_of(done), read_model(out)
    assert (monitor.model, monitor.age, monitor.age_unit) == (out, "age", "h")
    assert (model.signals, model.age_unit) == (("vib_rms",), "h")
    assert "of 4 devices, 4 marked as failed" in done.err
    assert f'kind "{model.kind}"' in done.err
    assert "age alone" in done.err


def test_predict_takes_its_columns_from_the_model(history, tmp_path):
    history.write_text(history.read_text().replace("device,age", "unit,cycle"))
    done = run_command(
        "fit", history, "--out", tmp_path / "m.json", "--device", "unit", "--age", "cycle", *WIENER
    )
    assert (monitor_of(done).age, monitor_of(done).age_unit) == ("cycle", "cycles")
    assert len(run_command("predict", history, "--model", tmp_path / "m.json", "--last").rows()) == 4


def test_a_model_of_dates_counts_time_in_service(tmp_path):
    rows = [
        f"{unit},2026-01-{day:02},{2 + day * (0.2 + unit / 50) + day % 2 / 9}"
        for unit in range(3)
        for day in range(1, 29)
    ]
    (path := tmp_path / "dated.csv").write_text("\n".join(["device,date,rms", *rows]))
    monitor = monitor_of(run_command("fit", path, "--out", tmp_path / "m.json", *WIENER))
    assert (monitor.age, monitor.age_unit, read_model(monitor.model).age_unit) == (None, "h", "h")


def test_failure_ages_a_signal_and_a_limit_are_enough(tmp_path):
    (lives := tmp_path / "lives.txt").write_text("900\n1000\n1100\n950\n1050\n")
    (new := tmp_path / "new.csv").write_text("device,age,wear\na,0,0\na,100,0.1\na,200,0.2\n")
    run_command(
        "fit", "--lifetimes", lives, "--signals", "wear", "--fails-above", 1, "--out", tmp_path / "m.json"
    )
    (row,) = run_command("predict", new, "--model", tmp_path / "m.json", "--last").rows()
    assert float(row["p50"]) == pytest.approx(800, rel=0.1)
    assert "--signals" in run_command("fit", "--lifetimes", lives, "--out", tmp_path / "m.json", status=2).err


def test_a_failed_fit_harms_no_file(history, tmp_path):
    before = history.read_text()
    assert "would overwrite" in run_command("fit", history, "--out", history, status=1).err
    assert "no folder" in run_command("fit", history, "--out", tmp_path / "absent" / "m.json", status=1).err
    (tmp_path / "short.csv").write_text("device,age,rms\na,1,2\na,2,3\n")
    assert "--fails-above" in run_command("fit", tmp_path / "short.csv", "--out", history, status=1).err
    assert history.read_text() == before


def test_columns_of_the_lifetimes_are_named_by_options(tmp_path):
    (lives := tmp_path / "lives.csv").write_text("since,ok,bad\n0,10,20\n5,20,30\n25,30,\n0,20,30\n")
    options = "--lifetimes", lives, "--signals", "x", "--fails-above", 1, "--out", tmp_path / "m.json"
    done = run_command("fit", *options, "--entry-age", "since", "--failed-between", "ok,bad")
    assert "2 units entered late" in done.err
    assert "4 lifetimes, 1 of units still running" in done.err
    assert "two columns" in run_command("fit", *options, "--failed-between", "ok", status=2).err
    assert "--lifetimes" in run_command("fit", lives, *options[2:], "--entry-age", "ok", status=2).err
