"""What goes wrong on a gateway, and what the agent says about it."""

import os
import resource
import shutil
import signal
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from lifeleft.engine.alert_evaluation import evaluate_alerts
from lifeleft_sim.network import FaultyNetwork
from tests.fixtures.agent import MONITOR, SOURCE, Agent, wearing
from tests.fixtures.brokers import Client
from tests.fixtures.tools import ROOT, lifeleft

BARE = '[[source]]\ntopic = "plant/{device}/{field}"\nformat = "value"\n' + MONITOR


@pytest.mark.slow
def test_a_lost_acknowledgement_does_not_count_a_bare_value_twice(broker, tmp_path):
    with (
        FaultyNetwork(broker.port) as network,
        Agent(tmp_path, f"mqtt://127.0.0.1:{network.port}", BARE) as agent,
        Client(broker) as client,
    ):
        agent.start()
        network.deafen()
        for _ in range(5):
            client.publish("plant/pump-1/vib", "2.0")
        agent.wait_for_readings("pump-1", 5)
        agent.stop(signal.SIGKILL)
        agent.start().wait_for(lambda: agent.metric("lifeleft_rejected_total", reason="duplicate") >= 5)
        assert agent.metric("lifeleft_readings_total") == 0
        client.publish("plant/pump-1/vib", "2.0")
        agent.wait_for_readings("pump-1", 6)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.slow
def test_a_full_disk_stops_acknowledgements_and_recovers_by_itself(mosquitto, tmp_path):
    with Agent(tmp_path, mosquitto.url, BARE) as agent, Client(mosquitto) as client:

        def fill_the_disk_and_send(first):
            # No file of the agent's can grow beyond its first two pages.
            resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (8192, resource.RLIM_INFINITY))
            for step in range(first, first + 10):
                client.publish("plant/pump-1/vib", f"2.{step:03}")
            agent.wait_for(lambda: agent.metric("lifeleft_commit_failures_total") >= 2)
            code, text = agent.get("/readyz")
            assert code == 503
            assert "cannot write the state" in text
            assert text.strip() in agent.log

        agent.start()
        fill_the_disk_and_send(0)
        assert agent.metric("lifeleft_readings_total") == 0
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        agent.wait_for(lambda: agent.metric("lifeleft_readings_total") == 10)
        assert agent.get("/readyz")[0] == 200

        agent.stop()
        agent.start()
        fill_the_disk_and_send(10)
        assert agent.stop() == 1
        agent.start().wait_for_readings("pump-1", 20)


@pytest.mark.slow
def test_the_state_is_private_exclusive_backed_up_live_and_never_overwritten(nats, tmp_path):
    database, copy = tmp_path / "state" / "lifeleft.db", tmp_path / "copy.db"
    with Agent(tmp_path, nats.url) as agent, Client(nats) as client:
        agent.start()
        for hour in range(10):
            client.publish("plant/pump-1/data", wearing(hour))
        estimate = agent.wait_for_readings("pump-1", 10)
        second = lifeleft("run", "--config", agent.config)
        assert (second.returncode, "another lifeleft is already using the state" in second.stderr) == (
            1,
            True,
        )
        assert lifeleft("backup", "--config", agent.config, "--out", copy).returncode == 0
        assert "--force" in lifeleft("backup", "--config", agent.config, "--out", copy).stderr
        for path in (database.parent, copy, *database.parent.iterdir()):
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
        agent.stop()

        damaged = database.read_bytes()[:4096] + b"\xa5" * 8192 + database.read_bytes()[12288:]
        database.write_bytes(damaged)
        second_start = lifeleft("run", "--config", agent.config)
        assert (second_start.returncode, f"{database} is damaged" in second_start.stderr) == (1, True)
        assert database.read_bytes() == damaged

        shutil.rmtree(database.parent)
        database.parent.mkdir()
        shutil.copy(copy, database)
        assert agent.start().devices() == {"pump-1": estimate}
        agent.stop()
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("PRAGMA user_version = 99")
        assert "format 99" in lifeleft("run", "--config", agent.config).stderr


@pytest.mark.slow
def test_a_cache_cut_by_a_power_loss_is_compiled_again(nats, tmp_path):
    with Agent(tmp_path, nats.url) as agent, Client(nats) as client:
        assert lifeleft("check", "--compile", "--config", agent.config).returncode == 0
        shutil.copytree(Path(evaluate_alerts.compiled._cache.cache_path).parents[2], tmp_path / "cache")
        files = list((tmp_path / "cache").glob("lifeleft.engine.alert_evaluation/*/*/*.nb[ic]"))
        for file in files:
            os.truncate(file, file.stat().st_size // 2)
        agent.environment = os.environ | {"LIFELEFT_CACHE_DIR": str(tmp_path / "cache")}
        agent.start()
        client.publish("plant/pump-1/data", wearing(0))
        agent.wait_for_readings("pump-1", 1)
        assert files
        assert "is damaged" in agent.log


@pytest.mark.slow
def test_it_runs_with_nowhere_to_write_but_its_state(nats, tmp_path):
    (tmp_path / "file").touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    # Nothing can be made below a file, even by root.
    environment |= {"HOME": str(tmp_path / "file"), "PYTHONDONTWRITEBYTECODE": "1"}
    with Agent(tmp_path, nats.url, environment=environment) as agent, Client(nats) as client:
        agent.start()
        client.publish("plant/pump-1/data", wearing(0))
        agent.wait_for_readings("pump-1", 1)
        assert "no writable cache folder" in agent.log
        assert not list((ROOT / "agent").rglob("*.nb[ic]"))


def test_the_running_agent_imports_no_extra(tmp_path):
    agent = Agent(tmp_path, "mqtt://127.0.0.1:1", SOURCE + MONITOR)
    code = (
        "import sys, pathlib, lifeleft.cli.main as cli, lifeleft.service.startup as startup;"
        f"cli.build_app('run'); startup._read(pathlib.Path({str(agent.config)!r})); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "lifeleft_filters.kinds.power.model" in loaded
    extras = {
        "scipy.optimize",
        "scipy.special",
        "matplotlib",
        "pyarrow",
        "google.protobuf",
        "quixstreams",
        "rich.console",
    }
    assert not extras & set(loaded)
