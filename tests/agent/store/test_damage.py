"""A state that was damaged, cut short or lost, with the agent's parts in this process."""

import gzip
import json
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from lifeleft.errors import InputError
from lifeleft.outputs.http.routes import ROUTES
from lifeleft.outputs.http.view import View
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.store import database, manifest
from lifeleft.store.store import open_copy
from tests.agent.store.freeze_format import contents, opened, readings, take
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway

FORMATS = Path(__file__).parent / "formats"
FLIPS_A_PAGE = 4
TODAY = len(database.MIGRATIONS)


def released(tmp_path, version):
    """The folder of a config, and the path of its database."""
    folder = Path(shutil.copytree(FORMATS / str(version), tmp_path / "copy"))
    path = folder / "state" / database.FILE_NAME
    path.parent.mkdir()
    path.write_bytes(gzip.decompress((folder / f"{database.FILE_NAME}.gz").read_bytes()))
    return folder, path


def use_all(folder):
    """Start, draw every page, read the histories and take more readings."""
    with opened(folder) as pipeline:
        found, view = contents(pipeline), View(AgentStatistics())
        view.pipeline = pipeline
        ROUTES["/api/status"](view, {})
        for query in (
            {},
            *({"monitor": each["monitor"], "device": each["device"]} for each in found["estimates"]),
        ):
            ROUTES["/"](view, query)
        take(pipeline, readings("pump-1", [86]))
        return found, pipeline.store.outbox.firing("wear", "pump-2")


def flipped(content, place, bit):
    return content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]


def places_by_page(content, generator, each):
    """Zeros are mostly free space, and a small table matters as much as a large one."""
    for start in range(0, len(content), 4096):
        used = [place for place in range(start, start + 4096) if content[place]]
        yield from generator.sample(used, min(each, len(used)))


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, TODAY + 1))
def test_a_flipped_bit_is_reported_or_harmless(tmp_path, version):
    folder, path = released(tmp_path, version)
    whole, generator, refused = path.read_bytes(), random.Random(13), 0
    expected = use_all(folder)
    for place in places_by_page(whole, generator, FLIPS_A_PAGE):
        shutil.rmtree(path.parent)
        path.parent.mkdir()
        path.write_bytes(flipped(whole, place, generator.randrange(8)))
        try:
            found = use_all(folder)
        except InputError as error:
            refused += "is damaged" in str(error)
        else:
            # Format 1 has no checksum that would show a changed digit.
            assert version == 1 or found == expected, place
    assert refused > 5 * FLIPS_A_PAGE


@pytest.mark.parametrize("version", range(1, TODAY + 1))
def test_every_command_names_a_damaged_alert_and_leaves_the_file(tmp_path, version):
    folder, path = released(tmp_path, version)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE firing SET payload = CAST('z' || substr(payload, 2) AS BLOB)")
    damaged = path.read_bytes()
    with pytest.raises(InputError, match=r'is damaged .*"firing"'), opened(folder):
        pass
    for command in (["export", "--monitor", "wear"], ["backup"]):
        done = run_command(
            *command, "--config", folder / "lifeleft.toml", "--out", tmp_path / "out", status=1
        )
        assert "is damaged" in done.err
    assert path.read_bytes() == damaged


def test_a_missing_row_is_damage(tmp_path):
    folder, path = released(tmp_path, TODAY)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM layouts")
    with pytest.raises(InputError, match=r'is damaged .*"layouts"'), opened(folder):
        pass


