import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lifeleft.config.load import load_config
from lifeleft.sources.decoder import Decoder
from lifeleft.sources.starter.render import render
from lifeleft.sources.starter.survey import survey
from tests.agent.sources.test_cases import CASES, feed
from tests.fixtures.messages import NOW, SENT, decode


def starter(folder, messages):
    received = [
        (topic, (each if isinstance(each, str) else json.dumps(each)).encode(), False)
        for topic, each in messages
    ]
    findings, unread = survey(received, NOW)
    path = folder / "lifeleft.toml"
    path.write_text(render({}, findings, unread, None), "utf-8")
    return load_config(path), findings


def test_every_family_on_one_broker_is_recognised(tmp_path):
    names = """flat-seconds bare-number bare-decimal-comma esphome-state tasmota-1970 z2m-slash-name
        nodered-whole-msg kepware-two-devices opcua-datavalues opcua-samples umh-historian tedge-child
        thingsboard-gateway senml-bases lp-escapes telegraf-batch chirpstack-up tts-up"""
    cases = [CASES[name] for name in names.split()]
    config, _ = starter(tmp_path, [(case["topic"], case["payload"]) for case in cases])
    running = Decoder(config.sources)
    for case in cases:
        found = [(device, values) for device, _, values in feed(case, running).readings]
        assert found == [(each["device"], each["values"]) for each in case["expect"]], case["id"]


@pytest.mark.parametrize(
    ("topics", "payload", "table"),
    [
        (["site/fan-2/vibration"], {"x": 1, "t": 21.5}, {"topic": "site/{device}/vibration"}),
        (["s/a/fan/data", "s/b/saw/data"], {"x": 1}, {"topic": "s/{device}/{device}/data"}),
        (["s/a", "s/b"], {"deviceId": "d", "x": 1}, {"topic": "s/+", "device": "deviceId"}),
        (
            ["s/fan/rms"],
            {"value": 1, "timestamp": SENT},
            {"topic": "s/{device}/{field}", "time": "timestamp"},
        ),
        (["data"], {"x": 1}, {"topic": "data", "device_name": "machine"}),
        (["lp"], "m,machine=a x=1", {"topic": "lp", "format": "influx", "device": "machine"}),
        (["spBv1.0/g/NDATA/n"], "\b\1", {"topic": "spBv1.0/#", "format": "sparkplug"}),
        (
            ["s/plc1"],
            {"tags": [{"name": "a", "value": 1}]},
            {"topic": "s/{device}", "records": "tags", "tag": "name", "values": "value"},
        ),
    ],
)
def test_patterns_are_inferred(tmp_path, topics, payload, table):
    noise = [("lifeleft/m/d/rul", {"age": 1}), ("door/state", "open")]
    _, findings = starter(tmp_path, [(topic, payload) for topic in topics] + noise)
    assert [finding.table for finding in findings] == [table]


AWKWARD = st.lists(st.sampled_from([*'a"\\#{}* \n\u2028é', "${HOME}", "$${X:-y}", "[mqtt]"]), max_size=4).map(
    "".join
)


@settings(max_examples=40)
@given(AWKWARD, AWKWARD)
@example('"\n[mqtt]', '${HOME}"\\')
def test_whatever_devices_call_things_stays_text(tmp_path_factory, level, key):
    topic, message = f"s{level.replace('#', '')}x/fan-1/data", {f"rms{key}x": 1, "other": 2}
    config, _ = starter(tmp_path_factory.mktemp("starter"), [(topic, message), (topic + "/text", level)])
    ((device, _, values),) = decode(message, Decoder(config.sources), topic).readings
    assert device == "fan-1"
    assert config.monitors[0].signal in values
