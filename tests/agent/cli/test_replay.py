import json
import time
import tomllib
from datetime import UTC, datetime

import pytest

from lifeleft.config.schema import Config
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.decoder import Decoder
from tests.fixtures.brokers import Client
from tests.fixtures.command_line import PUMP_MODEL, run_command
from tests.fixtures.tools import free_port, wait_for


def replayed(broker, path, count, *options):
    with Client(broker, "plant/#", "works/#") as client:
        done = run_command("replay", path, *options)
        wait_for(lambda: len(client.heard) == count)
    return done, client.heard


def test_rows_go_out_in_order_of_age_under_their_own_names(tmp_path, broker):
    (path := tmp_path / "cells.csv").write_text("unit;cycle;ah;heat\nb;2;1,7;30\na;3;1,8;\na;1;1,9;25\n")
    before = datetime.now(UTC)
    _, heard = replayed(broker, path, 3, "--url", broker.url, "--device", "unit", "--age", "cycle")
    payloads = [json.loads(message.payload) for message in heard]
    times = [datetime.fromisoformat(payload.pop("ts")) for payload in payloads]
    assert [message.topic for message in heard] == ["plant/a/data", "plant/b/data", "plant/a/data"]
    assert payloads == [
        {"cycle": 1, "ah": 1.9, "heat": 25},
        {"cycle": 2, "ah": 1.7, "heat": 30},
        {"cycle": 3, "ah": 1.8},
    ]
    assert before < times[0] < times[1] < times[2] <= datetime.now(UTC)


@pytest.mark.parametrize(
    ("name", "topic"), [("p1", "works/{device}"), ("line 1/#2+", "works/{device}"), ("p1", "works/all")]
)
def test_the_printed_config_decodes_the_messages_to_the_same_device(tmp_path, nats, name, topic):
    (path := tmp_path / "pump.csv").write_text(f"device,age,vib_rms\n{name},5,2.5\n")
    (model := tmp_path / "model.json").write_text(json.dumps(PUMP_MODEL))
    (settings := tmp_path / "lifeleft.toml").write_text(f'[mqtt]\nurl = "{nats.url}"\n')
    done, (message,) = replayed(nats, path, 1, "--config", settings, "--topic", topic, "--model", model)
    config = Config.model_validate(tomllib.loads(done.out))
    Decoder(config.sources).decode(message.topic, message.payload, time.time(), False, decoded := Decoded())
    assert [(device, values) for device, _, values in decoded.readings] == [
        (name, {"age": 5, "vib_rms": 2.5})
    ]
    assert not decoded.rejections
    assert (config.monitors[0].model, config.monitors[0].age, config.monitors[0].age_unit) == (
        model,
        "age",
        "h",
    )


def test_a_rate_spaces_the_messages_and_dates_become_ages(tmp_path, nats):
    (path := tmp_path / "fan.csv").write_text(
        "time,rms\n" + "".join(f"2020-01-0{day},1\n" for day in range(1, 6))
    )
    _, heard = replayed(nats, path, 5, "--url", nats.url, "--rate", 20)
    first, *_, last = (json.loads(message.payload) for message in heard)
    assert (first["age"], last["age"]) == (0, 96)
    assert (datetime.fromisoformat(last["ts"]) - datetime.fromisoformat(first["ts"])).total_seconds() > 0.1


def test_an_absent_broker_is_an_error_and_prints_no_config(tmp_path):
    (path := tmp_path / "pump.csv").write_text("device,age,rms\na,1,2\n")
    done = run_command("replay", path, "--url", f"mqtt://127.0.0.1:{free_port()}", status=1)
    assert "cannot reach the broker" in done.err
    assert done.out == ""
    assert "--url" in run_command("replay", path, status=2).err
    assert "mqtt://host:1883" in run_command("replay", path, "--url", "host", status=2).err
