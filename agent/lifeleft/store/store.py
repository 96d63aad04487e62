"""The store: what a commit and a snapshot write, and how an engine is brought back from them."""

import contextlib
import json
import secrets
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from lifeleft.engine.aliases import join_aliases
from lifeleft.engine.engine import Engine
from lifeleft.engine.inputs import Input, Readings
from lifeleft.engine.migration import reconfigure, restore_all
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.results import Report, Results
from lifeleft.store import database, journal, journal_file
from lifeleft.store.device_log import DeviceLog, LogEntry
from lifeleft.store.journal_file import JournalFile
from lifeleft.store.learning import Learning
from lifeleft.store.lives import Lives
from lifeleft.store.manifest import Manifest, Progress, describe_loss, open_manifest
from lifeleft.store.outbox import AlertChange, Outbox, OutboxMessage
from lifeleft.store.receipts import Receipt, Receipts
from lifeleft.store.snapshot_writer import SnapshotWriter
from lifeleft.store.track_record import TrackRecord

# A snapshot is due when replaying the journal would take a few seconds.
_JOURNAL_BYTES, _JOURNAL_ENTRIES = 10 << 20, 3_000
_JOURNAL_BYTES_A_DEVICE = 1_000  # about 24 readings
# Commits of fewer readings come only at low rates, when the CPU has time to spare the disk by compressing.
_QUIET_READINGS = 128


@dataclass
class Commit:
    """What becomes durable together."""

    inputs: list[Input] = field(default_factory=list)
    receipt: Receipt = Receipt()  # noqa: RUF009 - immutable
    alerts: list[AlertChange] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    log: list[LogEntry] = field(default_factory=list)
    messages: list[OutboxMessage] = field(default_factory=list)
    delivered: list[int] = field(default_factory=list)
    meta: dict[str, bytes | None] = field(default_factory=dict)  # None removes a key


