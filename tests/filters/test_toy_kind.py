"""A new kind takes one folder and one registration. Every conformance check then runs on it too."""

import csv
import functools
import json
import os

import numpy as np
import pytest

from lifeleft_filters.kinds.registry import KINDS, register
from tests.filters import toy
from tests.filters.entries import Entry, fit_entry, steady_wear
from tests.filters.subjects import every_check, run_check, subject_of
from tests.fixtures.agent import EPOCH, SOURCE, Agent, lives
from tests.fixtures.brokers import Client
from tests.fixtures.tools import ROOT, lifeleft

LOAD_GAIN = 0.8
REGISTRATION = """
from lifeleft_filters.kinds.registry import register
from tests.filters.toy import KIND

register(KIND)
"""


def loaded_wear():
    def sense(readings):
        load = np.resize([0.0, 1.0, -1.0], len(readings))
        return np.column_stack([readings + LOAD_GAIN * load, load])

    return steady_wear()._replace(columns=("signal", "load"), sense=sense)


ENTRY = Entry("toy", loaded_wear, conditions=("load",))


@pytest.fixture(scope="module")
def subject():
    register(toy.KIND)
    try:
        yield subject_of(ENTRY, functools.partial(fit_entry, ENTRY))
    finally:
        del KINDS["toy"]


@every_check
def test_conformance(subject, check):
    run_check(check, subject)


def test_the_load_reaches_the_fit_and_the_filter_as_an_input(subject):
    assert subject.model.fusion is None
    assert subject.model.filter.load_gain == pytest.approx(LOAD_GAIN, rel=0.02)
    assert subject.follow().observed == pytest.approx(subject.readings, abs=0.02)


def test_beside_several_sensors_the_load_is_still_an_input(subject):
    def sense(readings):
        signal, load = loaded_wear().sense(readings).T
        noise = np.random.default_rng(len(readings)).normal(0, 0.05, len(readings))
        return np.column_stack([signal, noise - 2 * signal, load])

    plant = loaded_wear()._replace(columns=("signal", "flow", "load"), sense=sense)
    model = fit_entry(ENTRY._replace(plant=lambda: plant))
    fused, at = subject._replace(model=model, sense=sense), subject.at(0.8)
    assert model.signals == ("signal", "flow")
    assert fused.lives(fused.follow().beliefs[at])[0, 1] == pytest.approx(
        subject.life - subject.ages[at], rel=0.3
    )


@pytest.mark.slow
def test_it_works_in_fit_predict_evaluate_and_run(nats, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(REGISTRATION)
    paths = str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}

    def run(*arguments):
        done = lifeleft(*arguments, cwd=tmp_path, env=environment)
        assert done.returncode == 0, done.stderr
        return done

    def write(name, rows):
        lines = [",".join(map(str, row)) for row in [("device", "age", "signal", "load"), *rows]]
        (tmp_path / name).write_text("\n".join(lines))

    plant = loaded_wear()
    *earlier, new = [
        [
            (f"unit-{number}", *row)
            for row in np.column_stack([unit.ages, plant.sense(unit.readings)]).tolist()
        ]
        for number, unit in enumerate(plant.units)
    ]
    new = new[: int(0.7 * len(new))]
    write("history.csv", [row for rows in earlier for row in rows])
    write("new.csv", new)

    options = "history.csv", "--kind", "toy", "--conditions", "load", "--fails-above", 12, "--failed", "all"
    fitted = run("fit", *options, "--age-unit", "h", "--out", "toy.json")
    assert f"a unit of load adds {LOAD_GAIN:.2f}" in fitted.stderr

    (row,) = csv.DictReader(run("predict", "new.csv", "--model", "toy.json", "--last").stdout.splitlines())
    assert float(row["p05"]) < plant.units[-1].life - float(row["age"]) < float(row["p95"])

    scores = json.loads(run("evaluate", *options, "--folds", 3, "--json").stdout)
    assert scores["kinds"] == {"toy": 3}
    assert scores["model"]["crps"] < 0.5 * scores["age_only"]["crps"]

    with Agent(tmp_path, nats.url, SOURCE + fitted.stdout, environment=environment) as agent:
        agent.start()
        with Client(nats) as client:
            for device, age, signal, load in new:
                payload = {"ts": EPOCH + 3600 * age, "age": age, "signal": signal, "load": load}
                client.publish(f"plant/{device}/data", payload)
            estimate = agent.wait_for_readings(row["device"], len(new))
    assert lives(estimate["rul"]) == pytest.approx(lives(row), rel=1e-3)
