"""The track record: what is kept of each life, and how it is judged."""

import csv
import gzip
import json
import shutil
import sqlite3

import numpy as np
import pytest

from lifeleft.engine.inputs import Readings
from lifeleft.phrases import iso_time
from tests.agent.outputs.test_metrics import samples
from tests.fixtures.agent import EPOCH, MODEL, MONITOR, SOURCE, wearing
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import ROOT

# On the path of `wearing` the limit is passed at 100 h, and the rule fires at about 76 h.
NOTICE = pytest.approx(24, abs=2)
NOTHING = {"confirmed": 0, "acted_on": 0, "false": 0}


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path) as gateway:
        yield gateway


def record(gateway):
    return json.loads(gateway.get("/api/status"))["monitors"][0]["track_record"]


def counts(found):
    return {outcome: count for outcome, count in found.items() if count}


def send(gateway, hours, level, device="a"):
    gateway.take(
        (f"plant/{device}/data", wearing(hour) | {"vib": level(hour) + 0.02 * (-1) ** hour}) for hour in hours
    )


def report(gateway, event, hour=None, **more):
    when = {} if hour is None else {"time": iso_time(EPOCH + 3600 * hour)}
    gateway.take([("lifeleft/wear/a/event", {"event": event, **when, **more})])


def backfill(gateway, hours):
    times, values = np.array([[wearing(hour)[key] for hour in hours] for key in ("ts", "vib")], float)
    pipeline = gateway.pipeline
    pipeline.apply(
        Readings(["a"] * len(times), times, times, ["vib"], values[:, None], True, historical=True)
    )
    pipeline.snapshot(force=bool(pipeline.commit()))
    pipeline.rebuild(10)
    pipeline.commit()


def with_model(folder, **parameters):
    other = MODEL | {"parameters": MODEL["parameters"] | parameters}
    (folder / "other.json").write_text(json.dumps(other))
    return Gateway(folder, SOURCE + MONITOR.replace("model.json", "other.json"))


def test_a_life_that_passes_its_limit_is_a_failure_with_no_event_and_stays_one_when_replaced(gateway):
    gateway.wear({"a": 400})
    before = record(gateway)
    (life,) = before["latest_lives"]
    assert (life["ended_by"], life["age"], life["notice"]) == ("limit", pytest.approx(100, abs=0.5), NOTICE)
    assert (counts(before["lives"]), counts(before["forecasts"])) == ({"warned": 1}, {"held": 4})
    assert before["alerts"] == {"soon": NOTHING | {"confirmed": 1}}
    gateway.report("replaced", "a")
    assert record(gateway) == before


def test_the_kept_forecasts_are_those_of_predict(gateway, tmp_path):
    gateway.wear({"a": 110})
    with (tmp_path / "a.csv").open("w") as file:
        csv.writer(file).writerows(
            [("device", "age", "vib"), *(("a", h, wearing(h)["vib"]) for h in range(110))]
        )
    rows = run_command("predict", tmp_path / "a.csv", "--config", gateway.config).rows()
    forecasts = record(gateway)["latest_lives"][0]["forecasts"]
    for forecast, stage in zip(forecasts, (30, 50, 70, 90), strict=True):
        assert 0.86 * stage < forecast["age"] <= stage
        said = rows[round(forecast["age"])]
        for key in ("p05", "p50", "p95"):
            assert forecast[key] == pytest.approx(float(said[key]), rel=1e-3)


def test_a_replacement_is_censored_and_its_alert_was_acted_on(gateway):
    gateway.wear({"a": 85})
    assert record(gateway)["alerts"] == {"soon": NOTHING}
    gateway.report("replaced", "a")
    found = record(gateway)
    assert (counts(found["lives"]), counts(found["forecasts"]), found["notice"]) == (
        {"replaced": 1},
        {},
        None,
    )
    assert (found["alerts"], found["outlived"]) == ({"soon": NOTHING | {"acted_on": 1}}, 0)


def test_a_failure_without_a_sign_is_missed_and_its_intervals_did_not_hold(gateway):
    gateway.wear({"a": 40})
    report(gateway, "failed", age=41)
    gateway.report("replaced", "a")
    found = record(gateway)
    assert (counts(found["lives"]), counts(found["forecasts"])) == ({"missed": 1}, {"failed_sooner": 4})
    assert found["latest_lives"][0]["age"] == 41


