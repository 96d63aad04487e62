"""The real agent learns from the failures that it sees, in a process of its own."""

import json
import os
import signal
from pathlib import Path

import pytest

from tests.fixtures.agent import Agent
from tests.fixtures.brokers import Client
from tests.fixtures.learning import LEARNS, clogging
from tests.fixtures.tools import lifeleft, wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs /proc"),
]


def monitor(agent):
    return json.loads(agent.get("/api/status")[1])["monitors"][0]


def children(agent):
    pid = agent.process.pid
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def fitting(agent):
    """The learning process, once it has set itself up."""
    ours = os.getpriority(os.PRIO_PROCESS, agent.process.pid)
    return agent.wait_for(
        lambda: [pid for pid in children(agent) if os.getpriority(os.PRIO_PROCESS, pid) > ours]
    )[0]


def wear_out(agent, broker, lives):
    with Client(broker) as client:
        for device, life in lives.items():
            for topic, payload in clogging(device, life):
                client.publish(topic, payload)
            agent.wait_for(lambda device=device: agent.devices().get(device, {}).get("status") == "failed")


def test_a_monitor_with_only_a_limit_gets_better_with_nobody_at_a_keyboard(mosquitto, tmp_path):
    with Agent(tmp_path, mosquitto.url, LEARNS) as agent:
        config = agent.config.read_text()
        agent.start()
        wear_out(agent, mosquitto, {"a": 60, "b": 66})
        agent.wait_for(lambda: "2 failures so far" in agent.log)
        wear_out(agent, mosquitto, {"c": 63})

        learner = fitting(agent)
        agent.stop(signal.SIGKILL)
        wait_for(lambda: not is_alive(learner), "the end of the learning process")
        agent.start()
        agent.wait_for(lambda: "Adopted a" in agent.log, "a learnt model")
        agent.wait_for(lambda: not any("rebuilding" in each["flags"] for each in agent.devices().values()))
        assert "scipy" not in Path(f"/proc/{agent.process.pid}/maps").read_text().replace(
            "libscipy_openblas", ""
        )
        assert agent.metric("lifeleft_learning_adopted_timestamp_seconds") > 0

        wear_out(agent, mosquitto, {"d": 62})
        lives = {life["device"]: life for life in monitor(agent)["track_record"]["latest_lives"]}

        def error(life):
            """Of the medians that were really published, as a share of the life."""
            ages = [each["age"] + (each["p50"] or 1e9) for each in life["forecasts"]]
            return sum(min(abs(age / life["age"] - 1), 1) for age in ages) / len(ages)

        assert error(lives["d"]) < 0.5 * min(error(lives[device]) for device in "abc")
        assert (lives["d"]["outcome"], lives["d"]["notice"]) == ("warned", pytest.approx(12, abs=4))
        assert {each["limit"] for each in agent.devices().values()} == {7}
        assert agent.config.read_text() == config
        assert "standard error" in lifeleft("status", "--config", agent.config).stdout

        fitting(agent)
        assert "Rolled back" in lifeleft("rollback", "--config", agent.config).stderr
        assert (monitor(agent)["kind"], children(agent)) == ("trend", [])
        assert agent.stop() == 0


def test_a_learning_process_that_is_killed_or_has_no_scipy_is_reported_and_the_agent_goes_on(
    mosquitto, tmp_path
):
    (tmp_path / "scipy.py").write_text("raise ModuleNotFoundError('scipy', name='scipy')")
    without = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{os.environ.get('PYTHONPATH', '')}"}
    with Agent(tmp_path, mosquitto.url, LEARNS, environment=without) as agent:
        agent.start()
        agent.wait_for(lambda: "pip install 'lifeleft[fit]'" in (monitor(agent)["learning"]["problem"] or ""))
        (tmp_path / "scipy.py").unlink()
        wear_out(agent, mosquitto, {"a": 60, "b": 66, "c": 63})
        os.kill(fitting(agent), signal.SIGKILL)
        agent.wait_for(lambda: "ended by signal 9" in agent.log)
        assert agent.metric("lifeleft_learning_successful") == 0
        wear_out(agent, mosquitto, {"d": 62})
        learner = fitting(agent)
        assert (agent.stop(), is_alive(learner)) == (0, False)
