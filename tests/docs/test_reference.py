"""The reference pages list every config key, topic, payload key, route, metric and command."""

import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from docs.tools import commands
from lifeleft.config import assets, monitor, network, notify, schema, stress, waveform
from lifeleft.durations import parse_duration
from lifeleft.engine.flags import FLAGS
from lifeleft.engine.rejections import REASONS
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.http.routes import ROUTES
from lifeleft.outputs.payloads import alert_document, estimate_document
from lifeleft.outputs.prometheus import device_metrics
from lifeleft.outputs.prometheus.agent_metrics import render_agent
from lifeleft.outputs.statistics import AgentStatistics
from tests.fixtures.engine import EngineHarness
from tests.fixtures.tools import ROOT


def section(page, heading):
    return (ROOT / "docs" / page).read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def listed(page, heading):
    """The first two cells of each row that starts with a name."""
    return dict(re.findall(r"^\| `([^`]+)` \|([^|]*)\|", section(page, heading), re.MULTILINE))


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("[mqtt]", network.Mqtt),
        ("[http]", network.Http),
        ("[state]", schema.StateSettings),
        ("[limits]", schema.Limits),
        ("[log]", schema.Log),
        ("[assets]", assets.Assets),
        ("[[notify]]", notify.Notify),
        ("[[monitor]]", monitor.Monitor),
        ("[[monitor.alert]]", monitor.AlertRule),
        ("[[monitor.stress]]", stress.StressLaw),
        ("[[monitor.scenario]]", stress.Scenario),
        ("Keys", waveform.Waveform),
        ("Chunks", waveform.Chunks),
    ],
)
def test_every_config_key_is_listed_with_its_default(heading, table):
    rows = listed("config.md" if "[" in heading else "vibration.md", heading)
    fields = {field.alias or name: field for name, field in table.model_fields.items()}
    assert rows.keys() == fields.keys()
    for key, field in fields.items():
        if isinstance(field.default, str | int | float):
            written = rows[key].strip(" `")
            assert (
                written == f"{field.default}".lower().removesuffix(".0")
                or parse_duration(written) == field.default
            ), key


def test_every_topic_key_alert_route_and_reason_is_listed():
    topics, names = Topics("lifeleft"), ("{monitor}", "{device}")
    expected = {
        topics.estimate(*names),
        topics.alert(*names, "{name}"),
        topics.event(*names),
        topics.status("{client_id}"),
    }
    assert listed("outputs.md", "Topics").keys() == expected
    harness = EngineHarness(planned_cost=1, failure_cost=5)
    harness.wear(range(110))
    estimate, alert = estimate_document(harness.estimate()), alert_document(harness.alerts("limit-passed")[0])
    optional = "state_probabilities", "ignored_sensors", "acceleration_factor", "scenarios"
    optional += "signal_unit", "iso_zone", "fault", "device_name", "group"
    assert listed("outputs.md", "Estimates").keys() == {*estimate, *optional}
    assert listed("outputs.md", "Alerts").keys() == alert.keys() - estimate.keys() | {"time"}
    assert tuple(listed("outputs.md", "Flags")) == FLAGS
    assert tuple(listed("alerts.md", "Built-in alerts")) == monitor.BUILT_IN_ALERTS
    assert listed("outputs.md", "HTTP").keys() == {route for route in ROUTES if "." not in route}
    assert listed("outputs.md", "Reasons").keys() == REASONS.keys()


def test_every_metric_is_listed():
    statistics = AgentStatistics()
    statistics.lag = 0.0
    families = text_string_to_metric_families(render_agent(statistics, {}, {}, 0).decode())
    names = {family.name + "_total" * (family.type == "counter") for family in families}
    own = {name for name in names if not name.startswith("process_")}
    assert listed("outputs.md", "Metrics").keys() == own | device_metrics.MEANINGS.keys()


def test_the_command_reference_is_current():
    assert commands.PAGE.read_text("utf-8") == commands.render(), "run `python -m docs.tools.commands`"


def test_the_command_reference_has_every_option_under_its_command():
    for name, command in commands.leaves(commands.program()):
        text = section("commands.md", f"lifeleft {name}")
        for title in re.findall(r"\[([^]]+)\]\(#shared", text):
            text += section("commands.md", f"Shared options: {title}")
        for parameter in command.params:
            for word in commands.names(parameter):
                assert re.search(rf"[`>]{re.escape(word)}[ `<]", text), (name, word)
