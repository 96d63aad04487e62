"""Which lives are learnt from, and when a new model is adopted. The fit itself is a stand-in here."""

import json
from dataclasses import replace

import numpy as np
import pytest

from lifeleft.engine.spec import MonitorSpec
from lifeleft.learning import decision
from lifeleft.learning.__main__ import answer
from lifeleft.learning.lives import history_of, read_lives
from lifeleft.learning.loss import loss
from lifeleft.service.learner import Learner
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.model import Model
from lifeleft_filters.selection import fitting
from lifeleft_filters.stressed_model import with_stresses
from tests.agent.service.test_track_record import backfill
from tests.fixtures.agent import MODEL, MONITOR, SOURCE, wearing
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import STATES_MODEL, Gateway
from tests.fixtures.learning import LEARNS, model_with, settle
from tests.fixtures.stress import STRESS, messages

SLOW = model_with(rate=0.005, rate_sd=0.0001, diffusion_sd=0.001)  # promises ten times the life


@pytest.fixture
def fits(monkeypatch):
    """Each fit gives `fits.model`, and notes the lives that it saw in `fits.seen` and in the model."""

    def fit_model(history, options):
        assert (options.kind, options.limit, options.rising) == ("auto", 7, True)
        fit_model.seen.append(history.devices)
        document = json.loads(json.dumps(fit_model.model))
        document["parameters"].update(
            {"start": 2 + len(fit_model.seen) * 1e-9} if "start" in document["parameters"] else {}
        )
        fit_model.fitted_on[(model := Model.from_document(document)).fingerprint] = history.devices
        return fitting.Fitted(model, [], [])

    fit_model.model, fit_model.seen, fit_model.fitted_on = MODEL, [], {}
    monkeypatch.setattr(fitting, "fit_model", fit_model)
    return fit_model


@pytest.fixture
def gateway(tmp_path):
    """Its model file is a poor one."""
    (tmp_path / "slow.json").write_text(json.dumps(SLOW))
    with Gateway(tmp_path, SOURCE + MONITOR.replace('"model.json"', '"slow.json"\nlearn = true')) as gateway:
        yield gateway


def job(gateway):
    gateway.pipeline.commit()
    gateway.pipeline.snapshot(force=True)
    return Learner(gateway.pipeline, gateway.statistics).job("wear")


def learn(gateway):
    found = answer(job(gateway))
    Learner(gateway.pipeline, gateway.statistics).conclude("wear", found)
    settle(gateway)
    return found


def lives(gateway):
    return {
        life.name: life for life in read_lives(gateway.pipeline.engine.monitors["wear"].spec, job(gateway))
    }


def fail(gateway, devices):
    gateway.wear(dict.fromkeys(devices, 110))


def test_failures_come_from_the_limit_or_a_report_and_the_rest_are_censored(tmp_path):
    with Gateway(tmp_path, LEARNS) as gateway:
        gateway.wear({"passed": 110, "passed, replaced": 110, "replaced": 80, "reported": 50, "runs": 60})
        gateway.wear({"spike": 30, "brief": 1, "forgotten": 110, "worn at first": range(105, 130)})
        gateway.take([("plant/spike/data", wearing(31) | {"vib": 9})])
        gateway.take([("lifeleft/wear/reported/event", {"event": "failed", "age": 55})])
        for device in ("passed, replaced", "replaced"):
            gateway.report("replaced", device)
        gateway.report("forget", "forgotten")
        found = {name: (life.failed, pytest.approx(life.end, abs=1)) for name, life in lives(gateway).items()}
    assert found == {
        "passed#0": (True, 100),
        "passed, replaced#0": (True, 100),
        "reported#0": (True, 55),
        "replaced#0": (False, 80),
        "runs#0": (False, 60),
        "spike#0": (False, 30),
    }


def test_the_loss_charges_for_errors_and_for_no_forecast_but_not_beyond_a_censored_life(gateway):
    gateway.wear({"failed": 110, "runs": 60})
    spec, found = gateway.pipeline.engine.monitors["wear"].spec, lives(gateway)
    right, slow, fast = (Model.from_document(each) for each in (MODEL, SLOW, model_with(fails_above=4)))
    failed, runs = found["failed#0"], found["runs#0"]
    assert loss(spec, right, failed) < 0.1 < 1 < loss(spec, slow, failed)
    assert loss(spec, right, runs) == loss(spec, slow, runs) == 0 < loss(spec, fast, runs)
    spec.horizon = 1.0
    assert loss(spec, right, failed) > 3


@pytest.mark.parametrize(
    ("failures", "others", "adopted"),
    [
        ([(1, 0.5), (1, 0.6), (1, 0.9)], [], True),
        ([(1, 0.1), (1, 1.2), (1, 1.1)], [], False),
        ([(1, 1)] * 3, [], False),
        ([(1, 0.5)] * 3, [(0, 0.1)] * 50, True),
        ([(1, 0.5)] * 3, [(0, 0.6)] * 50, False),
    ],
    ids=["clear gain", "within the error", "no gain", "little harm", "condemns the healthy"],
)
def test_the_gain_must_pass_its_standard_error(failures, others, adopted):
    assert decision.compare(failures, others)[0] == adopted


def test_it_takes_three_failures_and_decides_once_on_them(gateway, fits):
    fail(gateway, "ab")
    assert "2 failures" in learn(gateway).summary
    assert not fits.seen
    fail(gateway, "c")
    assert learn(gateway).adopted
    gateway.report("replaced", "c")
    assert (learn(gateway).summary, len(fits.seen)) == ("", 4)
    assert json.loads(gateway.config.with_name("slow.json").read_text()) == SLOW


