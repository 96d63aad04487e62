"""`lifeleft backfill`: what it reads, and what the agent makes of it."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from lifeleft.engine.monitor_state import STORED
from lifeleft.outputs.payloads import estimate_document
from lifeleft.phrases import iso_time
from lifeleft.service import backfill as service
from lifeleft.service.backfill_files import Backfill, BackfillFolder
from lifeleft.store.store import Store
from lifeleft_filters.data.history import History
from tests.fixtures.agent import EPOCH, MODEL, MONITOR, SOURCE, Agent, lives, wearing
from tests.fixtures.brokers import Client
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import LIFELEFT, ROOT, missing

TREND = '[[monitor]]\nname = "wear"\nsignal = "vib"\nfails_above = 7.1\n'
PLAN = 'alert = [{name = "plan-work", within = "30d"}]\n'
CASE = ROOT / "tests/cases/backfill-by-replay/history.csv"


def monitor(keys):
    return MONITOR.replace("model =", f"{keys}\nmodel =")


def rows(hours, device="pump", form="{device},{time},{vib}"):
    return [
        form.format(device=device, hour=hour, time=iso_time(wearing(hour)["ts"]), **wearing(hour))
        for hour in hours
    ]


def backfill(folder, lines, *arguments, body=MONITOR, header="device,time,vib", status=0):
    (folder / "model.json").write_text(json.dumps(MODEL))
    (folder / "lifeleft.toml").write_text(SOURCE + body)
    (folder / "history.csv").write_text("\n".join([header, *lines]))
    config = ("--config", folder / "lifeleft.toml")
    return run_command("backfill", folder / "history.csv", *config, *arguments, status=status)


def estimates(gateway):
    return {each.device: estimate_document(each) for part in gateway.view.estimates() for each in part}


def after_restart(folder, body=MONITOR):
    with Gateway(folder, SOURCE + body) as gateway:
        return estimates(gateway)


def live(folder, hours):
    with Gateway(folder, SOURCE + MONITOR) as gateway:
        gateway.wear(hours)
        return estimates(gateway)


def test_the_file_s_dates_are_kept_and_live_readings_carry_on(tmp_path):
    lines = [line.replace("2026-", "2025-") for line in CASE.read_text().splitlines()[1:]]
    done = backfill(tmp_path, lines, body=TREND + PLAN)
    assert 'Monitor "wear" used 60 readings.' in done.out
    assert re.search(r"p1      wear     degrading  2\d to [56]\d days    18 Dec 2025   plan-work", done.out)
    with Gateway(tmp_path, SOURCE + TREND + PLAN) as gateway:
        estimate = estimates(gateway)["p1"]
        assert (estimate["age"], estimate["flags"]) == (1416, [])
        (predicted,) = run_command("predict", CASE, "--fails-above", 7.1, "--last").rows()
        wanted = [float(predicted[name]) for name in ("p05", "p50", "p95")]
        assert lives(estimate["rul"])[:3] == pytest.approx(wanted, rel=0.01)
        assert wanted[1] == pytest.approx(1032, rel=0.1)  # the truth
        ((_, topic, payload),) = gateway.pipeline.store.outbox.waiting("mqtt", 0, 10)
        assert (topic, json.loads(payload)["age"]) == ("lifeleft/wear/p1/alert/plan-work", 1416)

        gateway.take([("plant/p1/data", {"ts": "2025-12-19T01:54:15Z", "vib": 5.0})])
        estimate = estimates(gateway)["p1"]
    assert (estimate["age"], estimate["status"]) == (1440, "degrading")
    assert estimate["rul"]["p50"] == pytest.approx(1008, rel=0.1)


def test_replay_of_a_dated_file_points_to_backfill(tmp_path):
    assert "use `lifeleft backfill`" in run_command("replay", CASE, "--dry-run").err
    (tmp_path / "ages.csv").write_text("device,age,vib\na,0,1\na,1,2")
    assert "backfill" not in run_command("replay", tmp_path / "ages.csv", "--dry-run").err


def test_it_is_safe_to_repeat_and_to_extend(tmp_path):
    backfill(tmp_path, rows(range(40)))
    first = after_restart(tmp_path)
    again = backfill(tmp_path, rows(range(40))).out
    assert "No new reading was used.\nRejected 40 (duplicate)" in again
    assert after_restart(tmp_path) == first
    assert "used 20 readings" in backfill(tmp_path, reversed(rows(range(60)))).out
    assert after_restart(tmp_path) == live(tmp_path / "twin", {"pump": 59})
    assert os.listdir(tmp_path / "state/backfill") == []


def test_older_readings_go_before_those_that_the_agent_heard(tmp_path):
    live(tmp_path, {"pump": range(50, 60)})
    assert "used 50 readings.\nRejected 5 (duplicate)" in backfill(tmp_path, rows(range(55))).out
    ours, twin = after_restart(tmp_path)["pump"], live(tmp_path / "twin", {"pump": 59})["pump"]
    assert (ours["age"], ours["readings"]) == (59, 60)
    assert ours["rul"] == pytest.approx(twin["rul"])


def test_an_alert_that_has_passed_is_not_raised(tmp_path):
    repaired = [f"pump,{iso_time(EPOCH + 3600 * hour)},{2 + 0.02 * (-1) ** hour}" for hour in range(110, 200)]
    backfill(tmp_path, rows(range(110)) + repaired, body=TREND + PLAN)
    with Gateway(tmp_path, SOURCE + TREND + PLAN) as gateway:
        assert gateway.pipeline.store.outbox.size == 0
        assert estimates(gateway)["pump"]["readings"] == 200


@pytest.mark.parametrize(
    ("header", "form", "arguments"),
    [
        ("device,time,Vib (mm/s),hours,on", "{device},{time},{vib},{hour},true", ()),
        ("device,ts,vib,age,on,spare", "{device},{ts},{vib},{hour},1,7", ()),
        (
            "Asset;Shipped;Read;Velocity;Runtime;on",
            "{device};2020-01-01;{time};{vib};{hour};ON",
            ("--device", "asset", "--time", "read", "--age", "runtime", "--signals", "velocity"),
        ),
        ("time,tag,value", "{time},pump.vib,{vib}\n{time},pump.hours,{hour}\n{time},pump.on,1", ()),
        ("time,pump.vib,pump.hours,pump.on", "{time},{vib},{hour},1", ()),
    ],
)
def test_columns_are_matched_to_the_signal_the_counter_and_when(tmp_path, header, form, arguments):
    body = monitor('age = "hours"\nwhen = "on"')
    backfill(tmp_path, rows(range(20, 60), form=form), *arguments, body=body, header=header)
    estimate = after_restart(tmp_path, body)["pump"]
    assert (estimate["age"], estimate["readings"], estimate["time"]) == (59, 40, iso_time(wearing(59)["ts"]))
    assert estimate["rul"]["p50"] == pytest.approx(41, rel=0.05)


def test_a_counter_that_could_be_a_date_is_still_the_counter(tmp_path):
    body, lines = monitor('age = "hours"'), rows(range(10, 20), form="{device},{ts},{vib},400{hour}")
    backfill(tmp_path, lines, "--age", "run time", body=body, header="device,ts,vib,run time")
    assert after_restart(tmp_path, body)["pump"]["age"] == 40_019


def test_what_is_left_out_is_said(tmp_path):
    body = monitor('when = "rpm > 100"\ndevices = "pump*"')
    lines = rows(range(10), form="{device},{ts},{vib},{hour}00,3") + rows([0], "fan", "{device},{ts},2,900,3")
    done = backfill(tmp_path, lines, body=body, header="device,time,vib,rpm,oil")
    assert "used 8 readings.\nRejected 2 (stopped)" in done.out
    assert 'no monitor needs: "oil"' in done.err
    assert 'left out 1 device that no monitor follows: "fan"' in done.err


@pytest.mark.parametrize(
    ("header", "line", "body", "cause"),
    [
        ("device,time,rms", "a,2024-01-01,2", MONITOR, 'it has "rms", and the signals to follow are "vib"'),
        ("device,age,vib", "a,5,2", MONITOR, "has no column of dates"),
        (
            "device,time,vib",
            "a,2224-01-01,2",
            MONITOR,
            'line 2, column "time": "2224-01-01" is in the future',
        ),
        ("device,a,b,vib", "a,2024-01-01,2024-01-02,2", MONITOR, "name one with --time"),
        ("device,time,vib", "a,2024-01-01,2", monitor('age = "hours"'), 'needs "hours" as its age'),
        ("device,time,vib", "a,2024-01-01,2", monitor('when = "rpm > 1"'), 'needs "rpm" for when'),
        ("device,time,vib", "a,2024-01-01,2", monitor('devices = "p*"'), 'follows only "p*"'),
        ("device,time,vib", "a" * 999 + ",2024-01-01,2", MONITOR, "characters"),
        (
            "device,time,vib",
            "a,2024-01-01,2",
            MONITOR + '[cluster]\nbrokers = "k"',
            "not supported in a cluster",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_cannot_be_used_changes_nothing(tmp_path, header, line, body, cause):
    assert cause in backfill(tmp_path, [line], body=body, header=header, status=1).err
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("keys", "cause"), [('age = "hours"', '"hours" as its age'), ('when = "rpm > 1"', '"rpm" for when')]
)
def test_a_monitor_that_lacks_a_field_is_left_out_and_stays_as_it_is(tmp_path, keys, cause):
    body = MONITOR + monitor(keys).replace('"wear"', '"other"')

    def held(gateway):
        table = gateway.pipeline.engine.monitors["other"].table
        return table.names, [table[column][0].tolist() for column in STORED if column != "window"]

    with Gateway(tmp_path, SOURCE + body) as gateway:
        gateway.take(("plant/pump/data", wearing(hour) | {"hours": hour, "rpm": 9}) for hour in range(20, 30))
        before = str(held(gateway))
    done = backfill(tmp_path, rows(range(40)) + rows(range(5), "new"), body=body)
    assert f'left out monitor "other", which stays as it is: monitor "other" needs {cause}' in done.err
    assert 'Monitor "wear" used 35 readings.' in done.out
    assert "other" not in done.out
    with Gateway(tmp_path, SOURCE + body) as gateway:
        assert str(held(gateway)) == before


def test_rows_for_a_monitor_that_is_left_out_are_not_counted_as_rejected(tmp_path):
    heat = '[[monitor]]\nname = "heat"\nsignal = "temp"\nfails_above = 90\nage = "hours"\n'
    lines = rows(range(5), form="{device},{time},{vib},") + rows(range(5), "oven", "{device},{time},,60")
    done = backfill(tmp_path, lines, body=MONITOR + heat, header="device,time,vib,temp")
    assert 'left out monitor "heat"' in done.err
    assert done.out.startswith('Monitor "wear" used 5 readings.\n\n')


def test_a_monitor_is_still_left_out_when_the_journal_is_replayed(tmp_path):
    body = SOURCE + MONITOR + MONITOR.replace('"wear"', '"other"')
    submit(tmp_path, ("a",), 5)
    with Gateway(tmp_path, body) as gateway:
        gateway.pipeline.commit()
        gateway.pipeline.snapshot()
        assert service.Backfills(gateway.pipeline, gateway.statistics).advance()
    with Gateway(tmp_path, body) as gateway:
        assert [state.device_count for state in gateway.pipeline.engine.monitors.values()] == [1, 0]


def test_what_root_writes_belongs_to_the_agent_s_user():
    if os.geteuid() != 0:
        missing("only root can write for another user")
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        (folder / "state").mkdir(0o700)
        os.chown(folder / "state", 4321, 4321)
        backfill(folder, rows(range(5)))
        made = {path.name: path.stat() for path in (folder / "state").rglob("*")}
    assert made.keys() >= {"backfill", "lock", "lifeleft.db"}
    assert {(each.st_uid, each.st_mode & 0o077) for each in made.values()} == {(4321, 0)}
    assert (os.geteuid(), os.getegid()) == (0, os.getgid())


def submit(folder, devices, hours):
    readings = np.array([list(wearing(hour).values()) for _ in devices for hour in range(hours)])
    starts = hours * np.arange(len(devices) + 1)
    history = History(devices, starts, readings[:, 0], ("vib",), readings[:, 1:])
    return BackfillFolder(folder / "state").submit(Backfill(history, ["wear"]))


def work(gateway):
    backfills = service.Backfills(gateway.pipeline, gateway.statistics)
    while backfills.advance():
        pass
    gateway.pipeline.commit()


def test_a_damaged_file_is_reported_and_the_next_is_taken(tmp_path):
    bad, good = submit(tmp_path, ("a",), 5), submit(tmp_path, ("b",), 5)
    folder = BackfillFolder(tmp_path / "state")
    os.truncate(folder.path / f"{bad}.readings", 100)
    with Gateway(tmp_path) as gateway:
        work(gateway)
    assert "checksum" in folder.read_report(bad)["error"]
    assert (folder.read_report(good)["used"], folder.waiting()) == ({"wear": 5}, [])


@pytest.mark.slow
def test_a_kill_before_any_write_changes_no_forecast_and_no_alert(tmp_path, monkeypatch):
    class KilledError(Exception):
        pass

    def mortal(write):
        def wrapped(*arguments):
            nonlocal writes_left
            if (writes_left := writes_left - 1) == 0:
                raise KilledError
            return write(*arguments)

        return wrapped

    def outcome(folder):
        with Gateway(folder) as gateway:
            work(gateway)
            alerts = [payload for *_, payload in gateway.pipeline.store.outbox.waiting("mqtt", 0, 99)]
            return estimates(gateway), sorted(alerts), BackfillFolder(folder / "state").waiting()

    monkeypatch.setattr(service, "_PORTION_ROWS", 10)
    for owner, method in ((Store, "commit"), (Store, "snapshot"), (BackfillFolder, "remove")):
        monkeypatch.setattr(owner, method, mortal(getattr(owner, method)))
    writes_left = 0
    live(tmp_path / "start", {"known": range(60, 65)})
    submit(tmp_path / "start", ("known", "new"), 85)
    expected = outcome(shutil.copytree(tmp_path / "start", tmp_path / "unbroken"))
    assert ([each["readings"] for each in expected[0].values()], len(expected[1])) == ([85, 85], 2)
    for kill in range(1, 100):
        writes_left, folder = kill, shutil.copytree(tmp_path / "start", tmp_path / str(kill))
        try:
            outcome(folder)
        except KilledError:
            assert outcome(folder) == expected, kill
        else:
            break
    assert 15 < kill < 99


@pytest.mark.slow
def test_a_running_agent_takes_it_though_the_command_and_then_the_agent_are_killed(nats, tmp_path):
    start, noise = time.time() // 1 - 3600 * 10_000, np.random.default_rng(0).normal(0, 0.05, 10_000)
    vib = (2 + 4.8 * np.linspace(0, 1, 10_000) ** 3 + noise).round(2)
    lines = (f"p{each},{start + 3600 * at:.0f},{vib[at]}" for each in range(20) for at in range(10_000))
    (tmp_path / "history.csv").write_text("\n".join(["device,time,vib", *lines]))
    with Agent(tmp_path, nats.url, SOURCE + TREND + PLAN) as agent, Client(nats, "lifeleft/#") as client:
        command = [*LIFELEFT, "backfill", tmp_path / "history.csv", "--config", agent.config]
        agent.start()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
            agent.wait_for(lambda: list((tmp_path / "state/backfill").glob("*.report")), "the first portion")
            first.kill()
            agent.stop(signal.SIGKILL)
        agent.start()
        client.publish("plant/live/data", {"vib": 2})
        again = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        agent.wait_for(
            lambda: all(client.last(f"lifeleft/wear/p{each}/alert/plan-work") for each in range(20))
        )
        agent.wait_for_readings("live", 1)
        devices = agent.devices()
        assert len({alert["id"] for alert in client.all("lifeleft/wear/p0/alert/plan-work")}) == 1
    assert again.startswith("No new reading was used.")
    assert "20 forecasts: 20 degrading.\nThe agent publishes these now" in again
    del devices["live"]
    assert {(each["readings"], each["age"]) for each in devices.values()} == {(10_000, 9999)}
    assert [each["rul"] for each in devices.values()] == [pytest.approx(devices["p0"]["rul"], rel=1e-3)] * 20
