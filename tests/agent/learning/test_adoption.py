"""A learnt model in force: alerts, kills, edits of the config, backups, and the commands."""

import json
import shutil
import sqlite3
import sys

import pytest

from lifeleft.config.load import load_config
from lifeleft.monitors import load_monitors
from lifeleft.service import learner, learning_process
from lifeleft.service.pipeline import Pipeline
from tests.agent.service.test_model_change import said
from tests.agent.service.test_track_record import send
from tests.fixtures.agent import EPOCH, MODEL, MONITOR, SOURCE, lives, wearing
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.learning import LEARNS, adopt, model_with, settle
from tests.fixtures.tools import wait_for

WITH_FILE = SOURCE + MONITOR.replace("model =", "learn = true\nmodel =")
HOPEFUL = model_with(fails_above=70, diffusion_sd=0.01)  # it explains the readings, and sees no danger
WIDER = model_with(diffusion_sd=0.1)


def monitor(gateway):
    return json.loads(gateway.get("/api/status"))["monitors"][0]


def in_force(gateway):
    return gateway.pipeline.engine.monitors["wear"].spec.model.filter.parameters().get("diffusion_sd")


def states(gateway):
    return [state for state, _ in said(gateway)]


def edit(gateway, old, new):
    gateway.config.write_text(gateway.config.read_text().replace(old, new))
    config = load_config(gateway.config)
    gateway.pipeline.reconfigure(config, load_monitors(config))
    settle(gateway)


def test_a_learnt_model_does_not_resolve_an_alert_until_the_signal_comes_back(tmp_path):
    with Gateway(tmp_path, WITH_FILE) as gateway:
        gateway.wear({"a": 80})
        adopt(gateway, HOPEFUL)
        gateway.wear({"a": range(81, 86)})
    with Gateway(tmp_path, WITH_FILE) as gateway:
        gateway.wear({"a": range(86, 92)})
        assert json.loads(gateway.get("/api/devices"))[0]["chance"]["soon"] < 0.01
        assert states(gateway) == ["firing"]
        send(gateway, range(92, 130), lambda _: 2)
        assert states(gateway) == ["firing", "resolved"]


def test_limit_passed_stays_while_the_signal_is_past_the_limit(tmp_path):
    def firing():
        return {name for _, _, name in gateway.pipeline.store.outbox.firing()}

    with Gateway(tmp_path, WITH_FILE) as gateway:
        gateway.wear({"a": 105})
        adopt(gateway, model_with(rate=0.005, rate_sd=0.0001, diffusion_sd=0.001))
        gateway.wear({"a": range(106, 109)})
        assert json.loads(gateway.get("/api/devices"))[0]["status"] != "failed"
        assert firing() >= {"limit-passed", "soon"}
        send(gateway, range(109, 200), lambda _: 2.5)
        assert "limit-passed" not in firing()


def test_an_alert_that_the_learnt_model_agrees_with_follows_the_usual_rules(tmp_path):
    with Gateway(tmp_path, WITH_FILE) as gateway:
        gateway.wear({"a": 85})
        adopt(gateway, WIDER)
        assert states(gateway) == ["firing"]
        assert not gateway.pipeline.engine.monitors["wear"].table["alarms"]["inherited"].any()


@pytest.mark.parametrize("step", ["write", "reconfigure", "rebuild"])
def test_a_kill_during_an_adoption_leaves_one_model_or_the_other_and_the_alert(tmp_path, monkeypatch, step):
    def die(*_):
        raise KeyboardInterrupt

    with Gateway(tmp_path, WITH_FILE) as gateway, monkeypatch.context() as patch:
        gateway.wear({"a": 80})
        patch.setattr(gateway.pipeline.store.learning if step == "write" else Pipeline, step, die)
        with pytest.raises(KeyboardInterrupt):
            adopt(gateway, HOPEFUL)
    with Gateway(tmp_path, WITH_FILE) as gateway:
        settle(gateway)
        gateway.wear({"a": range(81, 90)})
        assert (in_force(gateway), states(gateway)) == (0.02 if step == "write" else 0.01, ["firing"])
        assert json.loads(gateway.get("/api/devices"))[0]["readings"] == 90


def test_an_adoption_that_a_full_disk_stops_can_be_repeated(tmp_path, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("disk full")

    with Gateway(tmp_path, WITH_FILE) as gateway:
        with monkeypatch.context() as patch:
            patch.setattr(Pipeline, "reconfigure", fail)
            with pytest.raises(sqlite3.Error):
                adopt(gateway, WIDER)
        assert monitor(gateway)["learning"]["adopted"] is None
        adopt(gateway, WIDER)
        assert (in_force(gateway), len(monitor(gateway)["learning"]["decisions"])) == (0.1, 1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("learn = true", "learn = false"),
        ("above = 7", "above = 8"),
        ('"vib"', '"rms"'),
        ("learn =", 'every = "2h"\nlearn ='),
    ],
)
def test_an_edit_sets_the_learnt_model_aside_until_it_is_undone(tmp_path, old, new):
    with Gateway(tmp_path, LEARNS) as gateway:
        gateway.wear({"a": 50})
        adopt(gateway, WIDER)
        edit(gateway, "12h", "13h")
        assert monitor(gateway)["kind"] == "power"
        edit(gateway, old, new)
        assert monitor(gateway)["kind"] == "trend"
        edit(gateway, new, old)
        assert monitor(gateway)["kind"] == "power"


