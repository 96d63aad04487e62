"""Scenarios and the reverse question, from the config to each output."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.agent.outputs.test_page import page, words
from tests.fixtures.agent import EPOCH, MONITOR, SOURCE
from tests.fixtures.browser import chromium
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.stress import STRESS, messages

HOURS = np.arange(41.0)
SENT = messages(HOURS, np.full(41, 100.0))


def date(hour):
    return datetime.fromtimestamp(EPOCH + 3600 * hour, UTC).isoformat()


MORE = f"""
[[monitor.scenario]]
name = "<b>rush</b>"
future = [{{ from = {date(50)}, load = 200 }}]
[[monitor.scenario]]
name = "days"
future = [{{ for = "2h", load = 100 }}, {{ for = "2h", load = 0 }}]
start = {date(2)}
[[monitor.scenario]]
name = "shutdown"
future = [{{ load = 100 }}, {{ from = "{date(45)}", load = 0 }}]
"""


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path, SOURCE + MONITOR + STRESS + MORE) as made:
        made.take(SENT)
        yield made


def test_each_kind_of_scenario_is_in_the_payload_and_rules_ignore_them(gateway):
    (estimate,) = json.loads(gateway.get("/api/devices"))
    median, scenarios = estimate["rul"]["p50"], estimate["scenarios"]
    assert median == pytest.approx(60, rel=0.1)
    assert scenarios["derated"] == pytest.approx(
        {key: 4 * estimate["rul"][key] for key in ("p05", "p50", "p95")}
    )
    assert scenarios["<b>rush</b>"]["p50"] == pytest.approx(10 + (median - 10) / 4)
    assert scenarios["<b>rush</b>"]["out_of_range"] is True
    assert scenarios["days"]["p50"] == pytest.approx(median + 2 * (median // 2 + 1))
    assert scenarios["shutdown"] == {"p05": None, "p50": None, "p95": None}
    assert (estimate["chance"]["soon"], estimate["acceleration_factor"]) == (pytest.approx(0, abs=1e-6), 1)


def test_the_metrics_and_predict_give_the_same_lives(gateway, tmp_path):
    (estimate,) = json.loads(gateway.get("/api/devices"))
    samples = [
        each for family in text_string_to_metric_families(gateway.get("/metrics")) for each in family.samples
    ]
    medians = {
        each.labels["scenario"]: each.value / 3600
        for each in samples
        if each.name == "lifeleft_scenario_rul_seconds" and each.labels["percentile"] == "50"
    }
    assert medians == pytest.approx(
        {name: each["p50"] or np.inf for name, each in estimate["scenarios"].items()}
    )
    assert [each.labels["scenario"] for each in samples if "out_of_range" in each.name] == ["<b>rush</b>"]
    rows = [f"a,{date(hour)},{sent['vib']},100" for hour, (_, sent) in enumerate(SENT)]
    (path := tmp_path / "readings.csv").write_text("\n".join(["device,time,vib,load", *rows]))
    (row,) = run_command("predict", path, "--config", gateway.config, "--time", "time", "--last").rows()
    assert {name: float(row[f"{name}_p50"] or "inf") for name in medians} == pytest.approx(medians, rel=1e-4)


def test_the_page_lists_them_as_text(gateway):
    html = page(gateway.view, monitor="wear", device="a")
    assert "<b>rush" not in html
    assert "derated" in (text := words(html, "device"))
    assert "outside the range of the law" in text


def derate(gateway, *arguments, status=0):
    return run_command("derate", *arguments, "--config", gateway.config, status=status)


def test_the_highest_load_gives_just_the_chance_that_was_asked_for(gateway):
    (estimate,) = json.loads(gateway.get("/api/devices"))
    (found,) = json.loads(derate(gateway, "a", "--until", "150", "--chance", "95", "--json").out)["stresses"]
    assert found["value"] == pytest.approx(100 * (estimate["rul"]["p05"] / 150) ** 0.5, rel=1e-4)
    assert found["summary"].endswith(f"keep load at {found['value'] // 0.1 / 10:g} or below.")


@pytest.mark.parametrize(
    ("until", "verdict", "text"),
    [
        ("5", "whole_range", "even at load = 150, the highest"),
        ("900", "none_in_range", "load = 40, the lowest"),
    ],
)
def test_there_is_no_answer_outside_the_range(gateway, until, verdict, text):
    (found,) = json.loads(derate(gateway, "a", "--until", until, "--json").out)["stresses"]
    assert (found["verdict"], found["value"]) == (verdict, None)
    assert text in derate(gateway, "a", "--until", until).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("b", "--until", "30d"), 'no device "b" is followed'),
        (("a", "--until", "soon"), "should be a date like"),
        (("a", "--until", "2001-01-01"), "not in the future"),
        (("a", "--until", "30d", "--chance", "0.9"), "in percent"),
    ],
)
def test_a_bad_question_is_explained(gateway, arguments, message):
    assert message in derate(gateway, *arguments, status=1).err


def test_a_device_that_shows_no_wear_is_promised_no_load(tmp_path):
    monitor = MONITOR.replace('model = "model.json"', 'signal = "vib"\nfails_above = 70')
    with Gateway(tmp_path, SOURCE + monitor + STRESS) as gateway:
        gateway.take([(topic, sent | {"vib": 2.0}) for topic, sent in SENT])
        assert "nothing says what load" in derate(gateway, "a", "--until", "100").out


@pytest.mark.slow
def test_the_form_answers_in_a_browser_and_keeps_what_is_being_typed(tmp_path):
    shift = round(time.time()) - SENT[-1][1]["ts"] - 3600
    sent = [(topic, each | {"ts": each["ts"] + shift}) for topic, each in SENT]
    with Gateway(tmp_path, SOURCE + MONITOR + STRESS) as gateway, chromium() as browser:
        gateway.take(sent[:-1])
        tab = browser.new_page()
        tab.goto(gateway.url)
        tab.fill("input[name=until]", "6d")
        gateway.take(sent[-1:])
        with tab.expect_response(lambda response: response.url.rstrip("/") == gateway.url):
            pass
        tab.click("text=How hard may it run?")
        assert "keep load at" in tab.wait_for_selector("text=For a 90% chance").inner_text()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("future = { lode = 5 }", '"lode" is not a stress; the stresses are "load"'),
        ("future = { load = -50 }", "no machine runs at load = -50"),
        ('future = { load = "high" }', "load should be a number"),
        ("future = []", "should be a table"),
        ("future = [{ load = 1 }, { load = 2 }]", "needs from"),
        ('future = [{ load = 1, for = "8h" }, { load = 2 }]', "each step needs for"),
        ("future = [{ load = 1, from = 2027-02-01 }, { load = 2, from = 2027-01-01 }]", "later date"),
        ('future = [{ load = 1, from = "Monday" }]', "is not a date"),
        ("future = { load = 1 }\nstart = 2027-01-01", "start says when a pattern"),
        (
            "future = { load = 1 }" + STRESS.partition("range")[0],
            "two stresses",
        ),
    ],
)
def test_check_names_what_is_wrong_in_a_scenario(tmp_path, table, message):
    monitor = '[[monitor]]\nname = "wear"\nsignal = "vib"\nfails_above = 7\n'
    (path := tmp_path / "lifeleft.toml").write_text(
        f'{SOURCE}{monitor}{STRESS}[[monitor.scenario]]\nname = "x"\n{table}'
    )
    assert message in run_command("check", "--config", path, status=1).err


def test_check_describes_them(gateway):
    printed = run_command("check", "--config", gateway.config).out
    assert 'stress "load" (power): wear at 110 is 1.21 times as fast as at 100' in printed
    assert 'scenario "derated"\n  scenario "<b>rush</b>": warning: outside the range' in printed


@pytest.mark.parametrize("with_load", [True, False])
def test_a_backfill_takes_the_stress_or_does_without(tmp_path, with_load):
    with Gateway(tmp_path, SOURCE + MONITOR + STRESS) as gateway:
        config, sent = gateway.config, messages(HOURS, np.full(41, 120.0))
        gateway.take(sent[30:])
    rows = [f"a,{date(hour)},{each['vib']}" + ",120" * with_load for hour, (_, each) in enumerate(sent[:30])]
    (path := tmp_path / "past.csv").write_text("\n".join(["device,time,vib" + ",load" * with_load, *rows]))
    done = run_command("backfill", path, "--config", config, "--time", "time")
    assert ('has no "load"' in done.err) != with_load
    with Gateway(tmp_path, SOURCE + MONITOR + STRESS) as gateway:
        (estimate,) = json.loads(gateway.get("/api/devices"))
    assert (estimate["age"], estimate["rul"]["p50"]) == (
        pytest.approx(40),
        pytest.approx(100 / 1.44 - 40, rel=0.1),
    )
