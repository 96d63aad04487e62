"""A plug-in in the commands and in the agent's pipeline, with its state on disk."""

import json

import numpy as np
import pytest

import lifeleft
from lifeleft.cluster import rows
from lifeleft.config.load import load_config
from lifeleft.engine.history import NoHistory
from lifeleft.errors import InputError
from lifeleft.kinds import ModelKind, register
from lifeleft.learning.__main__ import answer
from lifeleft.monitors import load_monitors
from lifeleft.service.learner import Learner
from lifeleft.service.startup import run_agent
from lifeleft_filters.core.codes import Status
from lifeleft_filters.model import Model
from lifeleft_sim.textbook import Wandering, draw_fleet
from tests.fixtures import stress
from tests.fixtures.agent import EPOCH, MONITOR, SOURCE, wearing
from tests.fixtures.assets import Site
from tests.fixtures.command_line import run_command
from tests.fixtures.engine import EngineHarness
from tests.fixtures.gateway import Gateway
from tests.fixtures.learning import settle
from tests.plugins.packages import MODEL, OWN, SOURCE_CODE, LinearWear, variant, write_history

FROM_FILE = SOURCE + MONITOR.replace("model.json", "plugin.json")
FROM_LIMIT = SOURCE + MONITOR.replace(
    'model = "model.json"', 'kind = "linear-wear"\nsignal = "vib"\nfails_above = 7'
)
SOON = [{"name": "soon", "within": "24h", "probability": 0.5}]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "plugin.json").write_text(json.dumps(MODEL))
    return tmp_path


def estimates(gateway):
    return {each["device"]: each for each in json.loads(gateway.get("/api/devices"))}


def beliefs(gateway):
    state = gateway.pipeline.engine.monitors["wear"]
    return state.table["belief"][state.visible()].tobytes()


def without_history():
    return variant(needs_history=False, fit=classmethod(lambda *_: OWN))


def test_fit_predict_evaluate_and_check(packages, tmp_path):
    packages.install()
    *earlier, new = draw_fleet(Wandering(diffusion=0.02), 10)
    history, out = write_history(tmp_path / "history.csv", earlier), tmp_path / "plugin.json"
    options = history, "--kind", "linear-wear", "--fails-above", 12, "--failed", "all"
    assert "from 9 devices: rate = 0." in run_command("fit", *options, "--out", out).err
    assert json.loads(out.read_text())["parameters"]["package"] == "wear"
    row = run_command("predict", write_history(tmp_path / "new.csv", [new]), "--model", out).rows()[35]
    assert float(row["p50"]) == pytest.approx(new.life - float(row["age"]), rel=0.2)
    scores = json.loads(run_command("evaluate", *options, "--folds", 3, "--json").out)
    assert scores["kinds"] == {"linear-wear": 3}
    assert scores["model"]["crps"] < 0.5 * scores["age_only"]["crps"]
    config = tmp_path / "lifeleft.toml"
    config.write_text('[cluster]\nbrokers = "127.0.0.1:9092"\n' + FROM_FILE)
    said = run_command("check", "--config", config).out
    assert 'kind "linear-wear" is a plug-in from wear 1.0' in said
    assert "in a cluster, each member needs the same version of every plug-in" in said


def test_several_signals_reach_it_as_a_health_index(packages, tmp_path):
    packages.install()
    fleet, random = draw_fleet(Wandering(diffusion=0.02), 8), np.random.default_rng(0)
    lines = [
        f"u{number},{age},{reading},{random.normal(-2 * reading, 0.3)}"
        for number, unit in enumerate(fleet)
        for age, reading in zip(unit.ages, unit.readings, strict=True)
    ]
    (history := tmp_path / "history.csv").write_text("\n".join(["device,age,vib,flow", *lines]))
    fitted = run_command(
        "fit", history, "--kind", "linear-wear", "--failed", "all", "--out", tmp_path / "m.json"
    )
    assert "is the median of the readings at failure" in fitted.err
    row = run_command("predict", history, "--model", tmp_path / "m.json").rows()[25]
    assert float(row["p50"]) == pytest.approx(fleet[0].life - float(row["age"]), rel=0.25)


