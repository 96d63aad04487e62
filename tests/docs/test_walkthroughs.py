"""The tutorial and the task pages, with their commands really run.

tests/system/test_plant.py does the same for plant.md. `test_examples.py` parses the commands of every page.
"""

import datetime
import json
from pathlib import Path

import pytest

from lifeleft.config.load import load_config
from lifeleft.monitors import load_monitors
from lifeleft_sim import loaded
from lifeleft_sim.plant import PUMP, simulate_fleet
from tests.docs.reader import follow
from tests.fixtures.agent import Agent
from tests.fixtures.command_line import run_command
from tests.fixtures.manual import blocks
from tests.fixtures.tools import ROOT

(README_CONFIG,) = blocks(ROOT / "README.md", "toml")


@pytest.fixture(autouse=True)
def _in_a_checkout(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)


def from_the_source_on(config):
    """The test's own broker and port take the place of the tables before."""
    return config[config.index("[[source]]") :]


def test_the_readmes_config_is_valid():
    Path("lifeleft.toml").write_text(README_CONFIG)
    (spec,) = load_monitors(load_config(Path("lifeleft.toml")))
    assert (spec.model.kind, spec.model.limit) == ("trend", 7.1)


@pytest.mark.slow
def test_the_quick_start_gives_each_kind_of_user_a_forecast(nats, tmp_path):
    tables = []
    with Agent(tmp_path, nats.url) as agent:

        def add(table):
            tables.append(table)
            agent.configure(from_the_source_on("\n".join(tables)))

        def start_again():
            if agent.process:
                agent.wait_for(lambda: "replaced" in agent.log)
                assert follow("status.md") == ["status", "status"]  # it shows this plant
                assert agent.stop() == 0
            agent.start()

        def with_forecasts():
            return {
                each["monitor"] for each in json.loads(agent.get("/api/devices")[1]) if each["rul"]["p50"]
            }

        follow("quick-start.md", add, start_again)
        agent.wait_for(lambda: with_forecasts() == {"bearing", "from-ages", "belts", "pumps"})


@pytest.mark.slow
def test_the_pages_about_files():
    assert follow("fitting.md") == ["simulate", "fit", "predict", "simulate", "evaluate"]
    assert "<svg" in Path("pumps.html").read_text()
    assert follow("simulating.md", stop_at="run") == ["simulate", "fit", "replay", "check"]


def write_export(name, column, devices, scale=1, **constants):
    """Each device is at the given share of its life on the day on which alerts.md reports a failure."""
    lines, end = [["time", "device", column, *constants]], datetime.datetime(2025, 3, 10)
    for (device, share), pump in zip(devices.items(), simulate_fleet(PUMP, len(devices), 1), strict=True):
        ages = pump.ages[pump.ages < share * pump.life]
        for age, value in zip(ages, pump.readings, strict=False):
            time = end - datetime.timedelta(hours=ages[-1] - age)
            lines.append([time, device, scale * value, *constants.values()])
    Path(name).write_text("\n".join(",".join(map(str, line)) for line in lines))


@pytest.mark.slow
def test_the_pages_about_a_running_agent(nats, tmp_path):
    write_export("export.csv", "vib_rms", {"pump-06": 0.8, "pump-07": 0.9, "pump-08": 0.6})
    write_export("motors.csv", "leakage_ma", {"motor-01": 0.8}, scale=4, celsius=60)
    duties = [loaded.stepped(load, load, 0) for load in (70, 100, 130) * 2]
    Path("shafts.csv").write_text(loaded.history_csv(0, duties))
    config = from_the_source_on(README_CONFIG) + "".join(blocks(ROOT / "docs/stress.md", "toml"))
    with Agent(tmp_path, nats.url, config) as agent:
        agent.start()
        assert follow("backfill.md") == ["backfill"]
        run_command("backfill", "motors.csv")
        assert follow("stress.md") == ["predict", "derate", "fit"]
        assert follow("alerts.md") == ["event", "event"]
        agent.wait_for(lambda: agent.devices()["pump-07"]["age"] == 1200)
        assert follow("learning.md", stop_at="rollback") == ["export", "fit"]
        assert follow("operations.md") == ["backup"]
    assert json.loads(Path("shaft.json").read_text())["stresses"]
