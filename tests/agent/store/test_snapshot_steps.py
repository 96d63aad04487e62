"""Snapshots in steps, the journal's file, and reloads from memory: each against a state that had none."""

import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from lifeleft.engine import recent
from lifeleft.engine.engine import Engine
from lifeleft.engine.monitor_state import STORED
from lifeleft.engine.points import make_points
from lifeleft.engine.results import Results
from lifeleft.errors import InputError
from lifeleft.store import compact, database, snapshot_writer, snapshots, spill
from lifeleft.store.store import Commit, open_copy
from tests.agent.store.test_store import HIGHER, SOON, stored
from tests.fixtures.engine import EngineHarness

DEVICES = [f"pump-{number}" for number in range(12)]
INPUTS = f"{database.FILE_NAME}-inputs"


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(snapshot_writer, "_STEP_BYTES", 5000)
    monkeypatch.setattr(snapshot_writer, "_CATCH_UP", 1)
    monkeypatch.setattr(snapshots, "_PAGE_ROWS", 4)
    monkeypatch.setattr(recent, "_BUFFER_BYTES", 3000)
    monkeypatch.setattr(spill, "_BLOCK", 8)


def everything(harness):
    """By device, since a start may give a new device another free row."""
    table, found = harness.state.table, {}
    for device, row in table.rows.items():
        lives = range(table["track"]["life"][row] + 1)
        found[device] = (
            repr([table[name][row].tolist() for name in STORED]),
            [harness.points(device, life).tobytes() for life in lives],
            harness.engine.history.endings("wear", device),
        )
    return found


def after_a_kill(folder, **keys):
    copy = shutil.copytree(folder, folder.with_name("killed"))
    try:
        with stored(copy, **keys) as harness:
            return everything(harness)
    finally:
        shutil.rmtree(copy)


def wear_all(harness, hours):
    for device in DEVICES:
        harness.wear(hours, device)


def disturb(harness, step):
    device = DEVICES[5 * step % len(DEVICES)]
    harness.wear([40 + step], device)
    if step % 4 == 1:
        harness.event(("forget", "replaced", "failed")[step % 3], 40 + step, device)
        harness.wear([41 + step], device)


def count(folder, table):
    with closing(sqlite3.connect(folder / database.FILE_NAME)) as connection:
        return connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_a_kill_after_any_step_loses_and_repeats_nothing(tmp_path):
    folder, step = tmp_path / "state", 0
    with stored(folder, alert=[SOON]) as harness:
        plain = EngineHarness(most_devices=1000, alert=[SOON])
        for hours in (range(20), range(20, 40)):
            harness.snapshot()
            for each in (harness, plain):
                wear_all(each, hours)
        harness.store.begin_snapshot(harness.engine)
        while harness.store.has_steps_left:
            harness.store.step(harness.engine, Results())
            for each in (harness, plain):
                disturb(each, step)
            assert after_a_kill(folder, alert=[SOON]) == everything(harness)
            step += 1
        assert step > 8
        for device in DEVICES:
            assert harness.points(device).tobytes() == plain.points(device).tobytes()


def test_a_step_that_the_disk_refuses_can_be_repeated(tmp_path, monkeypatch):
    def refuse(*_):
        raise sqlite3.OperationalError("disk full")

    with stored(folder := tmp_path / "state") as harness:
        harness.snapshot()
        wear_all(harness, range(20))
        expected = everything(harness)
        harness.store.begin_snapshot(harness.engine)
        while harness.store.is_saving:
            with monkeypatch.context() as patch:
                patch.setattr(snapshots, "pack", refuse)
                with pytest.raises(sqlite3.Error):
                    harness.store.step(harness.engine, Results())
            assert everything(harness) == expected
            harness.store.step(harness.engine, Results())
        assert after_a_kill(folder) == expected


def test_obsolete_pages_go_even_if_each_still_has_one_row(tmp_path):
    with stored(tmp_path) as harness:
        for first in range(len(DEVICES)):
            for device in DEVICES[first:]:
                harness.wear([first], device)
            harness.snapshot()
        assert count(tmp_path, "pages") <= len(DEVICES) / 2 + 1
    with closing(sqlite3.connect(tmp_path / database.FILE_NAME)) as connection, connection:
        connection.execute("DELETE FROM pages WHERE number = (SELECT max(number) FROM pages)")
    with pytest.raises(InputError, match=r"page \d+ .* is missing"), stored(tmp_path):
        pass


def mixed_commits(harness):
    """Five readings, of which the third is in the database and the others in the file."""
    harness.snapshot()
    harness.wear([0])
    harness.wear([1])
    with pytest.MonkeyPatch.context() as patch:
        commit = harness.store.commit
        patch.setattr(harness.store, "commit", lambda each: commit(Commit(each.inputs, meta={"x": b"1"})))
        harness.wear([2])
    harness.wear([3])
    harness.wear([4])


