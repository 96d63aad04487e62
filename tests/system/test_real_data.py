"""Public data from `fit` through a broker and the agent, and from the agent back to `fit`."""

import csv
import io
import subprocess

import pytest

from tests.fixtures.agent import Agent, lives
from tests.fixtures.brokers import Client
from tests.fixtures.tools import data_set, lifeleft, tool

pytestmark = pytest.mark.slow


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("name", "side", "limit", "held_out", "within"),
    [
        ("alloy_a", "above", 1.6, ("2", "6", "10", "18"), 0.03),
        ("gaas_laser", "above", 10, ("101", "110", "104"), 1000),
        ("nasa_battery", "below", 1.4, ("B0005",), 30),
    ],
)
def test_the_agent_says_what_predict_says_and_warns_before_each_crossing(
    mosquitto, tmp_path, name, side, limit, held_out, within
):
    header, *lines = (data_set(name) / f"{name}.csv").read_text().splitlines()
    device, age, signal = header.split(",")
    for file, wanted in (("past.csv", False), ("live.csv", True)):
        kept = [line for line in lines if (line.split(",")[0] in held_out) == wanted]
        (tmp_path / file).write_text("\n".join([header, *kept]))
    columns, model, live = ("--device", device, "--age", age), tmp_path / "fitted.json", tmp_path / "live.csv"
    fit = lifeleft(
        "fit", tmp_path / "past.csv", *columns, "--kind", "power", f"--fails-{side}", limit, "--out", model
    )
    assert fit.returncode == 0, fit.stderr
    predicted = table(lifeleft("predict", live, "--model", model).stdout)
    body = (
        '[[source]]\ntopic = "plant/{device}/data"\ntime = "ts"\n'
        f'[[monitor]]\nname = "m"\nmodel = "fitted.json"\nage = "{age}"\nage_unit = "{age}"\n'
        f'alert = [{{name = "soon", within = {within}}}]'
    )
    with (
        Agent(tmp_path, mosquitto.url, body) as agent,
        Client(mosquitto, "lifeleft/m/+/alert/soon") as client,
    ):
        agent.start()
        assert lifeleft("replay", live, *columns, "--url", mosquitto.url).returncode == 0
        agent.wait_for(lambda: agent.metric("lifeleft_readings_total") == len(predicted))
        checked = subprocess.run(
            [tool("promtool"), "check", "metrics"],
            input=agent.get("/metrics")[1].encode(),
            capture_output=True,
        )
        assert (checked.returncode, checked.stderr) == (0, b"")
        assert agent.stop() == 0
        with Client(mosquitto, "lifeleft/m/+/rul") as new_subscriber:
            new_subscriber.wait_for_topics(*(f"lifeleft/m/{unit}/rul" for unit in held_out))

        def assert_as_predicted(payload):
            row = next(
                row
                for row in predicted
                if (row["device"], float(row["age"])) == (payload["device"], payload["age"])
            )
            assert payload["status"] == row["status"]
            assert lives(payload["rul"]) == pytest.approx(lives(row), rel=1e-3)

        crossings = 0
        for unit in held_out:
            rows = [row for row in table(live.read_text()) if row[device] == unit]
            retained = new_subscriber.last(f"lifeleft/m/{unit}/rul")
            assert retained["age"] == float(rows[-1][age])
            assert_as_predicted(retained)
            if past := [row for row in rows if (float(row[signal]) >= limit) == (side == "above")]:
                crossings += 1
                client.wait_for_topics(f"lifeleft/m/{unit}/alert/soon")
                first = client.all(f"lifeleft/m/{unit}/alert/soon")[0]
                assert first["age"] < float(past[0][age])
                assert_as_predicted(first)
        assert crossings


def test_reported_failures_come_back_as_a_history_that_fit_learns_from(nats, tmp_path):
    body = (
        '[[source]]\ntopic = "plant/{device}/data"\n[[monitor]]\nname = "m"\nsignal = '
        '"vib_rms"\nfails_above = 9\nage = "age"'
    )
    with Agent(tmp_path, nats.url, body) as agent, Client(nats) as client:
        agent.start()
        for seed in (1, 2):
            assert lifeleft("simulate", "--devices", 3, "--seed", seed, "--url", nats.url).returncode == 0
            for number in (1, 2, 3) if seed == 1 else ():
                for event in ("failed", "replaced"):
                    client.publish(f"lifeleft/m/pump-0{number}/event", {"event": event})
        client.publish("plant/last/data", {"age": 0, "vib_rms": 2})
        agent.wait_for_readings("last", 1)
        exported = lifeleft("export", "--config", agent.config, "--out", tmp_path / "lives.csv")
        rows = table((tmp_path / "lives.csv").read_text())
        assert len(rows) == agent.metric("lifeleft_readings_total")
    assert [row["device"] for row in rows if row["failed"] == "1"] == ["pump-01", "pump-02", "pump-03"]
    assert "pump-03#2" in {row["device"] for row in rows}
    advice = exported.stderr.partition("lifeleft fit")[2].split()
    learnt = lifeleft("fit", *advice, "--kind", "power", cwd=tmp_path)
    assert learnt.returncode == 0, learnt.stderr
    assert "7 devices, 3 marked as failed" in learnt.stderr
