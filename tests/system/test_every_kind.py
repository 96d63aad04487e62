"""Each kind of model in the agent: the same as in `predict`, and robust to any reading."""

import json
import random

import numpy as np
import pytest

from lifeleft.engine.backtest import backtest
from lifeleft.engine.spec import PROBABILITIES
from lifeleft.outputs.http.routes import ROUTES
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model
from tests.filters.freeze_model_file import last_forecast
from tests.filters.test_model_files import FROZEN
from tests.fixtures.agent import EPOCH, Agent, lives
from tests.fixtures.brokers import Client
from tests.fixtures.gateway import Gateway

SOURCES = """
[[source]]
topic = "plant/{device}/data"
time = "ts"
[[source]]
topic = "tags/{device}/{field}"
format = "value"
"""


def monitor(folder, name, keys=""):
    (folder / f"{name}.json").write_text(json.dumps(FROZEN[name]["model"]))
    return f'[[monitor]]\nname = "{name}"\nmodel = "{name}.json"\ndevices = "{name}*"\n{keys}\n'


def messages(name):
    model, case = Model.from_document(FROZEN[name]["model"]), FROZEN[name]
    inputs = (*model.signals, *model.conditions)
    return [
        {"age": age, **dict(zip(inputs, values, strict=True))}
        for age, values in zip(case["ages"], case["values"], strict=True)
    ]


def predicted(name):
    model, case = Model.from_document(FROZEN[name]["model"]), FROZEN[name]
    ages, inputs = np.array(case["ages"], float), (*model.signals, *model.conditions)
    history = History(("one",), np.array([0, len(ages)]), ages, inputs, np.array(case["values"], float))
    result = backtest(model, history, PROBABILITIES)
    return [*result.percentiles[-1], result.means[-1]]


@pytest.mark.slow
def test_every_kind_says_over_mqtt_what_it_says_offline(nats, tmp_path):
    body = SOURCES + "".join(monitor(tmp_path, name, 'age = "age"').replace('*"', '.*"') for name in FROZEN)
    with Agent(tmp_path, nats.url, body) as agent, Client(nats, "lifeleft/+/+/rul") as client:
        agent.start()
        for name in FROZEN:
            for message in messages(name):
                client.publish(f"plant/{name}.whole/data", message)
        for message in messages("v1-fused"):
            for field, value in message.items():
                client.publish(f"tags/v1-fused.apart/{field}", str(value))
        for device in (*(f"{name}.whole" for name in FROZEN), "v1-fused.apart"):
            name = device.partition(".")[0]
            estimate = agent.wait_for_readings(device, len(messages(name)))
            assert lives(estimate["rul"]) == pytest.approx(predicted(name), rel=1e-3), device
            topic = f"lifeleft/{name}/{device}/rul"
            agent.wait_for(lambda topic=topic, estimate=estimate: client.last(topic) == estimate, topic)
            case = FROZEN[name]
            by_filter = last_forecast(Model.from_document(case["model"]), case["ages"], case["values"])
            assert lives(estimate["rul"])[:3] == pytest.approx(by_filter, rel=1e-3), device
            assert estimate["age"] == pytest.approx(case["ages"][-1], rel=1e-4)
            if case["model"]["kind"] == "hmm":
                assert sum(estimate["state_probabilities"]) == pytest.approx(1, rel=1e-5)

        last = messages("v1-fused")[-1]
        client.publish("plant/v1-fused.whole/data", last | {"age": last["age"] + 1, "load": 500})
        agent.wait_for(lambda: agent.devices()["v1-fused.whole"]["flags"] == ["unknown_condition"])
        assert agent.metric("lifeleft_rejected_total", reason="unknown_condition") == 1


def reject_constant(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.mark.parametrize(
    "keys", ['age = "age"\nage_unit = "cycles"', "", 'every = "1h"'], ids=["counter", "clock", "windows"]
)
@pytest.mark.parametrize("name", FROZEN)
@pytest.mark.slow
def test_no_reading_breaks_the_engine_or_what_it_shows(tmp_path, name, keys):
    rng = random.Random(name + keys)
    extremes = [0, -1, 5e-324, 1e-160, 1e9, 1e154, -1e160, 1e300, 1.7e308, -1.7e308]
    keys += (
        '\nplanned_cost = 1\nfailure_cost = 9\nalert = [{name = "a", within = "9d"}, {name = "b", '
        "within = 500}]"
    )
    with Gateway(tmp_path, SOURCES + monitor(tmp_path, name, keys)) as gateway:
        batch = []
        for device in range(12):
            stamp, corrupted = EPOCH, {}
            for message in messages(name)[:: rng.choice([1, 4])]:
                stamp += rng.choice([0, 1e-6, 3600, 3600, 1e5])
                if rng.random() < 0.1:
                    corrupted = {field: rng.choice(extremes) for field in message if rng.random() < 0.4}
                batch.append((f"plant/{name}{device}/data", message | corrupted | {"ts": stamp}))
        gateway.take(batch)
        estimates = json.loads(
            b"".join(ROUTES["/api/devices"](gateway.view, {}).body), parse_constant=reject_constant
        )
        assert len(estimates) == 12
        for estimate in estimates:
            low, median, high, mean = lives(estimate["rul"])
            assert 0 <= low <= median <= high
            assert mean >= 0
            assert estimate["age"] >= 0
            assert ROUTES["/"](gateway.view, {"monitor": name, "device": estimate["device"]}).code == 200
        assert b"nan" not in gateway.view.metrics().lower().replace(b"maintenance", b"")