def test_a_monitor_names_it_with_only_a_limit_if_the_kind_allows_that(folder):
    register(LinearWear)
    with pytest.raises(InputError, match='"linear-wear" is learnt from history'):
        Gateway(folder, FROM_LIMIT)
    register(without_history())
    with Gateway(folder, FROM_LIMIT) as gateway:
        gateway.wear({"a": 60})
        assert estimates(gateway)["a"]["rul"]["p50"] == pytest.approx(40, rel=0.05)
        page = gateway.get("/?monitor=wear&device=a")
    assert "forecast, 90%" in page


@pytest.mark.parametrize("body", [FROM_FILE, FROM_LIMIT], ids=["model-file", "limit"])
def test_without_its_plug_in_the_agent_does_not_start_and_the_state_stays_whole(packages, folder, body):
    code = f"{SOURCE_CODE}\n    needs_history = False\n    fit = classmethod(lambda *_: {OWN})"
    packages.install(code=code)
    with Gateway(folder, body) as gateway:
        gateway.wear({"a": 50, "b": 30})
        gateway.pipeline.snapshot(force=True)
        gateway.wear({"a": range(51, 85)})  # only in the journal
        before = beliefs(gateway)
    packages.remove()
    with pytest.raises(InputError, match='there is no kind "linear-wear"') as raised:
        run_agent(gateway.config, None)
    assert ("the package wear, so install that" in str(raised.value)) == (body == FROM_FILE)
    assert str(raised.value) in run_command("check", "--config", gateway.config, status=1).err
    packages.install(code=code)
    with Gateway(folder, body) as gateway:
        assert beliefs(gateway) == before
        assert not gateway.pipeline.engine.may_need_rebuild


def test_a_reload_after_the_package_is_removed_goes_on_with_the_loaded_code(packages, folder):
    packages.install()
    with Site(folder, "device\na\n", FROM_FILE) as site:
        site.wear({"a": 50})
        before = beliefs(site)
        packages.installed["wear"].rename(folder / "removed")
        site.reload()
        (folder / "removed").rename(packages.installed["wear"])
        (folder / "plugin.json").write_text(json.dumps(MODEL | {"kind": "absent"}))
        with pytest.raises(InputError, match='there is no kind "absent"'):
            load_monitors(load_config(site.config))
        assert beliefs(site) == before


# It keeps its belief in the reverse order, with one more number if `belief_size` says so.
REVERSED = """
Old = LinearWear
class LinearWear(Old):
    belief_size = {size}
    old = property(lambda self: Old(self.parameters, self.rising))
    def stored(self, belief): return np.append(np.zeros(self.belief_size - 5), np.array(belief)[::-1])
    def prior(self, *rest): return self.stored(self.old.prior(*rest))
    def predict(self, belief, *rest): return self.stored(self.old.predict(belief[::-1][:5], *rest))
    def update(self, belief, reading): return self.stored(self.old.update(belief[::-1][:5], reading))
    def expected_reading(self, belief): return self.old.expected_reading(belief[::-1][:5])
    def life_distribution(self, belief, *rest): return self.old.life_distribution(belief[::-1][:5], *rest)
"""


@pytest.mark.parametrize("size", [5, 6], ids=["another-meaning", "another-width"])
def test_a_new_version_gets_beliefs_that_are_rebuilt_from_the_readings(packages, folder, size):
    packages.install()
    with Gateway(folder, FROM_FILE) as gateway:
        gateway.wear({"a": 50})
        gateway.pipeline.snapshot(force=True)
        gateway.wear({"a": range(51, 60)})
    packages.install(code=SOURCE_CODE + REVERSED.format(size=size), version="2.0")
    with Gateway(folder, FROM_FILE) as gateway:
        settle(gateway)
        gateway.wear({"a": range(60, 61)})
        found = estimates(gateway)["a"]
    assert (found["readings"], found["flags"]) == (61, [])
    assert found["rul"]["p50"] == pytest.approx(40, rel=0.03)
    assert found["rul"]["p95"] - found["rul"]["p05"] < 4  # a new belief would give about 30