def test_an_edit_by_the_user_does_resolve_an_inherited_alert(tmp_path):
    (tmp_path / "far.json").write_text(json.dumps(model_with(fails_above=70)))
    with Gateway(tmp_path, WITH_FILE) as gateway:
        gateway.wear({"a": 80})
        adopt(gateway, HOPEFUL)
        edit(gateway, "model.json", "far.json")
        assert states(gateway) == ["firing", "resolved"]


def test_each_rollback_goes_one_model_back_while_the_agent_is_stopped(tmp_path):
    with Gateway(tmp_path, WITH_FILE) as gateway:
        gateway.wear({"a": 50})
        adopt(gateway, WIDER)
        adopt(gateway, model_with(rate=0.2, rate_sd=0.0001, diffusion_sd=0.3), "abcd", EPOCH + 1)
        assert states(gateway) == ["firing"]
    for words, diffusion in (("to the power model learnt from 3 failures", 0.1), ("to model.json", 0.02)):
        assert words in run_command("rollback", "--config", gateway.config).err
        with Gateway(tmp_path, WITH_FILE) as gateway:
            settle(gateway)
            assert (in_force(gateway), states(gateway)) == (diffusion, ["firing", "resolved"])
            assert words in gateway.get("/")
    assert "no learnt model in force" in run_command("rollback", "--config", gateway.config, status=1).err
    assert "learn = true: " in run_command("rollback", "-c", gateway.config, "-m", "other", status=2).err
    assert not list((tmp_path / "state").glob("rollback*"))


def test_a_backup_carries_the_learnt_model_and_the_track_record(tmp_path):
    with Gateway(tmp_path, LEARNS) as gateway:
        gateway.wear({"a": 110})
        adopt(gateway, WIDER)
        before = monitor(gateway)
        run_command("backup", "--config", gateway.config, "--out", tmp_path / "copy.db")
    (tmp_path / "other/state").mkdir(parents=True)
    shutil.copy(tmp_path / "copy.db", tmp_path / "other/state/lifeleft.db")
    with Gateway(tmp_path / "other", LEARNS) as restored:
        assert monitor(restored) == before | {"readings": 0}
        assert (in_force(restored), sum(before["track_record"]["lives"].values())) == (0.1, 1)


def test_predict_says_what_the_monitor_says_with_its_learnt_model(tmp_path):
    rows = "".join(f"a,{hour},{wearing(hour)['vib']}\n" for hour in range(51))
    (tmp_path / "a.csv").write_text("device,age,vib\n" + rows)
    with Gateway(tmp_path, LEARNS) as gateway:
        gateway.wear({"a": 50})
        adopt(gateway, MODEL)
        done = run_command("predict", tmp_path / "a.csv", "--config", gateway.config, "--last")
        (live,) = json.loads(gateway.get("/api/devices"))
    assert lives(done.rows()[0]) == pytest.approx(lives(live["rul"]), rel=1e-3)
    assert "the power model learnt from 3 failures" in done.err
    shutil.rmtree(tmp_path / "state")
    assert "trend model of the config" in run_command("predict", tmp_path / "a.csv", "-c", gateway.config).err


def test_check_says_what_learning_lacks(tmp_path, monkeypatch):
    config = tmp_path / "lifeleft.toml"
    config.write_text(LEARNS)
    assert "it learns from its own lives" in run_command("check", "--config", config).out
    monkeypatch.setitem(sys.modules, "scipy", None)
    assert "pip install 'lifeleft[fit]'" in run_command("check", "--config", config).out
    config.write_text('[mqtt]\nclient_id = "a"\n[cluster]\nbrokers = "127.0.0.1:9092"\n' + LEARNS)
    printed = run_command("check", "--config", config).out
    assert "learn does not work in a cluster" in printed
    assert "no track record" in printed


@pytest.mark.parametrize(
    ("code", "problem"),
    [("import time; time.sleep(600)", "took too long"), ("raise MemoryError", "failed: MemoryError")],
)
def test_a_learning_process_that_hangs_or_crashes_is_reported(tmp_path, monkeypatch, code, problem):
    monkeypatch.setattr(learning_process, "_COMMAND", (sys.executable, "-c", code))
    if "sleep" in code:
        monkeypatch.setattr(learner, "_LONGEST_SECONDS", 0.0)
    with Gateway(tmp_path, LEARNS) as gateway:
        schedule = learner.Learner(gateway.pipeline, gateway.statistics)
        wait_for(lambda: schedule.advance() or gateway.statistics.learning_problems)
        assert problem in gateway.get("/")
        assert not monitor(gateway)["learning"]["fitting"]
