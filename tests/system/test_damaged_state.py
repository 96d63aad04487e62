"""The real agent on a state that has lost commits, beside another agent on the same prefix."""

import json
import shutil
import signal

import pytest

from tests.fixtures.agent import MONITOR, SOURCE, Agent, wearing
from tests.fixtures.brokers import Client, Mosquitto
from tests.fixtures.tools import lifeleft

pytestmark = pytest.mark.slow


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[100] ^= 0xFF
    path.write_bytes(content)


DAMAGE = {
    "emptied": (lambda state: (state / "lifeleft.db").write_bytes(b""), "empty or missing", 0),
    "deleted": (lambda state: (state / "lifeleft.db").unlink(), "empty or missing", 0),
    "no WAL": (lambda state: (state / "lifeleft.db-wal").unlink(), "older than", 10),
    "flipped WAL": (lambda state: flip_a_byte(state / "lifeleft.db-wal"), "older than", 10),
}


def retained(broker):
    with Client(broker, "lifeleft/#", "end") as client:
        client.publish("end", "1")
        client.wait_for_topics("end")
        return {each.topic: json.loads(each.payload) for each in client.heard if each.retain}


def wear(client, topic, hours):
    for hour in hours:
        client.publish(f"{topic}/data", wearing(hour))


def readings(client, device):
    return (client.last(f"lifeleft/wear/{device}/rul") or {}).get("readings", 0)


def status(agent):
    return json.loads(agent.get("/api/status")[1])


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A killed agent's state and client id, and what it and another agent have left on the broker."""
    folder = tmp_path_factory.mktemp("killed")
    with (
        Mosquitto(folder / "broker") as broker,
        Agent(folder / "north", broker.url) as agent,
        Agent(folder / "south", broker.url, SOURCE.replace("plant", "south") + MONITOR) as other,
        Client(broker, "lifeleft/#") as client,
    ):
        other.start()
        assert status(agent.start())["state_lost"] is None
        wear(client, "plant/fan", range(10))
        agent.wait_for_readings("fan", 10)
        agent.stop()
        assert status(agent.start())["state_lost"] is None
        wear(client, "plant/fan", range(10, 86))
        wear(client, "plant/pump", range(86))
        wear(client, "south/saw", range(86))
        agent.wait_for(lambda: all(readings(client, device) == 86 for device in ("fan", "pump", "saw")))
        return folder / "north" / "state", status(agent)["client_id"], retained(broker)


def test_a_kill_alone_loses_nothing(tmp_path, mosquitto, killed):
    shutil.copytree(killed[0], tmp_path / "state")
    with Agent(tmp_path, mosquitto.url) as agent:
        assert status(agent.start())["state_lost"] is None
        assert [each["readings"] for each in agent.devices().values()] == [86, 86]


@pytest.mark.parametrize("damage", DAMAGE)
def test_it_says_what_was_lost_and_clears_up_only_its_own(tmp_path, mosquitto, killed, damage):
    (state, client_id, before), (spoil, cause, kept) = killed, DAMAGE[damage]
    spoil(shutil.copytree(state, tmp_path / "state"))
    with Agent(tmp_path, mosquitto.url) as agent, Client(mosquitto, "lifeleft/#") as client:
        for topic, payload in before.items():
            client.publish(topic, payload, retain=True)
        lost = status(agent.start())["state_lost"]
        assert cause in lost
        assert f"At least {172 - kept} readings" in lost
        assert lost in agent.log
        assert cause in agent.get("/")[1]
        assert status(agent)["client_id"] == client_id
        if damage == "emptied":
            assert "State was lost" in lifeleft("status", "--config", agent.config).stdout

        agent.wait_for(lambda: (readings(client, "pump"), readings(client, "fan")) == (0, kept))
        after = retained(mosquitto)
        assert "lifeleft/wear/pump/rul" not in after
        for device in ("fan", "pump"):
            fired, ended = (each[f"lifeleft/wear/{device}/alert/soon"] for each in (before, after))
            assert (fired["state"], ended["state"], ended["id"]) == ("firing", "resolved", fired["id"])
            assert ended["state_lost"]
            assert "state was lost" in ended["summary"]
        others = {topic: payload for topic, payload in before.items() if "/saw/" in topic}
        assert others["lifeleft/wear/saw/alert/soon"]["state"] == "firing"
        assert others.items() <= after.items()

        # The machine is still failing. A receiver would drop its alert as a repeat if it had the old id.
        wear(client, "plant/fan", range(86, 96))
        topic = "lifeleft/wear/fan/alert/soon"
        agent.wait_for(lambda: client.last(topic)["state"] == "firing")
        assert client.last(topic)["id"] != before[topic]["id"]
        assert agent.stop(signal.SIGTERM) == 0