def test_each_device_has_its_limit_from_the_asset_list(folder):
    register(LinearWear)
    with Site(folder, "device,fails_above\na,6\nb,\n", FROM_FILE) as site:
        site.wear({"a": 60, "b": 60})
        assert [site.devices()[each]["rul"]["p50"] for each in "ab"] == pytest.approx([20, 40], rel=0.05)
        site.reload("device,fails_above\na,4.5\nb,8\n")
        assert site.devices()["a"]["status"] == "failed"
        assert site.devices()["b"]["rul"]["p50"] == pytest.approx(60, rel=0.05)


def test_a_slightly_moved_limit_moves_the_forecast_at_once(folder):
    register(without_history())
    with Gateway(folder, FROM_LIMIT) as gateway:
        gateway.wear({"a": 60})
        before = estimates(gateway)["a"]["rul"]["p50"]
    with Gateway(folder, FROM_LIMIT.replace("= 7", "= 7.1")) as gateway:
        settle(gateway)
        assert estimates(gateway)["a"]["rul"]["p50"] == pytest.approx(before + 2, abs=0.1)


def test_it_runs_on_effective_age_under_stress(folder):
    register(LinearWear)
    with Gateway(folder, FROM_FILE + stress.STRESS) as gateway:
        gateway.take(stress.messages(np.arange(30.0), np.full(30, 141.42)))
        found = estimates(gateway)["a"]
    assert found["rul"]["p50"] == pytest.approx(21, rel=0.1)
    assert found["scenarios"]["derated"]["p50"] == pytest.approx(8 * 21, rel=0.1)


def test_learning_fits_the_plug_in_again(packages, folder):
    packages.install()
    slow = MODEL["parameters"] | {"plugin": {"rate": 0.005, "rate_sd": 1e-4, "noise_sd": 0.5}}
    (folder / "plugin.json").write_text(json.dumps(MODEL | {"parameters": slow}))
    with Gateway(folder, FROM_FILE.replace('"plugin.json"', '"plugin.json"\nlearn = true')) as gateway:
        for life in (36, 38, 40, 42, 44):
            values = (
                2 + 5 * np.arange(life + 12) / life + np.random.default_rng(life).normal(0, 0.03, life + 12)
            )
            gateway.take(
                (f"plant/u{life}/data", {"ts": EPOCH + 3600 * hour, "vib": value})
                for hour, value in enumerate(values.tolist())
            )
        gateway.pipeline.snapshot(force=True)
        learner = Learner(gateway.pipeline, gateway.statistics)
        found = answer(learner.job("wear"))
        assert found.summary.startswith("Adopted a linear-wear model, fitted on 5 failures"), found
        learner.conclude("wear", found)
        learnt = gateway.pipeline.engine.monitors["wear"].spec.model.filter.parameters()
    assert learnt["plugin"]["rate"] == pytest.approx(0.125, rel=0.05)
    assert 'it fits only kind "linear-wear" again' in run_command("check", "--config", gateway.config).out
    register(variant(fit=vars(ModelKind)["fit"]))
    assert "would be of a built-in kind" in run_command("check", "--config", gateway.config).out


def test_a_cluster_worker_hands_its_devices_to_another():
    register(LinearWear)
    first, second = (EngineHarness(Model.from_document(MODEL), history=NoHistory()) for _ in range(2))
    first.wear(range(50))
    shape = rows.Shape(first.state)
    stored = [(rows.row_key("wear", device), value) for device, value in shape.take_unsaved()]
    rows.restore(second.engine, [(shape.key, shape.description), *stored])
    for each in (first, second):
        each.wear(range(50, 60))
    assert second.estimate().percentiles == first.estimate().percentiles
    assert second.estimate().percentiles[1] == pytest.approx(41, rel=0.05)


def failing(method, result, when):
    """While `when` is not empty, the method raises `result` or returns it."""

    def faulty(self, *arguments):
        if when and isinstance(result, BaseException):
            raise result
        return result if when else getattr(LinearWear, method)(self, *arguments)

    return variant(**{method: faulty})


FAULTS = [
    ("predict", RuntimeError("boom"), "RuntimeError: boom (test_in_the_agent.py"),
    ("predict", SystemExit(), "SystemExit"),
    ("update", np.full(5, np.nan), "update returned NaN or infinity"),
    ("update", np.zeros((5, 1)), "update returned the shape (5, 1)"),
    ("expected_reading", (np.nan, 1), "a mean of nan"),
    ("life_distribution", np.full(9, np.nan), "life_distribution returned NaN"),
    ("life_distribution", "long", "ValueError"),
]


