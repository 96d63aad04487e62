"""The main job, through real brokers."""

import json
import signal
import subprocess

import pytest

from tests.fixtures.agent import MODEL, MONITOR, SOURCE, Agent, wearing
from tests.fixtures.brokers import Client, Mosquitto
from tests.fixtures.tools import lifeleft, tool, wait_for

RUL, SOON = "lifeleft/wear/pump-1/rul", "lifeleft/wear/pump-1/alert/soon"


def send(client, hours, device="pump-1"):
    for hour in hours:
        client.publish(f"plant/{device}/data", wearing(hour))


def test_a_whole_life_is_forecast_alerted_and_replaced(broker, tmp_path):
    with (
        Agent(tmp_path, broker.url, mqtt='client_id = "gate"') as agent,
        Client(broker, "lifeleft/#") as client,
    ):
        agent.start()
        agent.wait_for(lambda: client.last("lifeleft/status/gate") == {"state": "online"})

        send(client, range(41))
        estimate = agent.wait_for(lambda: (client.last(RUL) or {}).get("readings") == 41 and client.last(RUL))
        assert (estimate["age"], estimate["age_unit"], estimate["status"]) == (40, "h", "degrading")
        assert estimate["time"] == "2023-11-16T14:13:20Z"
        assert estimate["rul"]["p05"] < 60 < estimate["rul"]["p95"]
        assert estimate["rul"]["p50"] == pytest.approx(60, rel=0.05)
        assert agent.devices() == {"pump-1": estimate}
        assert agent.metric("lifeleft_readings_total", monitor="wear") == 41
        median = agent.metric("lifeleft_rul_seconds", device="pump-1", percentile="50")
        assert median == pytest.approx(estimate["rul"]["p50"] * 3600, rel=1e-3)
        assert not client.all(SOON)

        send(client, range(41, 90))
        firing = agent.wait_for(lambda: client.last(SOON))
        assert (firing["state"], firing["severity"]) == ("firing", "warning")
        assert 74 <= firing["age"] <= 78
        assert "may fail within 24 h" in firing["summary"]

        assert lifeleft("event", "replaced", "pump-1", "--config", agent.config).returncode == 0
        agent.wait_for(lambda: client.last(SOON)["state"] == "resolved")
        assert [alert["id"] for alert in client.all(SOON)] == [firing["id"]] * 2
        agent.wait_for(lambda: client.last(RUL)["status"] == "learning")

        assert agent.stop() == 0
        with Client(broker, "lifeleft/#") as new_subscriber:
            new_subscriber.wait_for_topics(RUL, SOON, "lifeleft/status/gate")
            assert new_subscriber.last("lifeleft/status/gate") == {"state": "offline"}
            assert new_subscriber.last(RUL)["rul"] == dict.fromkeys(["p05", "p50", "p95", "mean"])


