import json

import pytest

from lifeleft_sim.plant import PUMP, simulate_fleet
from tests.fixtures.command_line import PUMP_MODEL, run_command
from tests.fixtures.tools import lifeleft

PUMPS = simulate_fleet(PUMP, 2, overrun=10)
ROWS = [
    (pump.name, age, value) for pump in PUMPS for age, value in zip(pump.ages, pump.readings, strict=True)
]


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(PUMP_MODEL))
    return tmp_path / "model.json"


@pytest.fixture
def readings(tmp_path):
    def write(rows=ROWS, header="device,age,vib_rms"):
        (tmp_path / "readings.csv").write_text(
            "\n".join([header, *(",".join(map(str, row)) for row in rows)])
        )
        return tmp_path / "readings.csv"

    return write


def test_a_row_a_reading_closes_in_on_the_true_life(model, readings):
    done = run_command("predict", readings(), "--model", model)
    rows = done.rows()
    assert done.out.startswith("device,age,status,p05,p50,p95,mean\n")
    assert [(row["device"], float(row["age"])) for row in rows] == [row[:2] for row in ROWS]
    late = rows[int(0.8 * len(PUMPS[0].ages))]
    assert float(late["p50"]) == pytest.approx(PUMPS[0].life - float(late["age"]), rel=0.5)
    assert (rows[-1]["status"], rows[-1]["p95"]) == ("failed", "0")


def test_later_readings_change_no_earlier_row(model, readings):
    whole = run_command("predict", readings(), "--model", model).rows()
    assert run_command("predict", readings(ROWS[:90]), "--model", model, "--last").rows() == [whole[89]]


def test_percentiles_are_named_in_order_and_empty_beyond_the_horizon(model, readings):
    path = readings(ROWS[:90])
    (free,) = run_command("predict", path, "--model", model, "--last", "--percentiles", "97.5,2.5,50").rows()
    assert list(free)[3:] == ["p02.5", "p50", "p97.5", "mean"]
    (cut,) = run_command(
        "predict", path, "--model", model, "--last", "--horizon", float(free["p50"]) + 1
    ).rows()
    assert (float(cut["p50"]), cut["p95"]) == (pytest.approx(float(free["p50"]), rel=1e-3), "")
    assert float(cut["mean"]) < float(cut["p50"])


def test_a_limit_alone_is_enough(readings):
    rows = run_command("predict", readings(), "--fails-above", 7.1).rows()
    assert rows[0] == {"device": "pump-01", "age": "0", "status": "learning"} | dict.fromkeys(
        ("p05", "p50", "p95", "mean"), ""
    )
    assert "degrading" in {row["status"] for row in rows}


def test_what_was_set_aside_flagged_or_rejected_is_said_on_stderr(model, readings):
    rows = [
        *ROWS[:50],
        ("pump-01", 600, 40),
        *ROWS[51:240],
        *(("pump-01", 2880 + 12 * step, 2) for step in range(12)),
    ]
    notes = run_command("predict", readings(rows), "--model", model).err
    assert 'set aside as a spike or a drop-out: "pump-01" at 600' in notes
    assert "likely maintenance" in notes
    limit = ("--kind", "exponential", "--fails-above", 7.1, "--offset", 1)
    notes = run_command("predict", readings([*ROWS[:9], ("pump-01", 500, 0.5)]), *limit).err
    assert "1 reading rejected, since it is at or below the offset 1" in notes


def test_other_names_for_the_model_s_columns_give_the_same_forecast(model, readings):
    expected = run_command("predict", readings(), "--model", model, "--last").out
    renamed = (
        readings(header="Asset,Hours,Velocity"),
        "--device",
        "asset",
        "--age",
        "hours",
        "--signals",
        "velocity",
    )
    assert run_command("predict", *renamed, "--model", model, "--last").out == expected


def test_dates_are_counted_in_the_model_s_unit(model, readings):
    path = readings([("a", "2026-01-01", 2), ("a", "2026-01-03", 2.1)])
    model.write_text(json.dumps(PUMP_MODEL | {"age_unit": "d"}))
    assert run_command("predict", path, "--model", model, "--last").rows()[0]["age"] == "2"
    model.write_text(json.dumps(PUMP_MODEL | {"age_unit": None, "age_column": "cycle"}))
    assert 'age is counted in "cycles"' in run_command("predict", path, "--model", model, status=1).err


@pytest.mark.slow
def test_the_real_command_reads_stdin_and_keeps_names_as_text(model):
    done = lifeleft("predict", "-", "--model", model, stdin="device,age,vib_rms\n=Süd(),1,2\n".encode())
    assert done.stdout.splitlines()[1].startswith("'=Süd(),1,")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give --model, or else a limit"),
        (("--kind", "fleet", "--fails-above", 7), "run `lifeleft fit`"),
        (("--fails-above", 7, "--fails-below", 1), "not both"),
        (("--fails-above", "nan"), "finite"),
        (("--model", "MODEL", "--fails-above", 9), "holds its own"),
        (("--model", "MODEL", "--signals", "a,b"), "the model reads 1"),
        (("--model", "MODEL", "--percentiles", "5,100"), "between 0 and 100"),
        (("--model", "MODEL", "--percentiles", "0.05,0.95"), "counts in percent"),
        (("--model", "MODEL", "--horizon", 0), "above zero"),
    ],
)
def test_bad_usage_is_explained(model, readings, arguments, cause):
    arguments = [model if each == "MODEL" else each for each in arguments]
    assert cause in run_command("predict", readings(), *arguments, status=2).err
