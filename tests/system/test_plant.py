"""The quick start of docs/plant.md, and notifications through kills."""

import json
import shlex
import subprocess
import time

import pytest

from benchmarks.notifications import lost_in_kills
from tests.fixtures.agent import Agent
from tests.fixtures.brokers import Client, Mosquitto
from tests.fixtures.command_line import run_command
from tests.fixtures.endpoints import Mailbox
from tests.fixtures.engine import bearing
from tests.fixtures.manual import blocks
from tests.fixtures.tools import LIFELEFT, ROOT, wait_for

pytestmark = pytest.mark.slow
PAGE = ROOT / "docs/plant.md"


def test_from_forty_pumps_and_a_spreadsheet_to_a_named_alert_in_a_mailbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = [shlex.split(line)[1:] for line in "".join(blocks(PAGE, "sh")).splitlines()]
    init, check, notify, run, plan, acknowledge = commands
    devices, now = ["id328931", "id328944", *(f"id{number}" for number in range(38))], time.time() // 1

    def message(device, days_ago, level):
        return f"plant/{device}/data", {"ts": now - 86400 * days_ago, "vib_rms": round(level, 3)}

    with (
        Mosquitto(tmp_path / "broker") as broker,
        Client(broker) as sensors,
        Mailbox() as box,
        Agent(tmp_path / "agent", broker.url) as agent,
    ):
        for device in devices:
            sensors.publish(*message(device, 100, 2.0), retain=True)
        subprocess.run([*LIFELEFT, *init[:2], broker.url, init[3], "0.5"], check=True, capture_output=True)
        assert len((tmp_path / "assets.csv").read_text().splitlines()) == 41
        (tmp_path / "assets.csv").write_text(blocks(PAGE, "csv")[0])
        agent.config = tmp_path / "lifeleft.toml"
        written = agent.config.read_text().replace("[http]", f'[http]\nlisten = "127.0.0.1:{agent.port}"')
        table = blocks(PAGE, "toml")[0]
        agent.config.write_text(written + table.replace(table.split('"')[1], box.url))
        assert "2 assets" in run_command(*check).out
        run_command(*notify)
        assert run == ["run"]
        agent.start()
        # Both pumps wear alike, and only the smaller one is near its limit.
        for days_ago, level in zip(range(99, -1, -1), bearing(range(100), life=185), strict=True):
            for device in devices[:2]:
                sensors.publish(*message(device, days_ago, level))
        wait_for(lambda: len(box.mails) > 1, "the alert")
        assert box.mails[1]["Subject"] == "Feed pump 1: plan-work"
        assert "Feed pump 1 (id328931)" in run_command(*plan).out
        run_command(*acknowledge)
        agent.wait_for(lambda: "Kim" in json.dumps(agent.get("/api/status")))
        assert "order 4711" in run_command("status").out


def test_no_notification_is_lost_in_kills():
    assert lost_in_kills(3)[0] == 0