def test_a_monitor_that_gave_no_forecast_gets_no_credit(tmp_path):
    with Gateway(tmp_path, SOURCE + MONITOR.replace("model =", "horizon = 5\nmodel =")) as gateway:
        gateway.wear({"a": 40})
        gateway.report("failed", "a")
        assert counts(record(gateway)["forecasts"]) == {"no_forecast": 4}


def test_a_model_that_does_not_believe_the_readings_cannot_hide_the_failure(tmp_path):
    with with_model(tmp_path, rate=0.005, rate_sd=0.0001, diffusion_sd=0.001) as gateway:
        gateway.wear({"a": 110})
        assert json.loads(gateway.get("/api/devices"))[0]["status"] != "failed"
        assert counts(record(gateway)["lives"]) == {"missed": 1}


def recovering(hour):
    return 2 + 0.05 * (hour if hour <= 85 else hour - 85)


def test_an_alert_that_resolves_by_itself_is_false_until_a_late_report_explains_it(gateway):
    send(gateway, range(120), recovering)
    found = record(gateway)
    (alert,) = found["latest_false_alerts"]
    assert (found["alerts"], counts(found["lives"])) == ({"soon": NOTHING | {"false": 1}}, {})
    assert (alert["device"], alert["name"]) == ("a", "soon")
    report(gateway, "replaced", hour=85.5)
    found = record(gateway)
    assert (found["alerts"], found["latest_false_alerts"]) == ({"soon": NOTHING | {"acted_on": 1}}, [])


def test_a_failure_that_is_reported_late_is_judged_by_what_was_said_before_it(gateway):
    gateway.wear({"a": 110})
    report(gateway, "failed", hour=60)
    found = record(gateway)
    assert (counts(found["lives"]), found["alerts"]) == ({"missed": 1}, {"soon": NOTHING})
    assert [each["age"] < 60 for each in found["latest_lives"][0]["forecasts"]] == [True] * 4


def test_a_device_that_is_repaired_without_a_report_keeps_its_failure(gateway):
    gateway.wear({"a": 115})
    before = record(gateway)["latest_lives"]
    send(gateway, range(116, 400), lambda hour: 2 + 0.002 * hour)
    gateway.report("replaced", "a")
    assert record(gateway)["latest_lives"] == before


def test_forget_erases_a_device_and_its_return_starts_afresh(gateway):
    gateway.wear({"a": 110, "b": 110})
    gateway.report("forget", "a")
    gateway.wear({"a": 20})
    assert [life["device"] for life in record(gateway)["latest_lives"]] == ["b"]


def test_a_failure_inside_a_backfill_is_not_judged(gateway):
    backfill(gateway, range(110))
    gateway.report("replaced", "a")
    found = record(gateway)
    assert (counts(found["lives"]), counts(found["forecasts"])) == ({"not_watched": 1}, {})
    assert found["alerts"] == {"soon": NOTHING}


@pytest.mark.parametrize("first", ["backfill", "live"])
def test_only_the_live_part_of_a_backfilled_life_is_judged(gateway, first):
    if first == "live":
        gateway.wear({"a": range(60, 90)})
    backfill(gateway, range(60))
    gateway.wear({"a": range(60 if first == "backfill" else 90, 110)})
    (life,) = record(gateway)["latest_lives"]
    assert (life["age"], life["notice"]) == (pytest.approx(100, abs=0.5), NOTICE)
    assert [(each["age"] > 60, each["outcome"]) for each in life["forecasts"]] == [(True, "held")] * 4


def test_batches_kills_and_snapshots_change_nothing(gateway, tmp_path):
    gateway.wear({"a": 110})
    for start in range(0, 111, 13):
        with Gateway(tmp_path / "killed") as killed:
            killed.pipeline.snapshot(force=start % 2 == 0)
            for hour in range(start, min(start + 13, 111)):
                killed.wear({"a": [hour]})
    with Gateway(tmp_path / "killed") as killed:
        assert record(killed) == record(gateway)


def test_a_failed_commit_is_recorded_once(gateway, monkeypatch):
    def fail(_):
        raise sqlite3.OperationalError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(gateway.pipeline.store.outbox, "write_alerts", fail)
        with pytest.raises(sqlite3.Error):
            gateway.wear({"a": 110})
    assert not counts(record(gateway)["lives"])
    gateway.pipeline.commit()
    assert record(gateway)["alerts"] == {"soon": NOTHING | {"confirmed": 1}}


