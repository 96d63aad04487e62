"""The usual way to grow: a gateway for each hall, on one broker."""

import signal

import pytest

from tests.fixtures.agent import MONITOR, SOURCE, Agent, wearing
from tests.fixtures.brokers import Client

pytestmark = pytest.mark.slow


def test_agents_on_separate_topics_do_not_disturb_each_other(tmp_path, mosquitto):
    north, south = (
        Agent(tmp_path / hall, mosquitto.url, SOURCE.replace("plant", hall) + MONITOR)
        for hall in ("north", "south")
    )
    with north, south, Client(mosquitto, "lifeleft/#") as client:

        def publish(hours):
            for hour in hours:
                client.publish("north/fan/data", wearing(hour))
                client.publish("south/saw/data", wearing(hour))

        north.start()
        south.start()
        publish(range(10))
        north.wait_for_readings("fan", 10)
        north.stop(signal.SIGKILL)
        publish(range(10, 20))
        south.wait_for_readings("saw", 20)
        north.start().wait_for_readings("fan", 20)

        # Both receive every event, and each must leave the other's device alone.
        client.publish("lifeleft/wear/saw/event", {"event": "replaced"})
        south.wait_for_readings("saw", 0)
        client.publish("north/fan/data", wearing(20))
        north.wait_for_readings("fan", 21)

        assert (list(north.devices()), list(south.devices())) == (["fan"], ["saw"])
        assert south.metric("lifeleft_connections_total") == 1
        for device, readings in (("fan", 21), ("saw", 0)):
            topic = f"lifeleft/wear/{device}/rul"
            north.wait_for(lambda at=topic, count=readings: client.last(at)["readings"] == count, topic)
        statuses = {each.topic for each in list(client.heard) if each.topic.startswith("lifeleft/status/")}
        assert [client.last(topic)["state"] for topic in statuses] == ["online", "online"]
