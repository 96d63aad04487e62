"""What a release offered still works, and what it stored still opens.

Names, formats and stored state are pinned for good. A pinned number changes only with a corrected forecast.
A later build may add keys, flags, topics and series, so each check asks that the recorded ones are there.
"""

import re
import tomllib
from datetime import datetime
from pathlib import Path

import pytest

from tests.fixtures.brokers import Mosquitto
from tests.releases import observe

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/commands.json"))
MODELS = [(release, path.stem) for release in RELEASES for path in sorted((release / "models").iterdir())]
_DATE = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_OF_THIS_RUN = ("version", "time", "started", "broker", "diagnosis")
# The kinds corrected since a release, each with the keys whose values the correction moves.
CORRECTED = {
    "b0ec80f": {
        "exponential": {"status"},  # `degrading` waits for a rise beyond correlated noise
        # Another method: its intervals were too late on real wear.
        "trend": {
            "status",
            "level",
            "chance",
            "rul",
            "p05",
            "p50",
            "p95",
            "mean",
            "expected_failure",
            "life_left",
        },
    },
}
# Raised with a quarter of the margin gone. The corrected kind waits until after the first snapshot.
RAISED_LATER = {
    "b0ec80f": ["lifeleft/trend/trend.worn/alert/soon", "lifeleft/limit-only/Öl%201/alert/plan%20work"]
}
# A corrected kind may raise an alert at another reading. Each message of it keeps these values.
_OF_THE_ALERT = ("monitor", "device", "age_unit", "limit", "id", "name", "state", "severity")
_METRICS_OF_KEY = {
    "status": ("lifeleft_status", "lifeleft_devices"),
    "rul": ("lifeleft_rul_seconds",),
    "level": ("lifeleft_level",),
    "chance": ("lifeleft_failure_probability",),
}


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


def exempt_keys(release):
    """For each monitor of a corrected kind. A monitor with a model file has that file's name."""
    corrected, found = CORRECTED.get(release.name, {}), {}
    for monitor in tomllib.loads((release / "monitors.toml").read_text("utf-8"))["monitor"]:
        source = observe.read(release / monitor["model"]) if "model" in monitor else monitor
        if (kind := source.get("kind", "trend")) in corrected:
            found[monitor["name"]] = corrected[kind]
    return found


def blanked(seen, exempt):
    """A copy with None for each exempt value. Its key stays, and so must still be there."""
    if isinstance(seen, list):
        return [blanked(part, exempt) for part in seen]
    if not isinstance(seen, dict):
        return seen
    copy = {key: blanked(part, exempt) for key, part in seen.items()}
    if "kind" in seen and "status" in exempt.get(seen.get("name"), ()):
        return copy | {"devices": dict.fromkeys(seen["devices"], sum(seen["devices"].values()))}
    if isinstance(seen.get("monitor"), str) and seen["monitor"] in exempt:
        keys = seen.keys() - _OF_THE_ALERT if _is_alert(seen) else seen.keys() & exempt[seen["monitor"]]
        return copy | {key: dict.fromkeys(seen[key]) if isinstance(seen[key], dict) else None for key in keys}
    return copy


def _is_alert(seen):
    return isinstance(seen, dict) and seen.keys() >= {"monitor", "id", "state"}


def blanked_metrics(scrape, exempt):
    families = observe.metrics(scrape)
    for monitor, keys in exempt.items():
        for name in (name for key in keys for name in _METRICS_OF_KEY.get(key, ())):
            series = families[name]["series"]
            for labels in [each for each in series if f'"monitor": "{monitor}"' in each]:
                del series[labels]
                series[re.sub(r'"status": "\w+"', '"status": ""', labels)] = None
    return families


def blanked_columns(table, keys):
    rows = [
        [None if name in keys else cell for name, cell in zip(table["header"], row, strict=True)]
        for row in table["rows"]
    ]
    return table | {"rows": rows}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


def test_the_comparison_allows_additions_and_nothing_else():
    pinned = {"rul": {"p50": 10.0}, "flags": ["a"], "time": "2026-01-01T00:00:00Z"}
    assert not list(differences(pinned | {"new": 1}, pinned))
    for change in ({"rul": {}}, {"rul": {"p50": 10.01}}, {"flags": []}, {"time": "2026-01-01T00:01:00Z"}):
        assert list(differences(pinned | change, pinned))


def test_a_correction_exempts_only_its_own_keys_of_its_own_monitors():
    def differs(pinned, found):
        return list(differences(*(blanked(each, {"corrected": {"status"}}) for each in (found, pinned))))

    estimate = {"monitor": "corrected", "status": "degrading", "readings": 9, "rul": {"p50": 10.0}}
    assert not differs(estimate, estimate | {"status": "steady"})
    assert differs(estimate, {key: part for key, part in estimate.items() if key != "status"})
    assert differs(estimate, estimate | {"readings": 8})
    assert differs(estimate, estimate | {"rul": {"p50": 11.0}})
    assert differs(estimate | {"monitor": "other"}, estimate | {"monitor": "other", "status": "steady"})
    alert = estimate | {"id": "a", "state": "firing"}
    assert not differs([alert], [alert | {"readings": 12}])
    for later in ([], [alert | {"id": "b"}], [alert | {"state": "resolved"}, alert]):
        assert differs([alert], later)


def test_every_command_keeps_its_flags(release):
    check(observe.commands(), observe.read(release / "commands.json"))


def test_the_config_keeps_its_keys_and_defaults(release):
    check(observe.config_keys(), observe.read(release / "config-keys.json"))


@pytest.mark.parametrize(("folder", "model"), MODELS, ids=[f"{each.name}-{model}" for each, model in MODELS])
def test_predict_says_the_same_with_a_released_model_file(folder, model):
    tables = observe.predictions(folder, model), observe.read(folder / "predict.json")[model]
    check(*(blanked_columns(table, exempt_keys(folder).get(model, ())) for table in tables))


@pytest.mark.slow
def test_the_same_messages_lead_to_the_same_payloads(release, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        seen = observe.run_until_killed(release, tmp_path / "agent", broker)
    exempt, pinned = exempt_keys(release), observe.read(release / "first-run.json.gz")
    for topic in RAISED_LATER.get(release.name, ()):
        del pinned["payloads"][topic]
    check(blanked(seen, exempt), blanked(pinned, exempt))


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
    exempt = exempt_keys(release)
    seen, before = blanked(seen, exempt), blanked(observe.read(release / "first-run.json.gz"), exempt)
    check(seen, blanked(pinned, exempt))
    check(seen["devices"], before["devices"])
    scrapes = seen["scrape"], (release / "metrics.txt").read_text("utf-8")
    check(*(blanked_metrics(scrape, exempt) for scrape in scrapes))
