"""A small disturbed plant through a broker and the agent, against its clean twin.

Months pass in seconds and the gateway's clock cannot be set. So there are no clock faults, and no silence.
"""

import itertools
import json
import math
import signal

import numpy as np
import pytest

from benchmarks.harness import mosquitto
from benchmarks.plant_run import FORECAST_EVERY, SOURCE, Outcome, event_payload, monitors_text, run_plant
from benchmarks.plant_scores import score
from lifeleft_sim.faults import HOUR
from lifeleft_sim.machines import DAY
from lifeleft_sim.plant_year import DISTURBANCES, START, simulate_plant
from tests.fixtures.agent import Agent
from tests.fixtures.brokers import Client

pytestmark = pytest.mark.slow

MACHINES, HOURS, SEED = 8, 110 * DAY, 6
WITHOUT_CLOCKS = set(DISTURBANCES) - {"clocks", "boots"}
MARKER = "fan-marker"  # once its reading is counted, so are all that were sent before it


def encoded(plant, message):
    number, _, _, stamp, value, counter, replaced = message
    machine = plant.machines[number]
    if replaced:
        return f"lifeleft/{machine.sensor.name}/{machine.name}/event", json.dumps(event_payload(stamp))
    reading = {"ts": START + stamp, machine.sensor.signal: value}
    return f"plant/{machine.name}/data", json.dumps(
        reading | ({} if math.isnan(counter) else {"hours": counter})
    )


def act(agent, action):
    if action.kind == "edit":
        reloads = agent.log.count("reloaded")
        agent.configure(SOURCE + monitors_text(action.amount))
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for(lambda: agent.log.count("reloaded") > reloads, "the reload")
    else:
        agent.stop(signal.SIGKILL if action.kind == "kill" else signal.SIGTERM)
        agent.start()


def run_through_broker(plant, agent, client):
    outcome, heard = Outcome(), 0
    edges = np.searchsorted(plant.messages["arrival"], HOUR * np.arange(plant.hours + 1))
    stops = {*range(0, plant.hours, FORECAST_EVERY), *(action.hour for action in plant.actions), plant.hours}
    for step, (first, end) in enumerate(itertools.pairwise(sorted(stops)), 1):
        for action in plant.actions:
            if action.hour == first:
                act(agent, action)
        for message in plant.messages[edges[first] : edges[end]].tolist():
            client.paho.publish(*encoded(plant, message), qos=1)
        client.publish(f"plant/{MARKER}/data", {"ts": START + step * HOUR, "vib": 2 + step % 7 / 100})
        agent.wait_for_readings(MARKER, step)
        for name, estimate in agent.devices().items() if end % FORECAST_EVERY == 0 else ():
            if estimate["status"] == "degrading":
                median = estimate["rul"]["p50"]
                outcome.medians[name, end] = math.inf if median is None else median
        for message in client.heard[heard:]:
            alert, heard = json.loads(message.payload), heard + 1
            firing = alert["state"] == "firing"
            outcome.note_alert(alert["device"], alert["name"], alert["id"], firing, alert["summary"], end)
    return outcome


@pytest.fixture(scope="module")
def plant():
    return simulate_plant(MACHINES, HOURS, SEED, WITHOUT_CLOCKS)


@pytest.fixture(scope="module")
def run(plant, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    with (
        mosquitto(folder) as broker,
        Agent(folder, broker.url, SOURCE + monitors_text(), pace="") as agent,
        Client(broker, "lifeleft/+/+/alert/+") as client,
    ):
        return run_through_broker(plant, agent.start(), client)


@pytest.fixture(scope="module")
def scores(plant, run):
    return score(plant, run, run_plant(simulate_plant(MACHINES, HOURS, SEED, ()), FORECAST_EVERY))


def test_every_failure_is_warned_of_about_as_early_as_in_the_clean_twin(plant, scores):
    assert {fault.disturbance for fault in plant.faults} == WITHOUT_CLOCKS
    assert {action.kind for action in plant.actions} == {"kill", "restart", "edit"}
    assert len(scores.warned_in_twin) >= 3
    assert scores.missed == []
    assert scores.notice_share >= 0.97, scores.failures


def test_further_built_in_alerts_tell_of_a_shutdown_or_an_unreported_repair(scores):
    others = [alert for alert in scores.other_extra_alerts if alert.name != "plan-work"]
    assert len(others) <= 0.2 * scores.machine_years, others


@pytest.mark.xfail(reason="the rule fires, resolves and fires again where the twin's fires once", strict=True)
def test_the_rule_fires_no_more_often_than_in_the_clean_twin(plant):
    twin = run_plant(simulate_plant(MACHINES, HOURS, SEED, ()), FORECAST_EVERY)
    scores = score(plant, run_plant(plant, FORECAST_EVERY), twin)
    assert len(scores.other_extra_alerts) <= 0.2 * scores.machine_years, scores.other_extra_alerts


@pytest.mark.xfail(reason="during a rest the life counts down, while that of the twin does not", strict=True)
def test_the_median_life_stays_near_the_clean_twins(scores):
    assert scores.agreeing_share >= 0.9


def test_the_agent_forecasts_what_the_engine_does_in_the_benchmark(plant, run):
    scores = score(plant, run, run_plant(plant, FORECAST_EVERY))
    assert len(scores.forecasts) >= 100
    # The agent merges a backlog after a second, which is days here.
    assert scores.agreeing_share >= 0.9, [each for each in scores.forecasts if not each.agrees]
