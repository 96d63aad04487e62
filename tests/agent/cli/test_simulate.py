import csv
import tomllib

import pytest

from lifeleft.config.schema import Config
from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout
from lifeleft_sim.plant import BATTERY, CRACK, simulate_fleet
from tests.fixtures.brokers import Client
from tests.fixtures.command_line import run_command
from tests.fixtures.tools import wait_for


def test_a_simulated_file_reads_back_with_default_names_and_its_true_lives(tmp_path):
    out, truth = tmp_path / "cells.csv", tmp_path / "truth.csv"
    run_command(
        "simulate",
        "--out",
        out,
        "--truth",
        truth,
        "--equipment",
        "battery",
        "--devices",
        4,
        "--running",
        0.5,
        "--seed",
        7,
    )
    history, fleet = read_history(out, Layout()).history, simulate_fleet(BATTERY, 4, seed=7)
    assert history.failed.tolist() == [True, True, False, False]
    assert history.pick(["capacity_pct"])[history.span(1), 0].tolist() == fleet[1].readings.tolist()
    lives = {row["device"]: float(row["life"]) for row in csv.DictReader(truth.read_text().splitlines())}
    assert lives == {device.name: device.life for device in fleet}


def test_a_simulated_plant_reaches_the_broker_and_comes_with_its_config(nats):
    (crack,) = simulate_fleet(CRACK, 1)
    with Client(nats, "plant/#") as client:
        done = run_command("simulate", "--url", nats.url, "--equipment", "crack,pump", "--devices", 1)
        wait_for(lambda: len(client.all("plant/crack-01/data")) == len(crack.ages))
    assert [message["crack_mm"] for message in client.all("plant/crack-01/data")] == crack.readings.tolist()
    assert client.all("plant/pump-01/data")[0].keys() == {"ts", "age", "vib_rms"}
    config = Config.model_validate(tomllib.loads(done.out))
    assert [(each.signal, each.fails_above) for each in config.monitors] == [
        ("crack_mm", 50),
        ("vib_rms", 7.1),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "--out"),
        (("--dry-run", "--equipment", "fan"), "pump, battery, crack"),
        (("--dry-run", "--topic", "a/#"), "wildcard"),
    ],
)
def test_bad_usage_is_explained(arguments, cause):
    assert cause in run_command("simulate", *arguments, status=2).err
