"""Devices that b0ec80f followed with kind `trend`, whose beliefs were of another method, carry on."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from lifeleft.service.inbox import Inbox
from lifeleft.store.database import FILE_NAME
from tests.agent.store.freeze_format import contents, opened

FIXTURE = Path(__file__).parent / "formats" / "1-trend"
START, SNAPSHOT, KILL = 1.7e9, 17_400, 17_520  # in seconds, and then in hours
# When each device's wear began, and how long it lasts. The last one's alert fired after the snapshot.
DEVICES = {
    "healthy": (1e9, 1),
    "failed": (16_000, 1000),
    "warned": (17_200, 420),
    "just-warned": (17_420, 170),
}


def send(pipeline, first, last):
    now, messages = START + 3600.0 * last, []
    for number, (device, (onset, length)) in enumerate(DEVICES.items()):
        noise = np.random.default_rng(number).normal(0, 0.05, last)
        for hour in range(first, last):
            vib = round(2 + 5.1 * min(max(hour - onset, 0) / length, 1.3) + noise[hour], 3)
            messages.append(
                (f"plant/{device}/data", json.dumps({"ts": START + 3600 * hour, "vib": vib}).encode(), 0, 0)
            )
    pipeline.take(Inbox(messages, now, now))
    pipeline.commit()


@pytest.fixture
def upgraded(tmp_path):
    folder = Path(shutil.copytree(FIXTURE, tmp_path / "copy"))
    (folder / "state").mkdir()
    (folder / "state" / FILE_NAME).write_bytes(gzip.decompress((folder / f"{FILE_NAME}.gz").read_bytes()))
    with opened(folder) as pipeline:
        pipeline.rebuild(60)
        yield pipeline, json.loads((folder / "expected.json").read_text())


def test_statuses_readings_and_firing_alerts_are_kept(upgraded):
    pipeline, stored = upgraded
    for last in (KILL, KILL + 20):
        if last > KILL:
            send(pipeline, KILL, last)
        found = contents(pipeline)
        assert {each["device"]: each["status"] for each in found["estimates"]} == stored["statuses"]
        assert [each["readings"] for each in found["estimates"]] == [last] * len(DEVICES)
        assert [[topic, each["id"], each["state"]] for topic, each in found["outbox"]] == stored["alerts"]
    assert {topic.split("/")[2] for topic, _, _ in stored["alerts"]} == DEVICES.keys() - {"healthy"}


@pytest.mark.parametrize("device", ["warned", "just-warned"])
def test_the_forecast_holds_the_truth_from_the_start(upgraded, device, request):
    estimates = {each["device"]: each["rul"] for each in contents(upgraded[0])["estimates"]}
    life, truth = estimates[device], sum(DEVICES[device]) - KILL
    assert life["p05"] < truth < life["p95"]
    assert life["p50"] < 1.3 * truth
    if device == "just-warned":
        reason = "on a straight rise after a long calm, the median is 35% too short"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert life["p50"] > 0.7 * truth