class Store:
    """State is the last snapshot plus the journal since. Methods raise sqlite3.Error if the disk fails."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        most_finished_lives: int,
        manifest: Manifest,
        is_backup: bool = False,
        path: Path | None = None,
    ) -> None:
        self._connection, self.manifest, self._is_backup = connection, manifest, is_backup
        self.progress = Progress()
        self.lives = Lives(connection, most_finished_lives, path.parent if path else None)
        self._journal_file, self._writer = JournalFile(path), SnapshotWriter(connection, self.lives)
        self.outbox, self.learning = Outbox(connection), Learning(connection)
        self.track_record = TrackRecord(connection, self.outbox)
        self.device_log = DeviceLog(connection)
        self.receipts = Receipts()
        self._journal_bytes = self._journal_readings = 0
        (self._journal_entries,) = connection.execute("SELECT ifnull(max(id), 0) FROM journal").fetchone()

    def meta(self, key: str) -> bytes | None:
        return database.read_meta(self._connection, key)

    def meta_under(self, prefix: str) -> dict[str, bytes]:
        return dict(self._connection.execute("SELECT key, value FROM meta WHERE key GLOB ?", (f"{prefix}*",)))

    def client_id(self) -> str | None:
        """The name of the broker's session. It outlasts a loss of the database."""
        head = self.manifest.head
        return self._stored_client_id() or (head.client_id if head else None)

    def _stored_client_id(self) -> str | None:
        return (self.meta("client_id") or b"").decode() or None

    def loss(self) -> str | None:
        """What the database has lost since the last run. Ask between the first `restore` and any commit."""
        return describe_loss(self.manifest.head, self._stored_client_id(), self.progress, self._is_backup)

    def _count(self, inputs: list[Input], size: int) -> None:
        readings = _readings_in(inputs)
        self.progress = Progress(self.progress.commits + 1, self.progress.readings + readings)
        self._journal_entries += 1
        self._journal_bytes += size
        self._journal_readings += readings

    def restore(self, engine: Engine) -> Results:
        """Fill a new engine whose history is `lives`, and return what its config has changed.

        The journal's alerts are in the outbox already, so they are not raised again.
        """
        results, models = Results(), json.loads(self.meta("models") or "null")
        self._writer.discard_unfinished()
        for state in engine.monitors.values():
            self._load(state, results)
            state.replays_other_model = (
                models is not None and models.get(state.name) != state.spec.forecast_digest
            )
        self.receipts = Receipts()
        if receipts := self.meta("receipts"):
            self.receipts.load(receipts)
        self.progress = Progress(*json.loads(self.meta("progress") or "[]"))
        self._journal_bytes = self._journal_entries = self._journal_readings = end = 0
        token = journal_file.token_in(self._connection)
        for entry in journal_file.merged(self._connection, self._journal_file.read(token)):
            inputs, receipt = journal.decode(entry)
            for given in inputs:
                engine.apply(given, Results())
            self.receipts.add(receipt)
            self._count(inputs, len(entry.content))
            end = max(end, entry.end)
        self._journal_file.resume(token, end)
        for state in engine.monitors.values():
            state.replays_other_model = False
            join_aliases(state, results)
        engine.refresh()
        return results

    def _load(self, state: MonitorState, results: Results) -> None:
        if stored := self._writer.pages(state.name).load():
            restore_all(state, *stored, results)

    def carry_over(self, old: Engine, new: Engine) -> tuple[Results, bool]:
        """`restore` from the memory of an engine that `fold` has just saved. If it raises, `old` is whole.

        Also return whether a snapshot must come before any input, since a replay would not do the same.
        """
        results, settings = (
            Results(),
            [(each, each.spec, each.most_devices) for each in old.monitors.values()],
        )
        try:
            for name, state in new.monitors.items():
                if name in old.monitors:
                    reconfigure(old.monitors[name], state.spec, state.most_devices, results)
                    new.monitors[name] = old.monitors[name]
                else:
                    self._load(state, results)
            joined = [join_aliases(state, results) for state in new.monitors.values()]
            new.refresh()
        except Exception:
            for state, spec, most_devices in settings:
                state.reset(spec, most_devices)
            try:
                self.restore(old)
            except Exception as error:  # the agent must not go on without its devices
                raise RuntimeError(f"cannot read the state again after a failed reload: {error}") from error
            raise
        return results, any(joined)

    def commit(self, commit: Commit) -> None:
        entry = journal.encode(commit.inputs, commit.receipt) if commit.inputs else b""
        others = commit.alerts, commit.reports, commit.messages, commit.delivered, commit.meta, commit.log
        number, is_small = self._journal_entries + 1, _readings_in(commit.inputs) < _QUIET_READINGS
        if any(others) or (entry and not self._journal_file.append(number, entry, is_small)):
            with self._writing(), database.transaction(self._connection):
                if entry:
                    journal_file.insert(self._connection, number, entry)
                waiting = self._write_tables(commit)
            self.outbox.size = waiting
        if entry:
            self._count(commit.inputs, len(entry))
        self.receipts.add(commit.receipt)

    def _write_tables(self, commit: Commit) -> int:
        """Return the size that the outbox then has."""
        if commit.reports:
            self.track_record.write(commit.reports, self.lives.most_finished)
        self.device_log.write(commit.log, commit.reports)
        self.outbox.write_alerts(commit.alerts)
        for key, value in commit.meta.items():
            if value is None:
                self._connection.execute("DELETE FROM meta WHERE key = ?", (key,))
            else:
                self._connection.execute("REPLACE INTO meta VALUES (?, ?)", (key, value))
        if commit.messages or commit.delivered:
            return self.outbox.write(commit.messages, commit.delivered)
        return int(self.outbox.size)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error:
            self._journal_file.suspend()
            raise

    def snapshot_is_due(self, engine: Engine) -> bool:
        # With many devices a snapshot is costly, so it waits until each message's share of it is small.
        devices = sum(state.device_count for state in engine.monitors.values())
        room = max(1.0, devices * _JOURNAL_BYTES_A_DEVICE / _JOURNAL_BYTES)
        return self._journal_bytes > room * _JOURNAL_BYTES or self._journal_entries > room * _JOURNAL_ENTRIES

    @property
    def is_saving(self) -> bool:
        """Whether a snapshot has begun and is not yet in force."""
        return self._writer.is_writing

    @property
    def has_steps_left(self) -> bool:
        return self._writer.is_writing or self._writer.has_to_tidy

    def begin_snapshot(self, engine: Engine, compacting: bool = True) -> None:
        """Unless one is being written. `compacting` also rewrites the rows that keep an old page alive."""
        if self._journal_entries and not self.is_saving:
            self.lives.compresses = self._journal_readings < _QUIET_READINGS * self._journal_entries
        self._writer.begin(engine, compacting)

    def step(self, engine: Engine, results: Results) -> None:
        """One short transaction of a snapshot. Everything applied must have been committed."""
        if not self.is_saving:
            self._writer.tidy(engine)
            return
        token = secrets.token_bytes(journal_file.TOKEN_BYTES)
        with self._writing():
            self._writer.write(engine, results, lambda: self._empty_journal(engine, token))
        if not self.is_saving:
            self._journal_file.start(token)
            self._journal_bytes = self._journal_entries = self._journal_readings = 0

    def _empty_journal(self, engine: Engine, token: bytes) -> None:
        self._connection.execute("DELETE FROM journal")
        meta = {"receipts": self.receipts.dump(), "progress": json.dumps(self.progress).encode()}
        meta |= {journal_file.TOKEN_KEY: token, **models_of(engine)}
        self._connection.executemany("REPLACE INTO meta VALUES (?, ?)", meta.items())

    def fold(self, engine: Engine, results: Results) -> None:
        """Fold the journal into the pages and the histories, and leave the rest to later steps."""
        self.begin_snapshot(engine, compacting=False)
        while self.is_saving:
            self.step(engine, results)

    def snapshot(self, engine: Engine, results: Results | None = None) -> None:
        """All steps at once."""
        self.begin_snapshot(engine)
        while self.has_steps_left:
            self.step(engine, results or Results())

    def close(self) -> None:
        self._journal_file.close()

    def reclaim(self) -> None:
        """Give the write-ahead log's space back, which may be all that a full disk needs."""
        with contextlib.suppress(sqlite3.Error):
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _readings_in(inputs: list[Input]) -> int:
    return sum(len(given.devices) for given in inputs if isinstance(given, Readings))


