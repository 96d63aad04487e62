"""Estimates are rate-limited, and alerts are retried until the broker takes them."""

import signal

import pytest

from tests.fixtures.agent import MONITOR, SOURCE, Agent, wearing
from tests.fixtures.brokers import Client, Mosquitto
from tests.fixtures.tools import wait_for

pytestmark = pytest.mark.slow

RUL, SOON = "lifeleft/wear/pump-1/rul", "lifeleft/wear/pump-1/alert/soon"


def test_estimates_are_rate_limited_and_the_newest_goes_out_even_at_a_stop(mosquitto, tmp_path):
    with (
        Agent(tmp_path, mosquitto.url, pace='publish_every = "1h"') as agent,
        Client(mosquitto, RUL) as client,
    ):
        agent.start()
        for hour in range(3):
            client.publish("plant/pump-1/data", wearing(hour))
            agent.wait_for_readings("pump-1", hour + 1)
            client.wait_for_topics(RUL)
        assert agent.stop() == 0
        wait_for(lambda: client.last(RUL)["readings"] == 3)
        assert [estimate["readings"] for estimate in client.all(RUL)] == [1, 3]


def test_an_alert_that_the_broker_refuses_is_kept_until_it_is_taken(tmp_path):
    rights = tmp_path / "acl"
    rights.write_text("topic readwrite plant/#\ntopic read lifeleft/#\ntopic write lifeleft/status/#\n")
    with (
        Mosquitto(tmp_path / "broker", f"allow_anonymous true\nacl_file {rights}") as broker,
        Agent(tmp_path, broker.url) as agent,
        Client(broker, SOON, session="watcher") as client,
    ):
        agent.start()
        for hour in range(85):
            client.publish("plant/pump-1/data", wearing(hour))
        agent.wait_for(lambda: f"the broker refused an alert on {SOON}" in agent.log)
        agent.stop(signal.SIGKILL)
        rights.write_text("topic readwrite #\n")
        broker.stop()
        broker.start()
        agent.start().wait_for(lambda: agent.metric("lifeleft_outbox_messages") == 0)
        assert agent.wait_for(lambda: client.last(SOON))["state"] == "firing"


def test_events_can_be_switched_off_and_silence_raises_an_alert(nats, tmp_path):
    body = SOURCE.replace("plant/{device}/data", "+/{device}/#") + MONITOR.replace(
        "model =", 'silent_after = "1s"\nmodel ='
    )
    with (
        Agent(tmp_path, nats.url, body, mqtt="events = false") as agent,
        Client(nats, "lifeleft/#") as client,
    ):
        agent.start()
        client.publish("plant/pump-1/data", wearing(0))
        client.publish("lifeleft/wear/pump-1/event", {"event": "forget"})
        client.publish("plant/pump-1/data", wearing(1))
        agent.wait_for_readings("pump-1", 2)
        assert (
            "is silent"
            in agent.wait_for(lambda: client.last("lifeleft/wear/pump-1/alert/sensor-silent"))["summary"]
        )