@pytest.mark.parametrize(("method", "result", "cause"), FAULTS)
def test_a_faulty_plug_in_never_passes_a_failing_machine_for_a_healthy_one(method, result, cause):
    register(failing(method, result, broken := []))
    harness = EngineHarness(Model.from_document(MODEL), alert=SOON)
    harness.wear(range(85))
    assert harness.fired() == ["soon"]
    broken.append(True)
    for hour in range(85, 99):
        harness.wear([hour])
        assert harness.estimate().status in (Status.LEARNING, Status.DEGRADING)
        assert np.isnan(harness.estimate().percentiles).all()
    harness.tick(98)
    assert harness.rejected == {"model_error": 14}
    assert cause in harness.results.rejections[-1].detail
    assert cause in harness.alerts("readings-rejected")[0].summary
    harness.wear(range(99, 130))
    assert harness.estimate().status == Status.FAILED
    assert (harness.states("soon"), harness.states("limit-passed")) == ([True], [True])


def test_a_fault_ends_a_steady_status_and_the_forecast_returns_after_it():
    register(failing("update", RuntimeError(), broken := []))
    still = MODEL["parameters"] | {"plugin": OWN | {"rate": 0, "rate_sd": 1e-4}}
    harness, statuses = EngineHarness(Model.from_document(MODEL | {"parameters": still})), []
    for hour in range(9):
        broken[:] = [True] * (4 <= hour < 8)
        harness.send(hour, vib=2 + 0.01 * (-1) ** hour)
        statuses.append(harness.estimate().status)
    assert statuses == [Status.STEADY] * 4 + [Status.LEARNING] * 4 + [Status.STEADY]


@pytest.mark.parametrize("snapshot", [False, True], ids=["killed", "stopped"])
def test_a_restart_during_a_fault_does_not_bring_the_old_forecast_back(folder, snapshot):
    register(failing("update", RuntimeError(), broken := []))
    with Gateway(folder, FROM_FILE) as gateway:
        gateway.wear({"a": 30})
        gateway.pipeline.snapshot(force=True)
        broken.append(True)
        gateway.wear({"a": range(31, 33)})
        gateway.pipeline.snapshot(force=snapshot)
    with Gateway(folder, FROM_FILE) as gateway:
        assert estimates(gateway)["a"]["rul"]["p50"] is None
        assert "forecast, 90%" not in gateway.get("/?monitor=wear&device=a")
        broken.clear()
        gateway.wear({"a": range(33, 34)})
        assert estimates(gateway)["a"]["rul"]["p50"] == pytest.approx(67, rel=0.05)


def test_a_stream_keeps_a_plug_ins_beliefs(folder):
    register(LinearWear)
    stream = lifeleft.load(folder / "plugin.json").stream()
    for hour in range(30):
        stream.update("a", age=hour, values={"vib": wearing(hour)["vib"]})
    stream.save(folder / "stream")
    assert lifeleft.Stream.load(folder / "stream").estimate("a").p50 == stream.estimate("a").p50
    assert stream.estimate("a").p50 == pytest.approx(71, rel=0.05)


def test_a_belief_on_which_the_plug_in_always_fails_is_replaced():
    def predict(self, belief, age, elapsed):
        assert age != 20
        return LinearWear.predict(self, belief, age, elapsed)

    register(variant(predict=predict, life_distribution=lambda self, belief, *_: [30.0, 60.0]))
    harness = EngineHarness(Model.from_document(MODEL))
    harness.wear(range(30))
    assert (harness.rejected, harness.estimate().status) == ({"model_error": 2}, Status.DEGRADING)


def test_a_kind_that_ignores_its_readings_cannot_hide_a_passed_limit():
    register(variant(expected_reading=lambda *_: (2.0, 100.0), life_distribution=lambda *_: [np.inf]))
    harness = EngineHarness(Model.from_document(MODEL))
    harness.wear(range(112))
    assert (harness.estimate().status, harness.states("limit-passed")) == (Status.FAILED, [True])
