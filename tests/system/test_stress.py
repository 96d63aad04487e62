"""A stress on its own topic, through a real broker and a kill."""

import signal

import numpy as np
import pytest

from tests.fixtures.agent import MONITOR, SOURCE, Agent
from tests.fixtures.brokers import Client
from tests.fixtures.stress import STRESS, messages, worn
from tests.fixtures.tools import lifeleft

DRIVE = '[[source]]\ntopic = "drives/{device}"\ntime = "ts"\n'


@pytest.mark.slow
def test_the_forecast_follows_a_load_that_halves(mosquitto, tmp_path):
    hours = np.arange(121.0)
    loads = np.where(hours <= 40, 100.0, 50.0)
    sent = messages(hours, loads)
    with (
        Agent(tmp_path, mosquitto.url, SOURCE + DRIVE + MONITOR + STRESS) as agent,
        Client(mosquitto) as client,
    ):
        agent.start()
        for hour, (topic, payload) in enumerate(sent):
            if hour % 4 == 0:
                client.publish(topic, {"ts": payload["ts"], "vib": payload["vib"]})
            client.publish("drives/a", {"ts": payload["ts"] + 1, "load": loads[min(hour + 1, 120)]})
            if hour == 62:
                agent.wait_for_readings("a", 16)
                agent.stop(signal.SIGKILL)
                agent.start()
        estimate = agent.wait_for_readings("a", 31)
        truth = 4 * (100 - worn(hours, loads)[1][-1])
        assert (estimate["age"], estimate["flags"]) == (pytest.approx(120), [])
        assert estimate["rul"]["p50"] == pytest.approx(truth, rel=0.1)
        derated = agent.metric("lifeleft_scenario_rul_seconds", scenario="derated", percentile="50")
        assert derated / 3600 == pytest.approx(truth, rel=0.1)
        assert "keep load at" in lifeleft("derate", "a", "--until", "60", "--config", agent.config).stdout
