"""Late readings, a wrong clock and edits, through the real agent and a real broker."""

import json
import signal
import time

import numpy as np
import pytest

from lifeleft.service.inbox import Inbox
from tests.fixtures import sparkplug as spb
from tests.fixtures.agent import EPOCH, MONITOR, SOURCE, Agent, lives, wearing
from tests.fixtures.brokers import Client
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import ROOT

IN_ORDER = ROOT / "tests" / "cases" / "sparkplug-store-forward" / "in-order.csv"
BEARING = """
[[monitor]]
name = "bearing"
signal = "vib"
fails_above = 7.1
alert = [{ name = "plan-work", within = "30d" }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True], ids=["running on", "killed after the flush"])
def test_the_historical_values_of_a_sparkplug_node_give_the_forecast_of_the_right_order(
    mosquitto, tmp_path, killed
):
    table = np.genfromtxt(IN_ORDER, delimiter=",", names=True)
    times = (1000 * (time.time() // 1 + 3600 * (table["age"] - table["age"][-1]))).astype(int).tolist()
    metrics = [{"double": value, "time": at} for value, at in zip(table["vib"].tolist(), times, strict=True)]
    with (
        Agent(tmp_path, mosquitto.url, '[[source]]\nformat = "sparkplug"\n' + BEARING) as agent,
        Client(mosquitto, "lifeleft/#") as client,
    ):
        agent.start()
        # Twenty days live, an outage of forty, a birth with the present value, and then what was stored.
        for birth, later, historical in ((0, range(1, 20), False), (60, range(20, 60), True)):
            named = spb.metric(name="vib", alias=1, datatype=spb.DOUBLE, **metrics[birth])
            client.publish("spBv1.0/plant/NBIRTH/pump", spb.payload(named, time=times[birth], seq=0))
            for seq, day in enumerate(later, 1):
                value = spb.metric(alias=1, historical=historical, **metrics[day])
                client.publish(
                    "spBv1.0/plant/NDATA/pump", spb.payload(value, time=times[max(day, birth)], seq=seq)
                )
        if killed:
            agent.wait_for(lambda: agent.metric("lifeleft_messages_total") == 61)
            agent.stop(signal.SIGKILL)
            agent.start()
        (device,) = agent.wait_for(agent.devices)
        agent.wait_for(lambda: [agent.devices()[device][key] for key in ("readings", "flags")] == [61, []])
        (expected,) = run_command("predict", IN_ORDER, "--fails-above", 7.1, "--last").rows()
        assert lives(agent.devices()[device]["rul"]) == pytest.approx(lives(expected), rel=1e-3)
        agent.wait_for(lambda: any(each.topic.endswith("/alert/plan-work") for each in client.heard))
        assert agent.metric("lifeleft_alert_firing", alert="plan-work") == 1
        assert agent.metric("lifeleft_rejected_total", reason="late") == 0


@pytest.mark.slow
def test_a_reload_lets_go_of_the_devices_that_no_longer_match(mosquitto, tmp_path):
    with Agent(tmp_path, mosquitto.url) as agent, Client(mosquitto, "lifeleft/#") as client:
        agent.start()
        for hour in range(85):
            for device in ("pump", "fan"):
                client.publish(f"plant/{device}/data", wearing(hour))
        client.wait_for_topics("lifeleft/wear/fan/alert/soon", "lifeleft/wear/fan/rul")
        agent.wait_for_readings("fan", 85)
        agent.configure(SOURCE + MONITOR.replace('"model.json"', '"model.json"\ndevices = "pump"'))
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for(lambda: client.last("lifeleft/wear/fan/alert/soon") is None)
        assert [each and each["state"] for each in client.all("lifeleft/wear/fan/alert/soon")] == [
            *("firing", "resolved", None)
        ]
        assert (list(agent.devices()), client.last("lifeleft/wear/fan/rul")) == (["pump"], None)


@pytest.mark.parametrize("now", [100.0, EPOCH + 3600 * 9.5], ids=["in 1970", "when it stopped"])
def test_the_times_of_a_backlog_are_kept_by_a_gateway_with_the_wrong_time(tmp_path, now):
    def take(gateway, hours, now):
        messages = [("plant/pump/data", json.dumps(wearing(hour)).encode(), 0, 0) for hour in hours]
        gateway.pipeline.take(Inbox(messages, now, now))
        gateway.pipeline.commit()

    with Gateway(tmp_path) as gateway:
        take(gateway, range(10), EPOCH + 3600 * 9)
        take(gateway, range(10, 60), now)
        event = json.dumps({"event": "replaced", "time": EPOCH + 3600 * 60}).encode()
        gateway.pipeline.take(Inbox([("lifeleft/wear/fan/event", event, 0, 0)], now, now))
        gateway.pipeline.commit()
        assert not gateway.statistics.rejected["bad_event"]
    with Gateway(tmp_path) as gateway:
        ((estimate,),) = gateway.view.estimates()
    assert (estimate.age, estimate.time) == (59, EPOCH + 3600 * 59)
    assert estimate.percentiles[1] == pytest.approx(41, rel=0.05)


@pytest.mark.parametrize(("unit", "status"), [("km", 1), ("h", 1), ("Cycle", 0)])
def test_a_model_of_cycles_is_refused_under_any_other_unit(tmp_path, unit, status):
    agent = Agent(
        tmp_path,
        "mqtt://127.0.0.1:1",
        SOURCE + MONITOR.replace('.json"', f'.json"\nage = "n"\nage_unit = "{unit}"\n'),
    )
    model = tmp_path / "model.json"
    model.write_text(json.dumps(json.loads(model.read_text()) | {"age_unit": "cycles"}))
    finished = run_command("check", "--config", agent.config, status=status)
    assert ('set age_unit = "cycles"' in finished.err) == bool(status)