@pytest.mark.parametrize("killed", [False, True])
def test_a_new_model_does_not_rewrite_what_was_forecast(gateway, tmp_path, killed):
    gateway.wear({"a": 110})
    said = record(gateway)["latest_lives"][0]["forecasts"]
    with Gateway(tmp_path / "edited") as edited:
        edited.wear({"a": 60})
        edited.pipeline.snapshot(force=True)
        edited.wear({"a": range(61, 95)})
        if not killed:
            edited.pipeline.snapshot(force=True)
    with with_model(tmp_path / "edited", diffusion_sd=0.1) as edited:
        edited.pipeline.rebuild(10)
        edited.wear({"a": range(95, 110)})
        (life,) = record(edited)["latest_lives"]
    assert life["forecasts"][:2] == said[:2]
    # After a kill and an edit, the forecasts since the snapshot are lost, and no replay takes their place.
    assert all(each["age"] <= 60 for each in life["forecasts"]) if killed else life["forecasts"] == said
    assert life["notice"] == NOTICE


def test_a_mistaken_limit_leaves_no_trace(tmp_path):
    for limit, lives in ((7.0, {}), (4.0, {"not_watched": 1}), (7.0, {})):
        with with_model(tmp_path, fails_above=limit) as gateway:
            gateway.wear({"a": 60})
            gateway.pipeline.rebuild(10)
            gateway.pipeline.commit()
            gateway.pipeline.snapshot(force=True)
            found = record(gateway)
            assert (counts(found["lives"]), found["alerts"]) == (lives, {"soon": NOTHING})


def test_the_record_follows_a_change_of_the_age_unit(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.wear({"done": 110, "a": 95})
        gateway.pipeline.snapshot(force=True)
    with Gateway(tmp_path, SOURCE + MONITOR.replace("model =", 'age_unit = "min"\nmodel =')) as gateway:
        gateway.pipeline.commit()
        report(gateway, "failed", age=6000)
        lives = record(gateway)["latest_lives"]
    assert [(life["notice"] / 60, [each["outcome"] for each in life["forecasts"]]) for life in lives] == [
        (NOTICE, ["held"] * 4)
    ] * 2


def test_only_the_latest_lives_are_kept(tmp_path):
    with Gateway(tmp_path, "[limits]\nfinished_lives = 2\n" + SOURCE + MONITOR) as gateway:
        for device in "abcd":
            gateway.wear({device: 110})
        assert {life["device"] for life in record(gateway)["latest_lives"]} == {"c", "d"}


def test_the_metrics_the_page_and_the_terminal_show_it(gateway):
    gateway.wear({"<b>": 110})
    send(gateway, range(120), recovering)
    series = {
        (
            each.name.removeprefix("lifeleft_track_record_"),
            each.labels.get("outcome") or each.labels["statistic"],
        ): each.value
        for each in samples(gateway.get("/metrics"))
        if "track_record" in each.name and each.value
    }
    notice = pytest.approx(24 * 3600, rel=0.1)
    assert series == {
        ("lives", "warned"): 1,
        ("forecasts", "held"): 4,
        ("alerts", "confirmed"): 1,
        ("alerts", "false"): 1,
        ("notice_seconds", "min"): notice,
        ("notice_seconds", "median"): notice,
    }
    page, printed = gateway.get("/"), run_command("status", "--url", gateway.url).out
    for text in (page, printed):
        for words in ("4 of 4 held", "before 1 of 1 failure", "0 acted on, 1 false", "passed its limit"):
            assert words in text
    assert "<bdi>&lt;b&gt;</bdi>" in page.partition('id="record"')[2]


def test_an_alert_that_was_firing_before_an_upgrade_gives_its_notice(tmp_path):
    folder = shutil.copytree(ROOT / "tests/agent/store/formats/2", tmp_path / "copy")
    (folder / "state").mkdir()
    (folder / "state/lifeleft.db").write_bytes(gzip.decompress((folder / "lifeleft.db.gz").read_bytes()))
    with Gateway(folder, (folder / "lifeleft.toml").read_text()) as gateway:
        raised = json.loads(gateway.pipeline.store.outbox.firing()["wear", "pump-1", "soon"])["age"]
        gateway.wear({"pump-1": range(86, 110)})
        (life,) = record(gateway)["latest_lives"]
    assert life["notice"] == pytest.approx(100 - raised, abs=0.5)
    assert all(each["age"] >= 86 for each in life["forecasts"])
