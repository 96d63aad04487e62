"""pysparkplug needs an older paho, so it has an environment of its own, which `make test-slow` installs."""

import subprocess
import time
from pathlib import Path

import pytest

from tests.fixtures.brokers import Client
from tests.fixtures.messages import decode, decoder
from tests.fixtures.tools import ROOT, missing, wait_for

pytestmark = pytest.mark.slow

PYTHON = ROOT / ".venv-sparkplug/bin/python"
PUMP = "plant/edge/pump"


def test_a_life_published_by_pysparkplug_is_read_across_a_restart(mosquitto):
    if not PYTHON.exists():
        missing(f"{PYTHON} does not exist; make test-slow installs it")
    before, after = (decoder('format = "sparkplug"\nrebirth = true') for _ in range(2))
    command = [PYTHON, Path(__file__).with_name("edge_node.py"), str(mosquitto.port)]

    def read(running, kind):
        message = wait_for(
            lambda: next((each for each in list(client.heard) if kind in each.topic), None), kind
        )
        out = decode(message.payload, running, message.topic, time.time())
        assert out.rejections == []
        return out

    with (
        Client(mosquitto, *before.subscriptions) as client,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as node,
    ):
        try:
            assert read(before, "NBIRTH").readings == []
            ((device, born, values),) = read(before, "DBIRTH").readings
            assert (device, values) == (PUMP, {"rms": 2.41, "oil": -87, "hours": 4e9})

            after.recall(before.memory())
            node.stdin.write(b"\n")
            data = read(after, "DDATA")
            since_birth = [(round(1000 * (when - born)), values) for _, when, values in data.readings]
            assert since_birth == [(1, {"rms": 2.5}), (2, {"oil": -90})]

            client.publish(*data.requests[0])
            assert node.stdout.read() == b"Node Control/Rebirth True\n"
            assert read(after, "NDEATH").deaths == ["plant/edge", PUMP]
        finally:
            node.kill()
