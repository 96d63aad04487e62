import json

import pytest
from typer.testing import CliRunner

from lifeleft.cli.main import build_app
from tests.fixtures.messages import PLAIN, TOPIC
from tests.fixtures.tools import lifeleft


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "sources.toml").write_text("[[source]]\n" + PLAIN + 'ignore_topics = "*/LWT"')
    return ["decode", "--config", str(tmp_path / "sources.toml"), "--topic", TOPIC]


def run(arguments, payload):
    return CliRunner().invoke(build_app("decode"), arguments, input=payload)


def test_readings_go_to_stdout_and_rejected_fields_to_stderr(arguments):
    done = lifeleft(*arguments, stdin=b'[{"\xb0C": 1, "b": NaN}, {"ts": 1773130500.25, "a": true}]')
    assert done.returncode == 0
    assert [json.loads(line) for line in done.stdout.splitlines()] == [
        {"device": "pump", "time": "2026-03-10T08:15:00.250000Z", "values": {"a": 1}},
        {"device": "pump", "time": None, "values": {"°C": 1}},
    ]
    assert "(not_finite): field 'b'" in done.stderr


@pytest.mark.parametrize(
    ("more", "payload", "cause"),
    [
        ([], "{", "invalid_json"),
        (["--retained"], '{"a": 1}', "retained"),
        (["-t", "x\x1b"], "1", "no_source"),
    ],
)
def test_a_rejection_gives_its_cause_and_status_1(arguments, more, payload, cause):
    done = run(arguments + more, payload)
    assert (done.exit_code, done.stdout) == (1, "")
    assert cause in done.stderr
    assert done.stderr.strip().isprintable()


def test_an_ignored_message_is_no_failure(arguments):
    done = run([*arguments, "-t", "plant/pump/LWT"], "Offline")
    assert (done.exit_code, done.stdout) == (0, "")
    assert "no error" in done.stderr


def test_the_time_of_arrival_can_be_given(arguments):
    message = '{"ts": "2026-03-10T08:15:00Z", "a": 1}'
    assert (
        json.loads(run([*arguments, "--received", "2026-03-10T09:00+01:00"], message).stdout)["time"] is None
    )
    assert run([*arguments, "--received", "yesterday"], message).exit_code == 2