def models_of(engine: Engine) -> dict[str, bytes]:
    """The entry of `meta` that says under which models the journal is written."""
    models = {name: state.spec.forecast_digest for name, state in engine.monitors.items()}
    return {"models": json.dumps(models).encode()}


@contextlib.contextmanager
def open_store(folder: Path, most_finished_lives: int) -> Iterator[Store]:
    """The agent's own access, which excludes any other agent's."""
    path = folder / database.FILE_NAME
    with database.lock_folder(folder), database.explained(path):
        is_backup = database.is_backup(path)
        with (
            contextlib.closing(database.open_for_writing(path)) as connection,
            open_manifest(folder) as manifest,
            contextlib.closing(Store(connection, most_finished_lives, manifest, is_backup, path)) as store,
        ):
            yield store


@contextlib.contextmanager
def open_copy(folder: Path, most_finished_lives: int) -> Iterator[Store]:
    """A temporary copy of the state, for reading beside a running agent."""
    path = folder / database.FILE_NAME
    # An empty name makes a private temporary file, which SQLite removes.
    with database.explained(path), contextlib.closing(sqlite3.connect("", isolation_level=None)) as copy:
        with contextlib.closing(database.open_for_reading(path)) as original:
            database.copy_whole(original, path, copy)
        database.check_whole(copy, path)
        database.migrate(copy, path)
        with open_manifest(None) as manifest:
            yield Store(copy, most_finished_lives, manifest)
