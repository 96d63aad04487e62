"""`lifeleft predict` on machines that stop, cycle or mislead, and as a monitor of a config."""

import csv
import json

import numpy as np
import pytest

from lifeleft.outputs.payloads import estimate_document
from tests.fixtures.agent import EPOCH, MODEL, SOURCE, lives
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import ROOT

TREND = '[[monitor]]\nname = "wear"\nsignal = "vib"\nfails_above = 7.1\n'
FITTED = '[[monitor]]\nname = "wear"\nmodel = "model.json"\n'


def case(name, limit, *arguments):
    return run_command("predict", ROOT / "tests/cases" / name, "--fails-above", limit, *arguments)


def write(folder, rows):
    lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
    (folder / "readings.csv").write_text("\n".join(lines))
    return folder / "readings.csv"


def config(folder, body):
    (folder / "model.json").write_text(json.dumps(MODEL))
    (folder / "lifeleft.toml").write_text(SOURCE + body)
    return "--config", folder / "lifeleft.toml"


def test_nightly_stops_give_the_forecast_of_the_running_hours():
    done = case("nightly-stops/stops.csv", 7.1, "--last")
    (row,), (clean,) = done.rows(), case("nightly-stops/stops-removed.csv", 7.1, "--last").rows()
    assert (row["status"], lives(row)) == ("degrading", pytest.approx(lives(clean), rel=0.02))
    assert "stops were recognised" in done.err


def test_a_pump_that_idles_at_weekends_degrades_and_then_fails():
    statuses = [row["status"] for row in case("idle-weekends/pump.csv", 7.1, "--signals", "x").rows()]
    failed = statuses.index("failed")
    assert set(statuses[failed - 200 : failed]) == {"degrading"}
    assert statuses[-1] == "failed"


def test_a_last_reading_past_the_limit_is_not_called_steady():
    done = case("change-only-jump/pump.csv", 7.1, "--last")
    assert done.rows()[0]["status"] != "steady"
    assert "the last reading, 9.49, is past the limit" in done.err


def test_a_sensor_at_the_end_of_its_range_stays_degrading():
    done = case("sensor-tops-out/pump.csv", 11.2)
    assert {row["status"] for row in done.rows() if float(row["age"]) >= 1560} == {"degrading"}
    assert "the sensor may be at the end of its range" in done.err


@pytest.mark.xfail(reason="from 17 noisy peaks, the median of `trend` is a third too short", strict=True)
def test_a_washed_filters_median_is_near_the_truth_at_half_of_its_life():
    rows = case("washed-filter-sawtooth/filter.csv", 1.5).rows()
    assert float(rows[407]["p50"]) == pytest.approx(500, rel=0.25)


def test_a_washed_filter_is_forecast_by_its_peaks():
    done = case("washed-filter-sawtooth/filter.csv", 1.5)
    rows = done.rows()
    assert float(rows[407]["p05"]) < 500 < float(rows[407]["p95"])
    assert 8 <= float(rows[-1]["p50"]) <= 32
    assert "routine recoveries were recognised" in done.err


def steady(count=60):
    return [{"device": "a", "age": 20_500 + at, "vib": 2 + 0.02 * (-1) ** at} for at in range(count)]


def test_a_row_that_the_engine_or_the_model_rejects_gets_a_note_and_no_row(tmp_path):
    path = write(tmp_path, [*steady(), {"device": "a", "age": 4294967295, "vib": 2}])
    done = run_command("predict", path, "--fails-above", 7.1)
    assert len(done.rows()) == 60
    assert '1 reading rejected before the model: "a" at 4294967295' in done.err
    assert "(bad_age)" in done.err
    assert run_command("predict", path, "--fails-above", 7.1, "--last").rows() == done.rows()[-1:]

    path = write(tmp_path, [*steady(), *({"device": name, "age": 20_560, "vib": 0.9} for name in "ab")])
    limit = ("--kind", "exponential", "--fails-above", 7.1, "--offset", 1)
    rows = run_command("predict", path, *limit, "--last").rows()
    assert [(row["device"], row["age"]) for row in rows] == [("a", "20559")]


def test_an_implausibly_low_signal_gets_a_note(tmp_path):
    rows = steady(400)
    rows[300:] = [row | {"vib": row["vib"] / 25.4} for row in rows[300:]]
    done = run_command("predict", write(tmp_path, rows), "--fails-above", 7.1, "--last")
    assert "implausibly far from its healthy level" in done.err
    assert done.rows()[0]["status"] != "steady"


@pytest.mark.slow
def test_an_ignored_sensor_is_named(tmp_path):
    release = ROOT / "tests/releases/b0ec80f"
    rows = list(csv.DictReader((release / "readings/fused.csv").read_text().splitlines()))
    sensor = json.loads((release / "models/fused.json").read_text())["signals"][0]
    broken = [row | {sensor: 1e4 + at} if at > 10 else row for at, row in enumerate(rows)]
    model = ("--model", release / "models/fused.json")
    assert f"disagree with it ({sensor})" in run_command("predict", write(tmp_path, broken), *model).err
    assert "ignored" not in run_command("predict", write(tmp_path, rows), *model).err