def die_while_writing(path):
    """Leave changed pages and a rollback journal, as a kill during the switch to a write-ahead log does."""
    code = (
        "import os, sqlite3, sys; run = sqlite3.connect(sys.argv[1], isolation_level=None).execute;"
        "run('PRAGMA cache_size = 1'); run('BEGIN'); run('CREATE TABLE half AS SELECT zeroblob(200000)');"
        "os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert Path(f"{path}-journal").stat().st_size


@pytest.mark.parametrize("restored", [False, True])
def test_it_starts_after_a_kill_while_it_set_up_the_database(tmp_path, restored):
    folder, path = released(tmp_path, TODAY)
    if not restored:
        path.unlink()
    die_while_writing(path)
    with pytest.raises(InputError, match="start it again"), open_copy(path.parent, 10):
        pass
    with opened(folder) as pipeline:
        assert bool(contents(pipeline)["estimates"]) == restored


@pytest.mark.slow
@pytest.mark.parametrize("version", [0, 1])
def test_it_starts_after_a_kill_at_each_step_of_a_migration(tmp_path, version):
    folder, path = released(tmp_path, 1)
    before = path.read_bytes() if version else b""
    code = """if True:
        import itertools, os, pathlib, sqlite3, sys
        from lifeleft.store import database
        connect, steps = sqlite3.connect, itertools.count()
        def count(sql):
            if sql.startswith(WRITES) and next(steps) == step:
                os._exit(9)
        def dying(*arguments, **options):
            connection = connect(*arguments, **options)
            connection.execute("PRAGMA cache_size = 1")
            connection.set_trace_callback(count)
            return connection
        WRITES = "BEGIN", "ALTER", "CREATE TABLE checksums", "PRAGMA user_version =", "COMMIT"
        sqlite3.connect, step = dying, int(sys.argv[2])
        database.open_for_writing(pathlib.Path(sys.argv[1]))
    """
    for step in range(100):
        shutil.rmtree(path.parent)
        path.parent.mkdir()
        path.write_bytes(before)
        status = subprocess.run([sys.executable, "-c", code, path, str(step)]).returncode
        with opened(folder) as pipeline:
            assert pipeline.store.loss() is None
            assert bool(contents(pipeline)["estimates"]) == bool(version)
        if status != 9:
            break
    assert (status, step > 4) == (0, True)


def run(folder, hours=None):
    """What a start says was lost, and all that then waits to be published."""
    with Gateway(folder) as gateway:
        gateway.pipeline.commit()
        if hours:
            gateway.wear(hours)
        waiting = gateway.pipeline.store.outbox.waiting("mqtt", 0, 99)
        gateway.pipeline.pending.delivered += [number for number, _, _ in waiting]
        gateway.pipeline.commit()
        gateway.pipeline.snapshot()
        return gateway.statistics.state_lost, {topic: json.loads(raw or "null") for _, topic, raw in waiting}


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.mark.slow
def test_a_manifest_that_is_behind_missing_or_damaged_reports_no_loss(tmp_path, state):
    """A power loss can leave any of these, and an upgrade leaves none."""
    path = state / manifest.FILE_NAME
    assert run(tmp_path, {"a": 85})[0] is None
    behind, generator = path.read_bytes(), random.Random(13)
    run(tmp_path, {"a": range(86, 88), "b": 3})
    whole = path.read_bytes()
    flips = (flipped(whole, place, generator.randrange(8)) for place in places_by_page(whole, generator, 6))
    for content in (behind, b"", whole[:5000], bytes(len(whole)), *flips):
        path.write_bytes(content)
        assert run(tmp_path) == (None, {})
    path.unlink()
    assert run(tmp_path) == (None, {})

    (state / database.FILE_NAME).unlink()
    loss, published = run(tmp_path)
    assert "At least 92 readings" in loss
    assert published["lifeleft/wear/a/alert/soon"]["state_lost"]


def test_a_restore_is_named_once_and_the_broker_is_brought_into_line(tmp_path, state):
    path = state / database.FILE_NAME
    run(tmp_path, {"old": 85, "new": 20})
    database.back_up(path, tmp_path / "copy.db")
    (tmp_path / "copy.db").replace(path)
    assert run(tmp_path) == (None, {})

    database.back_up(path, tmp_path / "copy.db")
    run(tmp_path, {"new": range(21, 86)})
    with Gateway(tmp_path) as gateway:
        gateway.report("replaced", "old")
    run(tmp_path)
    (tmp_path / "copy.db").replace(path)
    loss, published = run(tmp_path)
    assert "restored from a backup. At least 65 readings" in loss
    assert {topic: (alert["state"], "state_lost" in alert) for topic, alert in published.items()} == {
        "lifeleft/wear/old/alert/soon": ("firing", False),
        "lifeleft/wear/new/alert/soon": ("resolved", True),
    }
    assert run(tmp_path) == (None, {})


def test_what_the_broker_was_not_yet_told_survives_a_second_loss(tmp_path, state):
    run(tmp_path, {"a": 85})
    (state / database.FILE_NAME).unlink()
    with Gateway(tmp_path) as gateway:
        gateway.wear({"b": 1})
    (state / database.FILE_NAME).unlink()
    assert run(tmp_path)[1]["lifeleft/wear/a/alert/soon"]["state_lost"]


def test_a_forgotten_device_may_be_another_agents_by_now_and_is_left_alone(tmp_path, state):
    run(tmp_path, {"moved": 85, "kept": 5})
    with Gateway(tmp_path) as gateway:
        gateway.report("forget", "moved")
    run(tmp_path)
    (state / database.FILE_NAME).unlink()
    assert run(tmp_path)[1] == {"lifeleft/wear/kept/rul": None}