@pytest.mark.slow
def test_promtool_accepts_the_metrics_of_an_agent_with_a_firing_alert(nats, tmp_path):
    command = [tool("promtool"), "check", "metrics"]
    with Agent(tmp_path, nats.url) as agent, Client(nats, SOON) as client:
        agent.start()
        send(client, range(90))
        client.wait_for_topics(SOON)
        checked = subprocess.run(command, input=agent.get("/metrics")[1].encode(), capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")


def test_a_restart_carries_on_exactly_with_what_was_sent_meanwhile(broker, tmp_path):
    with Agent(tmp_path, broker.url) as agent, Client(broker, "lifeleft/status/+") as client:
        agent.start()
        send(client, range(60), "undisturbed")
        send(client, range(20))
        agent.wait_for_readings("pump-1", 20)
        assert agent.stop() == 0
        send(client, range(20, 40))
        agent.start().wait_for_readings("pump-1", 40)
        agent.stop(signal.SIGKILL)
        send(client, range(40, 60))
        restarted = agent.start().wait_for_readings("pump-1", 60)
        assert restarted["level"] == agent.devices()["undisturbed"]["level"]
        assert restarted["rul"] == pytest.approx(agent.devices()["undisturbed"]["rul"], rel=1e-4)
        assert len({message.topic for message in client.heard}) == 1


@pytest.mark.slow
def test_the_last_will_reports_a_crash(broker, tmp_path):
    with (
        Agent(tmp_path, broker.url, mqtt='client_id = "gate"') as agent,
        Client(broker, "lifeleft/#") as client,
    ):
        agent.start().wait_for(lambda: client.last("lifeleft/status/gate") == {"state": "online"})
        agent.stop(signal.SIGKILL)
        wait_for(lambda: client.last("lifeleft/status/gate") == {"state": "offline"})


@pytest.mark.slow
def test_it_waits_for_an_absent_broker_and_refills_one_that_lost_everything(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    with Agent(tmp_path, broker.url) as agent:
        agent.start(ready=False).wait_for(lambda: "cannot reach the broker" in agent.get("/readyz")[1])
        assert (agent.get("/healthz")[0], agent.get("/readyz")[0]) == (200, 503)
        with broker, Client(broker, SOON) as client:
            agent.wait_for(lambda: agent.get("/readyz")[0] == 200)
            send(client, range(85))
            alert = agent.wait_for(lambda: client.last(SOON))
            agent.wait_for_readings("pump-1", 85)
        agent.wait_for(lambda: agent.get("/readyz")[0] == 503)
        (broker.folder / "mosquitto.db").unlink()
        with broker, Client(broker, "lifeleft/#") as client:
            client.wait_for_topics(RUL, SOON)
            assert client.last(SOON) == alert
            send(client, [85])
            agent.wait_for_readings("pump-1", 86)


def test_no_message_stops_it_and_each_rejection_is_explained(mosquitto, tmp_path):
    rejected = {
        "invalid_json": b'{"vib": 2',
        "too_large": b" " * (9 << 20),
        "no_values": b"",
        "no_monitor": {"temperature": 20},
        "duplicate": wearing(5),
        "late": wearing(-5000),
    }
    with Agent(tmp_path, mosquitto.url) as agent, Client(mosquitto) as client:
        agent.start()
        assert "no message has come on plant/+/data" in json.loads(agent.get("/api/status")[1])["diagnosis"]
        client.publish("plant/pump-1/data", {"Vib": 2})
        agent.wait_for(lambda: "sent 'Vib', but the monitors want 'vib'" in agent.get("/api/status")[1])
        send(client, [5])
        for payload in rejected.values():
            client.publish("plant/pump-1/data", payload)
        client.publish("lifeleft/wear/pump-1/event", b"\xff[")
        send(client, [6])
        agent.wait_for_readings("pump-1", 2)
        agent.wait_for(lambda: agent.metric("lifeleft_rejected_total", reason="late"))
        counts = {
            each["reason"]: each["count"] for each in json.loads(agent.get("/api/status")[1])["refusals"]
        }
        assert counts == dict.fromkeys([*rejected, "bad_event"], 1) | {"no_monitor": 2}
        assert agent.metric("lifeleft_rejected_total") == 8
        assert agent.log.count("no_monitor:") == 1
        assert agent.metric("lifeleft_connections_total") == 1


@pytest.mark.slow
def test_awkward_names_stay_text(broker, tmp_path):
    names = {
        "a/b +#%": "a%2Fb%20%2B%23%25",
        "q\"\\'; DROP TABLE pages;--": "q\"\\';%20DROP%20TABLE%20pages;--",
        "../Öl 🛢": "..%2FÖl%20🛢",
        ">": "%3E",
        "*.x": "*.x",
    }
    source = '[[source]]\ntopic = "#"\ndevice = "name"\ntime = "ts"\n'
    with Agent(tmp_path, broker.url, source + MONITOR) as agent, Client(broker, "lifeleft/#") as client:
        agent.start()
        for name, level in names.items():
            client.publish("plant", wearing(0) | {"name": name})
            assert (
                agent.wait_for(lambda level=level: client.last(f"lifeleft/wear/{level}/rul"))["device"]
                == name
            )
            assert agent.metric("lifeleft_status", device=name) == 1
            client.publish(f"lifeleft/wear/{level}/event", {"event": "forget"})
            agent.wait_for(lambda level=level: client.last(f"lifeleft/wear/{level}/rul") is None)
        assert agent.metric("lifeleft_status") is None
        # Subscribed to everything, it has not read its own output.
        assert agent.metric("lifeleft_rejected_total") == 0


@pytest.mark.slow
def test_a_retained_event_is_not_applied_again(nats, tmp_path):
    with Agent(tmp_path, nats.url) as agent, Client(nats) as client:
        agent.start()
        send(client, range(10))
        client.publish("lifeleft/wear/pump-1/event", {"event": "replaced"}, retain=True)
        send(client, range(10, 13))
        agent.wait_for(lambda: agent.metric("lifeleft_readings_total") == 13)
        agent.stop()
        agent.start().wait_for(lambda: agent.metric("lifeleft_rejected_total", reason="stale_event"))
        assert agent.devices()["pump-1"]["readings"] == 3


@pytest.mark.slow
def test_sighup_takes_a_good_config_and_keeps_the_old_over_a_bad_one(mosquitto, tmp_path):
    with Agent(tmp_path, mosquitto.url) as agent, Client(mosquitto, "lifeleft/#") as client:
        agent.start()
        send(client, range(85))
        before = agent.wait_for_readings("pump-1", 85)

        (tmp_path / "model.json").write_text("{")
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for(lambda: agent.metric("lifeleft_config_reload_successful") == 0)
        assert "model.json is not a model file" in agent.log
        assert agent.devices()["pump-1"] == before

        higher = MODEL | {"parameters": MODEL["parameters"] | {"fails_above": 9.0}}
        (tmp_path / "model.json").write_text(json.dumps(higher))
        agent.configure(SOURCE.replace("plant", "works") + MONITOR.replace("soon", "sooner"))
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for(lambda: client.last(SOON)["state"] == "resolved" and client.last(RUL)["limit"] == 9)
        assert client.last(RUL)["readings"] == 85
        assert client.last(RUL)["rul"]["p50"] == pytest.approx(before["rul"]["p50"] + 40, rel=0.03)
        agent.wait_for(lambda: agent.get("/readyz")[0] == 200)
        send(client, [85])
        client.publish("works/pump-1/data", wearing(86))
        assert agent.wait_for_readings("pump-1", 86)["age"] == 86
        assert agent.metric("lifeleft_messages_total") == 86