def test_a_copy_has_the_entries_of_both_files_and_ignores_a_later_file(tmp_path):
    with stored(folder := tmp_path / "state") as harness:
        mixed_commits(harness)
        assert count(folder, "journal") == 1
        database.back_up(folder / database.FILE_NAME, tmp_path / "copy.db")
        with open_copy(folder, 10) as store:
            store.restore(Engine([harness.state.spec], 10, store.lives))
            assert store.progress.readings == 5
        harness.wear([5])
    (tmp_path / "copy.db").replace(folder / database.FILE_NAME)
    with stored(folder) as harness:
        assert harness.estimate().readings == 5


@pytest.mark.parametrize(("block", "kept"), [(1, None), (2, 3), (3, 4)])
def test_a_damaged_entry_ends_the_journal_unless_the_database_has_a_later_one(tmp_path, block, kept):
    with stored(tmp_path) as harness:
        mixed_commits(harness)
    with (tmp_path / INPUTS).open("r+b") as file:
        file.seek(4096 * block + 40)
        file.write(b"\xff")
    if kept is None:
        with pytest.raises(InputError, match=r"is damaged .*entry 2"), stored(tmp_path):
            pass
        return
    for more in range(2):  # what followed the damage never comes back
        with stored(tmp_path) as harness:
            assert harness.estimate().readings == kept + more
            harness.wear([10 + more])


def test_a_hundred_readings_take_one_block(tmp_path):
    with stored(tmp_path) as harness:
        harness.snapshot()
        harness.feed(range(100), device="a-pump-with-a-long-name", vib=np.linspace(2, 3, 100))
    assert not any((tmp_path / INPUTS).read_bytes()[4096:])
    with stored(tmp_path) as harness:
        assert harness.estimate("a-pump-with-a-long-name").readings == 100


def test_an_entry_whose_sync_failed_goes_to_the_database_and_counts_once(tmp_path, monkeypatch):
    def fail(_):
        raise OSError

    with stored(tmp_path) as harness:
        harness.snapshot()
        monkeypatch.setattr(os, "fdatasync", fail, raising=False)
        harness.wear([0])
        harness.wear([1])
        assert count(tmp_path, "journal") == 2
    with stored(tmp_path) as harness:
        assert (harness.store.progress.readings, harness.estimate().readings) == (2, 2)


def reload(harness, **keys):
    harness.store.fold(harness.engine, Results())
    engine = Engine([EngineHarness(**keys).state.spec], 1000, harness.store.lives)
    harness.store.carry_over(harness.engine, engine)
    harness.engine = engine


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"model": HIGHER},
        {"model": {"version": 1, "kind": "trend", "signals": ["vib"], "parameters": {"fails_above": 7}}},
        {"alert": [SOON], "every": "2h", "age_unit": "d"},
        {"age": "cycle"},
        {"devices": "pump-1*"},
    ],
)
def test_a_reload_gives_what_a_restart_does_before_and_after_its_snapshot(tmp_path, keys):
    with stored(folder := tmp_path / "state") as harness:
        wear_all(harness, range(20))
        harness.event("forget", 20, "pump-3")
        reload(harness, **keys)
        harness.wear([21], "pump-1")
        harness.catch_up()
        assert after_a_kill(folder, **keys) == everything(harness)
        harness.snapshot()
        assert after_a_kill(folder, **keys) == everything(harness)


def test_a_reload_that_fails_part_of_the_way_leaves_the_old_state(tmp_path, monkeypatch):
    def fail(*_):
        monkeypatch.undo()
        raise sqlite3.OperationalError("disk I/O error")

    with stored(tmp_path) as harness:
        wear_all(harness, range(20))
        before, spec = everything(harness), harness.state.spec
        monkeypatch.setattr("lifeleft.engine.migration.follow_installation", fail)
        with pytest.raises(sqlite3.Error):
            reload(harness, model=HIGHER)
        assert (everything(harness), harness.state.spec) == (before, spec)


def test_compact_forms_give_back_every_bit():
    chance = np.random.default_rng(0)
    ages = np.cumsum(chance.random(50))
    points = make_points(np.nan, ages, 1e9 + ages, chance.normal(size=(50, 2)))
    noise = np.frombuffer(chance.bytes(points.nbytes)).reshape(points.shape)
    for each in (points, noise, points[:1]):
        assert compact.decompressed(compact.compressed(each), each.shape[1]).tobytes() == each.tobytes()
        assert compact.with_constants(compact.without_constants(each)).tobytes() == each.tobytes()


def test_spilled_records_are_checked_and_stay_in_memory_without_room(tmp_path):
    records = np.arange(140.0).reshape(20, 7)
    on_disk, in_memory = spill.spilled(tmp_path, records), spill.spilled(tmp_path / "absent", records)
    assert on_disk(7, 18).tolist() == in_memory(7, 18).tolist() == records[7:18].tolist()
    os.pwrite(on_disk._file, b"\xff", 9 * 56)
    with pytest.raises(database.DamagedError):
        on_disk(7, 18)
