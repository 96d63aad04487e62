"""The two example packages, installed with pip into a temporary folder."""

import ast
import importlib
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import lifeleft
from lifeleft.kinds import DeviceHistory, check_kind, register
from lifeleft_filters.conformance.subject import BAND, take
from lifeleft_filters.model import Model
from lifeleft_sim.plant import CRACK, simulate_fleet
from lifeleft_sim.textbook import Unit
from tests.fixtures.agent import EPOCH, SOURCE, Agent, lives
from tests.fixtures.brokers import Client
from tests.fixtures.command_line import run_command
from tests.fixtures.tools import ROOT, data_set
from tests.plugins.packages import write_history

pytestmark = pytest.mark.slow
SPARSE_CRACK = replace(CRACK, interval=4.0)  # about 65 readings in a life

# A film grows as the root of age, and a cell's capacity falls with it.
OTHER_PHYSICS = """
from numba import njit

CONSTANTS = {"slowing": 0.7}

@njit
def state_equation(damage, age, constants):
    return damage ** -constants[0]

@njit
def measurement(damage):
    return 100 - 2 * damage

@njit
def failure_test(damage, limit):
    return measurement(damage) <= limit
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pip = "pip install --quiet --no-deps --no-build-isolation --no-index --disable-pip-version-check --target"
    examples = [each.parent for each in ROOT.glob("examples/*/pyproject.toml")]
    subprocess.run([sys.executable, "-m", *pip.split(), folder, *examples], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder


def fitted(tmp_path, devices, kind, **limit):
    history = write_history(tmp_path / f"{kind}.csv", devices, kind)
    lifeleft.fit(history, kind=kind, failed="all", **limit).save(tmp_path / f"{kind}.json")
    return Model.from_document(json.loads((tmp_path / f"{kind}.json").read_text()))


def coverage(model, devices):
    """Of 90% intervals, at five stages of each life."""
    held = []
    for device in devices:
        at = [int(share * len(device.ages)) for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
        beliefs = take(model, device.ages[: at[-1] + 1], device.readings[: at[-1] + 1, None]).beliefs[at]
        (low, _, high), left = model.forecast(beliefs, BAND).percentiles.T, device.life - device.ages[at]
        held.append((low <= left) & (left <= high))
    return np.mean(held)


def gamma_wear(count, noise=0.0):
    """From 0 to 10, with a shape rate of 2 and a scale of 0.1, read at every second unit of age."""
    random, ages = np.random.default_rng(0), np.arange(0, 120, 0.125)
    for _ in range(count):
        levels = np.cumsum(np.append(0, random.gamma(2 / 8, 0.1, len(ages) - 1)))
        end = int(np.argmax(levels >= 10))
        yield Unit(ages[:end:16], random.normal(levels[:end:16], noise), ages[end] - 1 / 16)


def test_they_import_only_public_names():
    nodes = [
        node for path in ROOT.glob("examples/*/**/*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {each for each in modules if "lifeleft" in (each or "")} == {"lifeleft.kinds"}


def test_the_gamma_process_conforms(site):
    check_kind("gamma")


def test_the_gamma_fit_of_the_lasers_is_the_maximum_likelihood_one(site, tmp_path):
    path = data_set("gaas_laser") / "gaas_laser.csv"
    options = "--device", "unit", "--age", "hours", "--fails-above", 10, "--kind", "gamma"
    run_command("fit", path, *options, "--out", tmp_path / "model.json")
    found = json.loads((tmp_path / "model.json").read_text())["parameters"]["plugin"]
    steps = np.diff(np.loadtxt(path, delimiter=",", skiprows=1), axis=0)
    _, spans, gains = steps[steps[:, 0] == 0].T

    def loss(logs):
        return -stats.gamma.logpdf(gains, np.exp(logs[0]) * spans, scale=np.exp(logs[1])).sum()

    direct = optimize.minimize(loss, [-3, -3], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    assert [found["shape_rate"], found["scale"]] == pytest.approx(np.exp(direct.x), rel=1e-6)


@pytest.mark.parametrize(("noise", "sign"), [(0.0, 1), (0.3, -1)], ids=["exact-rising", "noisy-falling"])
def test_the_gamma_process_recovers_its_parameters_and_its_intervals_hold(site, tmp_path, noise, sign):
    fleet = [each._replace(readings=sign * each.readings) for each in gamma_wear(120, noise)]
    model = fitted(tmp_path, fleet[:70], "gamma", **{"fails_above" if sign > 0 else "fails_below": sign * 10})
    found = model.filter.parameters()["plugin"]
    assert [found["shape_rate"], found["scale"]] == pytest.approx([2, 0.1], rel=0.25)
    assert found["noise_sd"] == pytest.approx(noise, abs=0.03)
    assert 0.85 <= coverage(model, fleet[70:]) <= 0.95


def test_a_reading_that_falls_or_repeats_undoes_no_wear(site):
    own = {"shape_rate": 2, "scale": 0.1, "noise_sd": 0.01}
    document = {"version": 1, "kind": "gamma", "signals": ["wear"]}
    model = Model.from_document(document | {"parameters": {"fails_above": 10, "plugin": own}})
    steps = take(model, np.arange(5.0), np.array([[1.0], [1.2], [1.2], [0.9], [1.5]]))
    assert not steps.outcomes.any()
    assert model.health(steps.beliefs).levels == pytest.approx([1.0, 1.2, 1.2, 1.2, 1.5], abs=0.035)


def test_crack_growth_conforms_holds_its_intervals_and_both_kinds_survive_a_kill(site, nats, tmp_path):
    """One test, so that one worker compiles the particle filter."""
    cracks = simulate_fleet(SPARSE_CRACK, 75)
    own = [DeviceHistory(each.ages, each.readings, each.life) for each in cracks[:9]]
    check_kind("crack", own, fails_above=CRACK.limit)
    model = fitted(tmp_path, cracks[:15], "crack", fails_above=CRACK.limit)
    assert model.filter.parameters()["plugin"]["exponent"] == pytest.approx(3, abs=0.2)
    assert 0.85 <= coverage(model, cracks[15:]) <= 0.95

    *earlier, worn = gamma_wear(11)
    fitted(tmp_path, earlier, "gamma", fails_above=10)
    sent = {"crack": cracks[-1], "gamma": worn}
    body = SOURCE + "".join(
        f'[[monitor]]\nname = "{kind}"\nmodel = "{kind}.json"\nage = "age"\nage_unit = "h"\n'
        f'alert = [{{ name = "soon", within = "{device.life / 3:.0f}h" }}]\n'
        for kind, device in sent.items()
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}

    def publish(start, stop):
        for kind, device in sent.items():
            for at in range(int(start * len(device.ages)), count := int(stop * len(device.ages))):
                age, reading = device.ages[at].item(), device.readings[at].item()
                client.publish(f"plant/{kind}/data", {"ts": EPOCH + 3600 * age, "age": age, kind: reading})
            yield kind, agent.wait_for_readings(kind, count)

    with (
        Agent(tmp_path, nats.url, body, environment=environment) as agent,
        Client(nats, "lifeleft/#") as client,
    ):
        agent.start()
        before = dict(publish(0, 0.5))
        agent.stop(signal.SIGKILL)
        agent.start()
        assert {kind: agent.devices()[kind]["rul"] for kind in sent} == {
            k: each["rul"] for k, each in before.items()
        }
        after = dict(publish(0.5, 0.9))
        agent.wait_for(lambda: all(client.last(f"lifeleft/{kind}/{kind}/alert/soon") for kind in sent))
    for kind, device in sent.items():
        history = write_history(tmp_path / "sent.csv", [device], kind)
        rows = run_command("predict", history, "--model", tmp_path / f"{kind}.json").rows()
        assert lives(after[kind]["rul"]) == pytest.approx(lives(rows[after[kind]["readings"] - 1]), rel=1e-3)


def test_other_physics_needs_only_another_physics_file(site, tmp_path, monkeypatch):
    shutil.copytree(site / "lifeleft_crack", tmp_path / "lifeleft_film")
    (tmp_path / "lifeleft_film/physics.py").write_text(OTHER_PHYSICS)
    monkeypatch.syspath_prepend(tmp_path)
    register(importlib.import_module("lifeleft_film").CrackGrowth)
    random, cells = np.random.default_rng(0), []
    for rate in random.lognormal(0, 0.2, 50):
        ages = np.arange(0, 400, 4.0)
        work = np.cumsum(np.append(0, random.gamma(4, 1, len(ages) - 1)))
        capacity = 100 - 2 * np.sqrt(4 + rate * work)
        alive, life = capacity > 80, np.interp(-80, -capacity, ages)
        cells.append(Unit(ages[alive], random.normal(capacity[alive], 0.1), life))
    model = fitted(tmp_path, cells[:15], "crack", fails_below=80)
    assert model.filter.parameters()["plugin"]["slowing"] == pytest.approx(1, abs=0.15)
    assert 0.8 <= coverage(model, cells[15:]) <= 0.98
