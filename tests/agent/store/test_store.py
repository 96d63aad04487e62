import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest

from lifeleft.engine.engine import Engine
from lifeleft.engine.inputs import ClockJump, Offline, Readings, Tick
from lifeleft.engine.monitor_state import STORED
from lifeleft.engine.points import AGE, TIME
from lifeleft.engine.results import Results
from lifeleft.errors import InputError
from lifeleft.mqtt.messages import Messages
from lifeleft.store import database, export
from lifeleft.store.outbox import AlertChange, OutboxMessage
from lifeleft.store.receipts import Receipt, Receipts
from lifeleft.store.store import Commit, open_store
from lifeleft_filters.core.codes import Status
from tests.fixtures.agent import EPOCH, MODEL
from tests.fixtures.engine import HOUR, EngineHarness

SOON = {"name": "soon", "within": "24h"}
HIGHER = MODEL | {"parameters": MODEL["parameters"] | {"fails_above": 9.0}}


class Stored(EngineHarness):
    """Commits each input, as the agent would."""

    def apply(self, given):
        results = Results()
        if (kept := self.engine.apply(given, results)) is not None:
            self.store.commit(Commit([kept]))
        self.results.changes += results.changes

    def snapshot(self):
        self.store.snapshot(self.engine)

    def exported(self):
        self.snapshot()
        return [
            row for life in export.kept_lives(self.state, self.store.lives) for row in export.rows_of(life)
        ]


@contextmanager
def stored(folder, finished_lives=10, **keys):
    with open_store(folder, finished_lives) as store:
        harness = Stored(most_devices=1000, history=store.lives, **keys)
        harness.store = store
        harness.results.changes += store.restore(harness.engine).changes
        harness.catch_up()
        yield harness


def columns(harness):
    size = len(harness.state.table.names)
    return repr([harness.state.table.names, *(harness.state.table[name][:size].tolist() for name in STORED)])


def eventful(harness, snapshot_at=None):
    for hour in range(90):
        harness.wear([hour])
        harness.wear([hour], f"passing-{hour // 2}")
        if hour % 6 == 1:
            harness.event("forget", hour, f"passing-{hour // 2}")
        if hour == snapshot_at:
            harness.snapshot()
    for number in range(200):
        harness.send(None, f"crowd-{number}", arrival=90, vib=2.0)
    harness.event("failed", 90, "passing-1")
    for given in (Offline("a"), Tick(EPOCH + 91 * HOUR, EPOCH), ClockJump(50.0)):
        harness.apply(given)


@pytest.mark.parametrize("snapshot_at", [None, 40])
def test_restored_equals_never_stopped(tmp_path, snapshot_at):
    keys = {"alert": [SOON], "every": "2h"}
    with stored(tmp_path, **keys) as harness:
        eventful(harness, snapshot_at)
        state, points = columns(harness), harness.points()
    for _ in ("from the journal", "from the pages"):
        with stored(tmp_path, **keys) as harness:
            assert columns(harness) == state
            np.testing.assert_array_equal(harness.points(), points)
            harness.snapshot()


def test_a_changed_model_is_run_over_the_kept_history(tmp_path):
    with stored(tmp_path) as harness:
        harness.wear(range(30))
        harness.snapshot()
        harness.wear(range(30, 60))
    from_the_start = EngineHarness(HIGHER)
    from_the_start.wear(range(60))
    with stored(tmp_path, model=HIGHER) as harness:
        assert harness.estimate()[:7] == from_the_start.estimate()[:7]
        assert harness.state.table["belief"][0].tobytes() == from_the_start.state.table["belief"][0].tobytes()


def test_a_new_age_unit_converts_the_ages_and_a_new_signal_starts_without_history(tmp_path):
    with stored(tmp_path) as harness:
        harness.wear(range(49))
        harness.snapshot()
    with stored(tmp_path, age_unit="d") as harness:
        assert (harness.estimate().age, harness.points()[-2, AGE]) == pytest.approx((2, 47 / 24))
    with stored(tmp_path, model=MODEL | {"signals": ["other"]}) as harness:
        assert (harness.estimate().status, harness.estimate().age) == (Status.LEARNING, 48)
    with stored(tmp_path, age="cycle") as harness:
        harness.send(49, cycle=3, vib=2.1)
        assert (harness.estimate().age, harness.estimate().readings) == (3, 1)
        harness.snapshot()
    with stored(tmp_path) as harness:
        assert len(harness.exported()) == 49


def test_a_monitor_that_leaves_the_config_keeps_its_state(tmp_path):
    with stored(tmp_path) as harness:
        harness.wear(range(20))
        harness.snapshot()
    with open_store(tmp_path, 10) as store:
        store.snapshot(Engine([], 1))
    with stored(tmp_path) as harness:
        assert harness.estimate().readings == 20


def test_a_long_life_is_kept_finely_near_its_end_whenever_it_is_thinned(tmp_path):
    in_memory = EngineHarness()
    with stored(tmp_path) as harness:
        for start in range(0, 40_000, 700):
            times = EPOCH + np.arange(start, start + 700.0)
            for each in (harness, in_memory):
                each.apply(Readings(["a"] * 700, times, times, ["vib"], np.full((700, 1), 2.0)))
            harness.snapshot()
        points, exported = harness.points(), harness.exported()
    np.testing.assert_allclose(points, in_memory.points(), rtol=1e-12, atol=1e-12)
    seconds = points[:, TIME] - EPOCH
    assert (seconds[0], seconds[-1], set(np.diff(seconds[-512:]))) == (0, 40_599, {1})
    assert np.diff(seconds).max() < 2 * 40_600 / 512
    assert 256 <= len(exported) <= 514 < len(points) <= 1_700
    with closing(sqlite3.connect(tmp_path / database.FILE_NAME)) as connection:
        (size,) = connection.execute("SELECT sum(length(points)) FROM points").fetchone()
    assert size <= 1_700 * 72 + 2_048 * 48