def test_no_life_is_scored_by_a_model_that_was_fitted_on_it(gateway, fits, monkeypatch):
    scored = []

    def spy(spec, model, life):
        scored.append((life.name, fits.fitted_on.get(model.fingerprint)))
        return loss(spec, model, life)

    monkeypatch.setattr(decision, "loss", spy)
    gateway.wear({"d": 50, "e": 40})
    fail(gateway, "abc")
    assert learn(gateway).adopted
    del scored[:]
    fail(gateway, "df")
    assert "On 5 held-out failures" in learn(gateway).summary
    assert len(scored) == 2 * 6
    assert [name for name, fitted_on in scored if name in fitted_on] == []


def test_a_model_file_is_not_scored_on_failures_that_it_may_have_been_fitted_on(tmp_path, fits):
    with Gateway(tmp_path, LEARNS) as gateway:
        fail(gateway, "bcd")
        gateway.pipeline.snapshot(force=True)
    (tmp_path / "slow.json").write_text(json.dumps(SLOW))
    with Gateway(tmp_path, SOURCE + MONITOR.replace('"model.json"', '"slow.json"\nlearn = true')) as gateway:
        settle(gateway)
        backfill(gateway, range(110))
        gateway.report("replaced", "b")
        assert "0 failures since it came into force" in learn(gateway).summary
        fail(gateway, "efg")
        summary = learn(gateway).summary
    assert "fitted on 7 failures" in summary
    assert "On 3 held-out failures" in summary


def test_a_rollback_is_not_overturned_by_the_same_failures(gateway, fits, monkeypatch):
    fail(gateway, "abc")
    learn(gateway)
    monkeypatch.setattr(
        "time.sleep", lambda _: Learner(gateway.pipeline, gateway.statistics).take_rollbacks()
    )
    assert "to slow.json" in run_command("rollback", "--config", gateway.config).err
    assert not learn(gateway).summary
    fail(gateway, "de")
    assert "2 failures since the rollback" in learn(gateway).summary
    fail(gateway, "f")
    assert learn(gateway).adopted


@pytest.mark.parametrize("model", [model_with(fails_above=7.5), STATES_MODEL], ids=["another", "none"])
def test_a_model_without_the_users_limit_is_not_adopted(gateway, fits, model):
    fits.model = model
    fail(gateway, "abc")
    found = learn(gateway)
    assert (found.adopted, "would not keep the limit of 7" in found.summary) == (None, True)


def test_a_learnt_model_reads_the_same_text_grades(gateway, fits):
    fail(gateway, "abc")
    spec = gateway.pipeline.engine.monitors["wear"].spec
    graded = MonitorSpec(spec.config, replace(spec.model, grades=("good", "worn")))
    assert decision.fit(graded, list(lives(gateway).values())).grades == ("good", "worn")


def test_a_fit_that_is_refused_says_why(gateway, monkeypatch):
    def refuse(*_):
        raise ModelError("it does not rise")

    monkeypatch.setattr(fitting, "fit_model", refuse)
    fail(gateway, "abc")
    assert learn(gateway).summary == "Kept slow.json, as 3 failures gave no usable fit: it does not rise."


@pytest.mark.slow
def test_a_model_of_several_signals_on_a_counter_is_refitted_from_reported_failures(tmp_path):
    def readings(life):
        wear, noise = (np.arange(life) / life) ** 2, np.random.default_rng(life).normal(0, 0.05, (2, life))
        return np.column_stack([np.arange(life), 2 + 3 * wear + noise[0], 60 + 4 * wear + noise[1]]).tolist()

    rows = [
        (life, *row, int(row[0] == life - 1)) for life in (400, 420, 440) for row in readings(life)[9::10]
    ]
    (tmp_path / "old.csv").write_text(
        "device,n,vib,heat,failed\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    run_command(
        "fit",
        tmp_path / "old.csv",
        "--age",
        "n",
        "--failed",
        "failed",
        "--kind",
        "power",
        "--out",
        tmp_path / "old.json",
    )
    monitor = '[[monitor]]\nname = "wear"\nmodel = "old.json"\nage = "n"\nage_unit = "cycles"\nlearn = true\n'
    with Gateway(tmp_path, '[[source]]\ntopic = "plant/{device}/data"\n' + monitor) as gateway:
        for life in (60, 64, 68):
            gateway.take(
                (f"plant/{life}/data", {"n": n, "vib": vib, "heat": heat}) for n, vib, heat in readings(life)
            )
            gateway.report("failed", str(life))
        assert learn(gateway).adopted
        gateway.take(
            ("plant/new/data", {"n": n, "vib": vib, "heat": heat}) for n, vib, heat in readings(63)[:32]
        )
        found = json.loads(gateway.get("/api/devices"))[-1]
    assert found["rul"]["p50"] == pytest.approx(31, rel=0.25)


def test_lives_under_stress_are_learnt_in_effective_age(tmp_path):
    with Gateway(tmp_path, LEARNS + STRESS) as gateway:
        for device, load in (("a", 100.0), ("b", 140.0), ("c", 70.0)):
            hours = np.arange(112 / (load / 100) ** 2 // 1)
            gateway.take(messages(hours, np.full(len(hours), load), device))
        settle(gateway)
        spec = gateway.pipeline.engine.monitors["wear"].spec
        lives = read_lives(spec, Learner(gateway.pipeline, gateway.statistics).job("wear"))
    history = history_of(spec, lives)
    assert sorted(life.end for life in lives) == pytest.approx([51, 100, 204], rel=0.03)
    paces = history.ages[history.starts[1:] - 1] / [life.points[-1, 0] for life in lives]
    assert sorted(paces) == pytest.approx([0.49, 1, 1.96])
    model = with_stresses(Model.from_document(MODEL), spec.model.stresses)
    assert max(loss(spec, model, life) for life in lives) < 0.1