@pytest.mark.slow
def test_evaluate_scores_a_machine_with_stops_as_it_does_without_them(tmp_path):
    noise = np.random.default_rng(2).normal(0, 0.05, 1300)
    running = [{"device": "a", "age": at, "vib": 2 + at / 240 + noise[at]} for at in range(1300)]
    stopping = [
        row | {"vib": 0.05} if row["age"] % 24 >= 16 and row["age"] < 1200 else row for row in running
    ]
    options = ("--kind", "trend", "--fails-above", 7.1, "--json")
    clean, ours = (
        json.loads(run_command("evaluate", write(tmp_path, rows), *options).out)
        for rows in (running, stopping)
    )
    assert ours["model"]["answered"] == clean["model"]["answered"] == 4
    assert ours["model"]["alert"]["warned"] == 1
    medians = [[each["p50"] for each in scores["forecasts"]] for scores in (ours, clean)]
    assert medians[0] == pytest.approx(medians[1], rel=0.15)


def shifts(hours=130):
    """A machine that rests for 8 h a day, and whose counter wraps."""
    noise, run, rows = np.random.default_rng(1).normal(0, 0.04, hours), 0, []
    for hour in range(hours):
        running = hour % 24 < 16
        run += running
        vib = round(2 + 0.04 * run + noise[hour], 4) if running else 0.05
        counter = (65_500 + run) % 65_536
        rows.append(
            {"device": "a", "ts": EPOCH + 3600 * hour, "vib": vib, "rpm": 900 * running, "n": counter}
        )
    return rows


@pytest.mark.parametrize(
    "body",
    [
        TREND + 'when = "rpm > 100"\nage_unit = "d"\nhorizon = "3d"',
        pytest.param(TREND + 'when = "rpm > 100"\nage = "n"\nage_unit = "cycles"', marks=pytest.mark.slow),
        pytest.param(TREND + 'every = "4h"\nevery_value = "max"', marks=pytest.mark.slow),
        pytest.param(TREND + "detect_stops = false", marks=pytest.mark.slow),
        pytest.param(FITTED, marks=pytest.mark.slow),
    ],
    ids=["when", "counter", "every", "no-stops", "stops"],
)
def test_each_row_is_what_the_live_agent_said(tmp_path, body):
    said = []
    with Gateway(tmp_path, SOURCE + body) as gateway:
        for row in shifts():
            rejected = gateway.statistics.rejected["late"] + gateway.statistics.rejected["bad_age"]
            gateway.take([("plant/a/data", {key: row[key] for key in ("ts", "vib", "rpm", "n")})])
            if rejected == gateway.statistics.rejected["late"] + gateway.statistics.rejected["bad_age"]:
                said.append(estimate_document(gateway.view.device("wear", "a").entry.estimate))
    rows = run_command("predict", write(tmp_path, shifts()), "--config", gateway.config).rows()
    assert [row["status"] for row in rows] == [each["status"] for each in said]
    assert [[float(row["age"]), *lives(row)] for row in rows] == [
        pytest.approx([each["age"], *lives(each["rul"])], rel=2e-3, abs=1e-6) for each in said
    ]
    assert any(row["p05"] for row in rows)


@pytest.mark.parametrize("keys", ["", 'age = "hours"'])
def test_a_file_of_ages_gives_what_the_same_limit_gives(tmp_path, keys):
    path = ROOT / "tests/cases/nightly-stops/stops-removed.csv"
    (row,) = run_command("predict", path, *config(tmp_path, TREND + keys), "--last").rows()
    (plain,) = run_command("predict", path, "--fails-above", 7.1, "--last").rows()
    assert (row["age"], lives(row)) == (plain["age"], pytest.approx(lives(plain), rel=1e-3))


def test_a_config_is_read_only_when_it_is_typed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LIFELEFT_CONFIG", str(config(tmp_path, TREND)[1]))
    path = write(tmp_path, steady(3))
    assert "give --model" in run_command("predict", path, status=2).err
    assert "needs --config" in run_command("predict", path, "--monitor", "wear", status=2).err


def test_one_of_several_monitors_must_be_named(tmp_path):
    low = TREND.replace("wear", "low").replace("7.1", "1")
    both = (write(tmp_path, steady()), *config(tmp_path, TREND + low), "--last")
    assert run_command("predict", *both, "--monitor", "low").rows()[0]["status"] == "failed"
    assert run_command("predict", *both, "--monitor", "wear").rows()[0]["status"] == "steady"
    for arguments, cause in {
        (): "name one with --monitor",
        ("--monitor", "x"): 'no monitor "x"',
        ("--fails-above", 3): "its own model",
    }.items():
        assert cause in run_command("predict", *both, *arguments, status=2).err
