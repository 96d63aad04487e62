"""The page and `lifeleft status` never show a stale forecast as fresh, and explain each flag."""

import csv
import json
import re
import time

import numpy as np
import pytest

from lifeleft.engine.flags import FLAGS
from lifeleft.engine.inputs import Readings, Tick
from lifeleft.engine.results import Estimate
from lifeleft.outputs.http.page.trajectory import trajectory_of
from lifeleft.outputs.http.wording import FLAG_MEANINGS, explain_flag
from tests.agent.outputs.test_page import about, page, words
from tests.fixtures.agent import EPOCH, SOURCE, wearing
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import ROOT

TREND = '[[monitor]]\nname = "wear"\nsignal = "vib"\nfails_above = 7.1\n'


def flat(hours, level=2.0):
    return [("plant/a/data", wearing(hour) | {"vib": level * (1 + 0.01 * (-1) ** hour)}) for hour in hours]


def case(name, last=None):
    rows = list(csv.reader((ROOT / "tests/cases" / name).read_text().splitlines()))[1:last]
    return [("plant/a/data", {"ts": EPOCH + 3600 * float(age), "vib": float(vib)}) for _, age, vib in rows]


def views(gateway):
    """The list, the device's panel, and the command."""
    return (
        words(page(gateway.view), "devices"),
        about(gateway, "a")[0],
        run_command("status", "--url", gateway.url).out,
    )


def assert_stale(gateway, reason, since):
    listed, panel, command = views(gateway)
    assert f"not updated since {since}" in listed
    assert f"Forecast not updated since {since}" in panel
    assert re.search(rf"Not updated since.*\na .* {since}.* \({reason}\)", command)
    assert json.loads(run_command("status", "--url", gateway.url, "--json").out)["devices"][0]["stale"]


def test_every_flag_has_a_meaning_and_an_ignored_sensor_is_named():
    assert tuple(FLAG_MEANINGS) == FLAGS
    estimate = Estimate._make([None] * len(Estimate._fields))._replace(ignored_sensors=["s2", "s7"])
    assert 'ignores "s2", "s7"' in explain_flag("ignored_sensor", estimate)


def test_a_silent_device_is_stale_even_without_the_alert(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND + 'silent_after = "1h"\nbuilt_in_alerts = []') as gateway:
        gateway.take(flat(range(48)))
        assert not any("ot updated" in view for view in views(gateway))
        gateway.pipeline.engine.monitors["wear"].table["track"]["heard"] -= 7200
        assert_stale(gateway, "silent", "16 Nov 2023")


def test_a_new_device_is_stale_while_its_silence_may_be_a_first_rest(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND) as gateway:
        gateway.take(flat(range(9)))
        track = gateway.pipeline.engine.monitors["wear"].table["track"]
        track["heard"] -= 10 * 3600
        track["first_heard"] -= 18 * 3600
        gateway.pipeline.apply(Tick(time.time(), 0.0))
        gateway.pipeline.commit()
        assert not gateway.pipeline.store.outbox.firing()
        assert_stale(gateway, "silent", "15 Nov 2023")


def test_an_implausible_signal_dates_from_the_last_reading_that_was_used(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND) as gateway:
        gateway.take(flat(range(300)) + flat(range(300, 500), 0.08))
        assert_stale(gateway, "implausible_signal", "27 Nov 2023")
        assert all("readings in doubt" in view and "too early" not in view for view in views(gateway))


def test_rejected_readings_are_stale(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND + 'age = "n"') as gateway:
        gateway.take(
            (topic, each | {"n": min(at, 9) - 20 * (at > 9)})
            for at, (topic, each) in enumerate(flat(range(30)))
        )
        gateway.pipeline.apply(Tick(time.time() + 30, time.time()))
        gateway.pipeline.commit()
        assert_stale(gateway, "readings_rejected", "15 Nov 2023")


def test_a_device_that_awaits_its_rebuild_is_stale_until_then(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND) as gateway:
        gateway.take(flat(range(24, 48)))
        times = EPOCH + 3600.0 * np.arange(24)
        gateway.pipeline.apply(
            Readings(["a"] * 24, times, times, ["vib"], np.full((24, 1), 2.0), True, historical=True)
        )
        gateway.pipeline.commit()
        gateway.pipeline.snapshot(force=True)
        assert_stale(gateway, "rebuilding", "16 Nov 2023")
        assert all("eing rebuilt" in view for view in views(gateway))
        gateway.pipeline.rebuild(10)
        assert not any("ot updated" in view for view in views(gateway))


def test_a_paused_rise_has_words_and_no_cone(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND.replace("7.1", "11.2")) as gateway:
        gateway.take(case("sensor-tops-out/pump.csv"))
        listed, *detailed = views(gateway)
        assert "worn, rise has paused degrading" in listed
        assert all("the end of its range" in view for view in detailed)
        assert "line forecast" not in about(gateway, "a")[1]


def test_a_machine_at_its_usual_rest_is_neither_stale_nor_in_doubt(tmp_path):
    with Gateway(tmp_path, SOURCE + TREND) as gateway:
        gateway.take(case("nightly-stops/stops.csv", last=-16))
        listed, *detailed = views(gateway)
        detail = gateway.view.device("wear", "a")
    assert not re.search("in doubt|not updated", listed)
    assert all("stops regularly" in view for view in detailed)
    trajectory, live = trajectory_of(detail), detail.entry.estimate
    assert (detail.elapsed, trajectory.estimate_ages[-1]) == (8, trajectory.ages[-1])
    assert trajectory.ages[-1] + trajectory.lives[-1, 1] == pytest.approx(live.age + live.percentiles[1])
