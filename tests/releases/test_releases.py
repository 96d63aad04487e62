"""What a release offered still works, and what it stored still opens.

Names, formats and stored state are pinned for good. A pinned number changes only with a corrected forecast.
A later build may add keys, flags, topics and series, so each check asks that the recorded ones are there.
"""

import re
from datetime import datetime
from pathlib import Path

import pytest

from tests.fixtures.brokers import Mosquitto
from tests.releases import observe

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/commands.json"))
MODELS = [(release, path.stem) for release in RELEASES for path in sorted((release / "models").iterdir())]
_DATE = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_OF_THIS_RUN = ("version", "time", "started", "broker", "diagnosis")


def differences(found, pinned, place=""):
    """Where `found` lacks something that `pinned` has, or has another value."""
    if isinstance(pinned, dict) and isinstance(found, dict):
        for key, part in pinned.items():
            yield from differences(found.get(key, "missing"), part, f"{place}/{key}")
    elif isinstance(pinned, list) and isinstance(found, list) and len(found) == len(pinned):
        for index, pair in enumerate(zip(found, pinned, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif not _same(found, pinned):
        yield f"{place}: {found!r:.300} in place of {pinned!r:.300}"


def _same(found, pinned):
    """Processors round differently in the last figures, and a date of failure follows from those."""
    if isinstance(pinned, float):
        return found == pytest.approx(pinned, rel=1e-4, abs=1e-9)
    if all(isinstance(each, str) and _DATE.fullmatch(each) for each in (found, pinned)):
        return abs(datetime.fromisoformat(found) - datetime.fromisoformat(pinned)).total_seconds() <= 5
    return found == pinned


def check(found, pinned):
    assert pinned
    assert not list(differences(found, pinned))[:20]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


def test_the_comparison_allows_additions_and_nothing_else():
    pinned = {"rul": {"p50": 10.0}, "flags": ["a"], "time": "2026-01-01T00:00:00Z"}
    assert not list(differences(pinned | {"new": 1}, pinned))
    for change in ({"rul": {}}, {"rul": {"p50": 10.01}}, {"flags": []}, {"time": "2026-01-01T00:01:00Z"}):
        assert list(differences(pinned | change, pinned))


def test_every_command_keeps_its_flags(release):
    check(observe.commands(), observe.read(release / "commands.json"))


def test_the_config_keeps_its_keys_and_defaults(release):
    check(observe.config_keys(), observe.read(release / "config-keys.json"))


@pytest.mark.parametrize(("folder", "model"), MODELS, ids=[f"{each.name}-{model}" for each, model in MODELS])
def test_predict_says_the_same_with_a_released_model_file(folder, model):
    check(observe.predictions(folder, model), observe.read(folder / "predict.json")[model])


@pytest.mark.slow
def test_the_same_messages_lead_to_the_same_payloads(release, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        seen = observe.run_until_killed(release, tmp_path / "agent", broker)
    check(seen, observe.read(release / "first-run.json.gz"))


@pytest.mark.slow
def test_a_state_left_by_a_kill_opens_whole_and_carries_on(release, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        seen = observe.carry_on(release, tmp_path / "agent", broker)
    pinned = observe.read(release / "second-run.json.gz")
    assert seen["status"].keys() >= pinned["status"].keys()
    for key in _OF_THIS_RUN:
        del pinned["status"][key]
    # This is by the clock of the machine that recorded the release.
    for device in pinned["status"]["devices"]:
        assert device.pop("last_seen")
    check(seen, pinned)
    check(seen["devices"], observe.read(release / "first-run.json.gz")["devices"])
    check(observe.metrics(seen["scrape"]), observe.metrics((release / "metrics.txt").read_text("utf-8")))
