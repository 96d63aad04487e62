"""Discovery, read as Home Assistant would read it."""

import json
import re
from datetime import datetime

import pytest
from jinja2 import StrictUndefined, Template

from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.mqtt.home_assistant import discovery
from lifeleft.outputs.payloads import encode, estimate_document
from tests.fixtures.agent import MONITOR, SOURCE, Agent, wearing
from tests.fixtures.brokers import Client
from tests.fixtures.gateway import Gateway

TOPIC = re.compile(r"ha/device/[a-zA-Z0-9_-]+/config")


def rendered(entity, payload):
    return Template(entity["value_template"], undefined=StrictUndefined).render(value_json=payload)


def sensors(gateway, device):
    """Each sensor's state and settings, by its name."""
    entry = gateway.view.device("wear", device).entry
    payload = json.loads(encode(estimate_document(entry.estimate)))
    entities = json.loads(discovery(entry.spec, device, Topics("lifeleft", "ha"), "gate"))["components"]
    assert all(re.fullmatch(r"[a-z0-9_]+", key) for key in entities)
    assert len({entity["unique_id"] for entity in entities.values()}) == len(entities)
    return {
        each["name"]: (rendered(each, payload), each)
        for each in entities.values()
        if each["platform"] == "sensor"
    }


def test_sensors_give_the_estimate_and_are_unknown_without_one(tmp_path):
    monitor = MONITOR.replace('"soon"', r'''"it's \" }} {{ 1 \\"''').replace(
        "model =", "planned_cost = 1\nfailure_cost = 9\nmodel ="
    )
    with Gateway(tmp_path, SOURCE + monitor) as gateway:
        gateway.wear({"pump": 76})
        found = sensors(gateway, "pump")
        assert (float(found["Life left"][0]), found["Life left"][1]["unit_of_measurement"]) == (
            pytest.approx(1, rel=0.05),
            "d",
        )
        assert 30 < float(found["Chance of failure within 24 h"][0]) < 70
        assert found["Status"][0] in found["Status"][1]["options"]
        assert datetime.fromisoformat(found["Replace by"][0]) < datetime.fromisoformat(
            found["Expected failure"][0]
        )
        assert datetime.fromisoformat(found["Replace by"][0]).tzinfo

        gateway.report("replaced", "pump")
        assert {state for state, _ in sensors(gateway, "pump").values()} == {"learning", "None"}


def test_use_keeps_its_unit_and_is_no_duration(tmp_path):
    with Gateway(
        tmp_path, SOURCE + MONITOR.replace("model =", 'age = "n"\nage_unit = "cycles"\nmodel =')
    ) as gateway:
        gateway.take(("plant/press/data", wearing(hour) | {"n": hour}) for hour in range(41))
        state, entity = sensors(gateway, "press")["Life left"]
        assert (float(state), entity["unit_of_measurement"]) == (pytest.approx(60, rel=0.05), "cycles")
        assert "device_class" not in entity


def test_ids_differ_for_names_that_look_alike_and_never_change():
    topics = Topics("lifeleft")
    names = [("a", "b c"), ("a", "b_c"), ("a b", "c"), ("a", "B c")]
    assert len({topics.identity(*each) for each in names} | {Topics("other").identity("a", "b c")}) == 5
    assert topics.identity("wear", "pump-1") == "lifeleft_0f001ad86ab700b56e39"
    assert topics.discovery("wear", "pump-1") is None


@pytest.mark.slow
def test_a_device_is_announced_once_a_connection_never_read_back_and_cleared(nats, tmp_path):
    # MQTT 3.1.1 hands the agent its own messages, and this source takes every topic.
    body = '[[source]]\ntopic = "#"\ndevice = "name"\ntime = "ts"\n' + MONITOR
    settings = 'home_assistant = true\nhome_assistant_prefix = "ha"'
    with Agent(tmp_path, nats.url, body, settings) as agent, Client(nats, "ha/#", "lifeleft/#") as client:
        agent.start()
        client.publish("plant", wearing(0) | {"name": "Öl/1"})
        topic = agent.wait_for(
            lambda: next((m.topic for m in client.heard if TOPIC.fullmatch(m.topic)), None)
        )
        config = client.last(topic)
        assert (config["device"]["name"], config["origin"]["name"]) == ("Öl/1 wear", "lifeleft")
        (availability,) = config["availability"]
        assert rendered(availability, agent.wait_for(lambda: client.last(availability["topic"]))) == "online"

        for hour in range(1, 85):
            client.publish("plant", wearing(hour) | {"name": "Öl/1"})
        agent.wait_for(lambda: (client.last(config["state_topic"]) or {}).get("readings") == 85)
        (soon,) = (each for each in config["components"].values() if each["name"] == "soon")
        assert rendered(soon, agent.wait_for(lambda: client.last(soon["state_topic"]))) == soon["payload_on"]
        assert client.all(topic) == [config]

        agent.stop()
        agent.start().wait_for(lambda: client.all(topic) == [config, config])
        with Client(nats, "ha/#") as latecomer:
            agent.wait_for(lambda: latecomer.last(topic) == config and agent.get("/readyz")[0] == 200)
            latecomer.publish(config["state_topic"].replace("/rul", "/event"), {"event": "forget"})
            agent.wait_for(lambda: latecomer.last(topic) is None)
        assert agent.metric("lifeleft_rejected_total") == agent.metric(
            "lifeleft_rejected_total", reason="duplicate"
        )
