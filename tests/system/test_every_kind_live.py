"""Every kind of model file, run by the real agent over MQTT."""

import json

import pytest

from lifeleft_filters.model import Model
from tests.filters.freeze_model_file import last_forecast
from tests.filters.test_model_files import FROZEN
from tests.fixtures.agent import EPOCH, SOURCE, Agent
from tests.fixtures.brokers import Client

MONITOR = (
    '[[monitor]]\nname = "{0}"\nmodel = "{0}.json"\ndevices = "{0}"\nage = "used"\nage_unit = "cycles"\n'
)


def test_each_publishes_what_its_filter_says(mosquitto, tmp_path):
    for name, case in FROZEN.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(case["model"]))
    body = SOURCE + "".join(map(MONITOR.format, FROZEN))
    with Agent(tmp_path, mosquitto.url, body) as agent, Client(mosquitto, "lifeleft/#") as client:
        agent.start()
        for name, case in FROZEN.items():
            model, topic = Model.from_document(case["model"]), f"lifeleft/{name}/{name}/rul"
            for step, (age, values) in enumerate(zip(case["ages"], case["values"], strict=True)):
                fields = dict(zip(model.signals + model.conditions, values, strict=True))
                client.publish(f"plant/{name}/data", {"ts": EPOCH + 3600 * step, "used": age, **fields})
            last = pytest.approx(case["ages"][-1], rel=1e-4)
            agent.wait_for(lambda topic=topic, last=last: (client.last(topic) or {}).get("age") == last, name)
            estimate = client.last(topic)
            lives = [estimate["rul"][key] for key in ("p05", "p50", "p95")]
            assert lives == pytest.approx(last_forecast(model, case["ages"], case["values"]), rel=1e-3), name
            if model.kind == "hmm":
                assert sum(estimate["state_probabilities"]) == pytest.approx(1, abs=1e-3)