def test_export_has_every_life_cut_at_its_reported_end(tmp_path):
    with stored(tmp_path) as harness:
        harness.wear(range(10))
        harness.event("failed", 10, hour=7.5, age=7.5)
        harness.event("replaced", 10)
        harness.wear(range(20, 23), since=20)
        harness.wear(range(5), "gone")
        harness.event("forget", 23, "gone")
        rows = harness.exported()
    assert [(row[0], row[1], row[-1]) for row in rows] == [
        *(("a", age, 0) for age in range(8)),
        ("a", 7.5, 1),
        *(("a#2", age, 0) for age in range(3)),
    ]
    assert rows[1][2:4] == ["2023-11-14T23:13:20Z", pytest.approx(2.03)]


def test_of_too_many_finished_lives_the_failures_and_the_newest_stay(tmp_path):
    with stored(tmp_path, finished_lives=2) as harness:
        for life in range(4):
            harness.wear([life], since=life)
            if life == 0:
                harness.event("failed", life)
            harness.event("replaced", life)
        assert [row[0] for row in harness.exported()] == ["a", "a#4"]


@pytest.mark.parametrize(("table", "column"), [("pages", "page"), ("journal", "entry")])
def test_a_flipped_bit_inside_a_row_is_reported(tmp_path, table, column):
    with stored(tmp_path) as harness:
        eventful(harness, snapshot_at=40)
    database.back_up(tmp_path / database.FILE_NAME, tmp_path / database.FILE_NAME)  # it has the whole journal
    with closing(sqlite3.connect(tmp_path / database.FILE_NAME)) as connection, connection:
        row, blob = connection.execute(f"SELECT rowid, {column} FROM {table}").fetchone()
        connection.execute(
            f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (blob[:-1] + bytes([blob[-1] ^ 1]), row)
        )
    with pytest.raises(InputError, match=r"is damaged .*checksum"), stored(tmp_path):
        pass


def test_somebody_elses_file_is_left_alone(tmp_path):
    path = tmp_path / database.FILE_NAME
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE recipes (name)")
    for content, complaint in ((path.read_bytes(), "not lifeleft's"), (b"some notes" * 100, "is damaged")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=complaint), stored(tmp_path):
            pass
        assert path.read_bytes() == content


def test_a_migration_is_whole_or_not_at_all(tmp_path, monkeypatch):
    with stored(tmp_path) as harness:
        harness.wear(range(5))
    released, addition = database.MIGRATIONS, "CREATE TABLE later (x)"
    monkeypatch.setattr(database, "MIGRATIONS", (*released, (addition, "nonsense")))
    with pytest.raises(InputError), stored(tmp_path):
        pass
    monkeypatch.setattr(database, "MIGRATIONS", (*released, (addition,)))
    with stored(tmp_path) as harness:
        assert harness.estimate().readings == 5


def test_the_outbox_keeps_a_message_until_its_own_output_has_delivered_it(tmp_path):
    key = ("wear", "a", "soon")
    messages = [
        OutboxMessage("mqtt", "t", b"1"),
        OutboxMessage("mqtt", "t", b"2"),
        OutboxMessage("mail", "t", b"m"),
    ]
    with open_store(tmp_path, 10) as store:
        store.commit(Commit(alerts=[AlertChange(key, True, b"1")], messages=messages))
        store.commit(Commit(delivered=[1]))
    with open_store(tmp_path, 10) as store:
        assert (store.outbox.size, store.outbox.waiting("mqtt", 0, 10)) == (2, [(2, "t", b"2")])
        assert store.outbox.firing() == {key: b"1"}
        store.commit(
            Commit(alerts=[AlertChange(key, False, b"3")], messages=[OutboxMessage("mqtt", "t", b"3")])
        )
        assert store.outbox.firing() == {}
        store.commit(Commit(messages=[OutboxMessage("mqtt", "u", b"4")] * 100_000))
        assert [each[1:] for each in store.outbox.waiting("mqtt", 0, 10)] == [("t", b"3"), ("u", b"4")]
        assert store.outbox.waiting("mail", 0, 10) == [(3, "t", b"m")]


def test_a_receipt_is_forgotten_before_its_packet_id_comes_round_again():
    fingerprints, receipts, restored = (
        Messages([("t", b"1", 7, 0), ("t", b"1", 8, 0)]).fingerprints(),
        Receipts(),
        Receipts(),
    )
    receipts.add(Receipt(1, fingerprints[:1]))
    receipts.add(Receipt(30_000))
    restored.load(receipts.dump())
    assert (fingerprints[0] in restored, fingerprints[1] in restored) == (True, False)
    restored.add(Receipt(30_000))
    assert fingerprints[0] not in restored
    receipts.add(Receipt(1, Messages([("t", b"2", 7, 0)]).fingerprints()))
    assert fingerprints[0] not in receipts
