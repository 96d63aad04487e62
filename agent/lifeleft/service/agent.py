"""The main loop: receive, apply, commit, and only then acknowledge and publish."""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait

from lifeleft.background import in_background
from lifeleft.config.schema import Config
from lifeleft.engine.inputs import Tick
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.mqtt.delivery import CHECKING
from lifeleft.mqtt.messages import Messages
from lifeleft.mqtt.pacing import Pacing
from lifeleft.mqtt.session import RECEIVE_MAXIMUM, STARTING
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.backfill import Backfills
from lifeleft.service.brokers import Brokers
from lifeleft.service.inbox import Inbox
from lifeleft.service.learner import Learner
from lifeleft.service.logs import set_up_logs
from lifeleft.service.memory import release_free_memory
from lifeleft.service.pipeline import Pipeline, StalledError
from lifeleft.service.signals import Signals
from lifeleft.service.systemd import Notifier
from lifeleft.store.database import DamagedError
from lifeleft_filters.core.errors import ModelError

log = logging.getLogger(__name__)

_WAKE_SECONDS = 1.0
_TICK_SECONDS = 2.0
_FIRST_REBUILD_SECONDS = 0.5  # enough for a small plant never to be seen half rebuilt
_SMALL_PLANT = 5_000  # devices
_RELOAD_POLL_SECONDS = 0.05
_SHUTDOWN_SECONDS = 3.0
_DIAGNOSE_AFTER_SECONDS = 30.0


class Agent:
    def __init__(
        self, pipeline: Pipeline, statistics: AgentStatistics, signals: Signals, notifier: Notifier
    ) -> None:
        self._pipeline, self._statistics, self._signals, self._notifier = (
            pipeline,
            statistics,
            signals,
            notifier,
        )
        self._use_brokers(Brokers(pipeline, pipeline.config))
        self._pacing, self._backfills = Pacing(), Backfills(pipeline, statistics)
        self._learner = Learner(pipeline, statistics)
        self._unacknowledged: list[int] = []
        self._stall: str | None = None  # why commits fail
        self._next_tick = 0.0
        self._diagnosed = self._rebuilding = False

    def _use_brokers(self, brokers: Brokers) -> None:
        self._brokers, self._session = brokers, brokers.input
        self._earlier_connections = self._statistics.connections
        self._statistics.broker, self._statistics.client_id = brokers.input.settings.url, brokers.client_id
        self._statistics.output_broker = brokers.output.settings.url
        brokers.start()

    def run(self, reread: Callable[[], tuple[Config, list[MonitorSpec]]]) -> None:
        """Until told to stop. `reread` gives the config anew, on SIGHUP."""
        self._commit()
        self._begin_rebuilds()
        try:
            while not self._signals.stop:
                if self._signals.reload and not self._stall:
                    self._signals.reload = False
                    self._reload(reread)
                self._step()
                self._learn()
        finally:
            self._learner.stop()
        self._notifier.send("STOPPING=1")
        self._shut_down()

    def _step(self, stopping: bool = False, sleep: float = _WAKE_SECONDS) -> None:
        session, brokers = self._session, self._brokers
        brokers.maintain(may_connect=not stopping and not self._stall)
        sleep = min(sleep, self._notifier.feed_every)
        if not self._stall:
            due = min(output.due for output in self._pipeline.outputs)
            is_busy = self._rebuilding or self._pipeline.store.has_steps_left
            sleep = 0.0 if is_busy else min(sleep, max(due - time.monotonic(), 0.0))
        # While commits fail nothing more is read, so the backlog stays with the broker.
        if session.wait(0.05 if stopping else sleep, self._signals.wakeup, not self._stall, brokers.second):
            self._take_batch()
        else:
            self._commit()
        if not self._stall:
            self._tick()
            self._rebuild()
            self._pipeline.mqtt.online = not session.problem or session.problem in STARTING
            with self._pipeline.lock:
                for output in self._pipeline.outputs:
                    output.deliver(self._pipeline.engine, flush=stopping)
        self._report()

    def _gather(self) -> tuple[Messages, float]:
        """A batch, and the seconds over which it came."""
        session, pacing, began = self._session, self._pacing, time.monotonic()
        messages = Messages()
        full = session.receive(messages)
        while messages and not full and len(messages) < min(pacing.window, RECEIVE_MAXIMUM):
            pause = pacing.deadline - time.monotonic()
            if pause <= 0 or self._signals.stop or self._pipeline.mqtt.awaits_suback:
                break
            session.wait(pause, self._signals.wakeup, reading=pacing.stays_awake(time.monotonic() - began))
            full = session.receive(messages)
        if self._brokers.second:
            self._brokers.receive_second(messages)
        self._statistics.full_batches += full
        return messages, time.monotonic() - began

    def _take_batch(self) -> None:
        messages, seconds = self._gather()
        if not messages:
            self._commit()
            return
        began = time.monotonic()
        with self._pipeline.lock:
            now = self._pipeline.now()
            inbox = Inbox(messages, now - seconds, now)
            self._pipeline.take(inbox)
            self._unacknowledged = messages.packet_ids()
            if inbox.has_repeats:  # the broker may give an id to a new message once it is acknowledged
                self._unacknowledged = list(dict.fromkeys(self._unacknowledged))
            self._pacing.note_batch(len(messages), len(self._unacknowledged), seconds, began)
            self._statistics.messages += len(messages)
            if inbox.lag is not None:
                self._statistics.lag = inbox.lag
            self._commit()
        for topic, payload in inbox.decoded.requests if self._session.connected else ():
            self._session.publish(topic, payload, retain=False)
        self._statistics.batch_seconds.observe(time.monotonic() - began)

    def _commit(self) -> None:
        """Commit what is pending, then acknowledge it."""
        with self._writing():
            self._pipeline.commit()
            self._brokers.acknowledge(self._unacknowledged)
            self._unacknowledged = []
            self._pipeline.snapshot(until=self._pacing.deadline)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """If the state cannot be written, the agent stalls until it can."""
        pipeline = self._pipeline
        try:
            yield
        except StalledError as error:
            self._note_stall(str(error))
        except sqlite3.Error as error:
            self._note_stall(f"cannot write the state in {pipeline.config.state.dir}: {error}")
            with pipeline.lock:
                pipeline.store.reclaim()
        else:
            if self._stall:
                log.info("the state can be written again")
            self._stall = None

    def _rebuild(self, seconds: float = 0.0) -> None:
        """A portion of a backfill or of the rebuilds, between two batches so that no device is held up."""
        if not self._stall:
            with self._writing():
                self._rebuilding = self._backfills.advance(seconds)
        if self._pipeline.pending.inputs and not self._stall:
            self._commit()

    def _begin_rebuilds(self) -> None:
        """After a start or a change of the config. A large plant would gain nothing by waiting."""
        devices = sum(state.device_count for state in self._pipeline.engine.monitors.values())
        self._rebuild(_FIRST_REBUILD_SECONDS * (devices <= _SMALL_PLANT))

    def _learn(self) -> None:
        if self._stall or self._backfills.part_way:
            return
        engine = self._pipeline.engine
        with self._writing():
            self._learner.advance()
        if self._pipeline.engine is not engine:
            self._commit()
            self._begin_rebuilds()

    def _note_stall(self, cause: str) -> None:
        self._statistics.commit_failures += 1
        problem = f"{cause}; nothing is acknowledged until that is fixed"
        if problem != self._stall:
            log.error("%s", problem)
        self._stall = problem

    def _tick(self) -> None:
        steady = time.monotonic()
        # Part of the way through a backfill, a device would seem to have been silent for months.
        if steady < self._next_tick or self._session.problem or self._backfills.part_way:
            return
        self._next_tick = steady + _TICK_SECONDS
        release_free_memory()
        now, listened = self._pipeline.now(), steady - self._session.listening_since
        self._pipeline.apply(Tick(now, now - listened))
        if self._pipeline.pending.inputs:
            self._commit()
        if listened > _DIAGNOSE_AFTER_SECONDS and not self._diagnosed:
            self._diagnosed = True
            if diagnosis := self._statistics.diagnosis():
                log.warning("%s", diagnosis)

    def _report(self) -> None:
        statistics, sessions, output = self._statistics, self._brokers.sessions, self._pipeline.mqtt
        statistics.heartbeat = time.monotonic()
        statistics.connected = all(session.connected for session in sessions)
        statistics.connections = self._earlier_connections + sum(each.connections for each in sessions)
        statistics.subscriptions = [
            topic for session in sessions for group in session.subscriptions.wanted[:2] for topic in group
        ]
        statistics.broker_warnings = [
            warning for session in sessions for group in session.warnings.values() for warning in group
        ]
        statistics.delivery = output.delivery
        # A refusal comes first, since it may be why the connection is lost.
        refusal = None if output.problem == CHECKING else output.problem
        problems = filter(None, (refusal, *(session.problem for session in sessions)))
        statistics.problem = self._stall or "; ".join(dict.fromkeys(problems)) or output.problem
        with self._pipeline.lock:
            self._pipeline.notify.watch(statistics.problem)
        self._notifier.alive(statistics.problem or f"reading from {self._session.settings.url}")

    def _reload(self, reread: Callable[[], tuple[Config, list[MonitorSpec]]]) -> None:
        self._notifier.reloading()
        pipeline = self._pipeline
        reading = in_background(lambda: self._read_config(reread), "reload")
        wait([reading], 2 * _RELOAD_POLL_SECONDS)  # usually enough, and then no reading comes between
        self._carry_on(lambda: not reading.done())
        if self._signals.stop:
            return
        try:
            config, specs = reading.result()
            brokers = Brokers(pipeline, config)
            with pipeline.lock:
                pipeline.store.begin_snapshot(pipeline.engine, compacting=False)
            self._commit()
            self._carry_on(lambda: pipeline.store.is_saving and not self._stall)
            pipeline.reconfigure(config, specs)
        except (InputError, ModelError, sqlite3.Error, DamagedError) as error:
            self._statistics.reload_refused = str(error)
            log.error("the new config was refused, and the old one stays in force: %s", error)
        else:
            self._statistics.reload_refused = None
            set_up_logs(config.log)
            self._take_over(brokers)
            self._begin_rebuilds()
            self._pipeline.log_learning()
            log.info("reloaded the config and its models")
        self._notifier.send("READY=1")

    def _read_config(
        self, reread: Callable[[], tuple[Config, list[MonitorSpec]]]
    ) -> tuple[Config, list[MonitorSpec]]:
        """In another thread, since a long asset list or a kind that is not yet compiled takes seconds."""
        old, (config, specs) = self._pipeline.config, reread()
        if (config.state, config.http) != (old.state, old.http):
            raise InputError("[state] and [http] change only with a restart")
        self._pipeline.new_engine(config, specs)
        release_free_memory()
        return config, specs

    def _carry_on(self, waiting: Callable[[], bool]) -> None:
        """Under the old config."""
        while waiting() and not self._signals.stop:
            self._step(sleep=_RELOAD_POLL_SECONDS)

    def _take_over(self, brokers: Brokers) -> None:
        """Reconnect only if the brokers' settings changed; new certificates wait for the next connection."""
        if brokers.is_like(self._brokers):
            for old, new in zip(self._brokers.sessions, brokers.sessions, strict=True):
                old.credentials = new.credentials
            self._brokers.subscribe()
        else:
            self._brokers.close()
            self._use_brokers(brokers)
        self._commit()

    def _shut_down(self) -> None:
        """Send what is waiting, disconnect, and fold the journal so that the next start is quick."""
        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        while self._brokers.output.connected and not self._stall and time.monotonic() < deadline:
            self._step(stopping=True)
            if not any(output.busy for output in self._pipeline.outputs):
                break
        self._brokers.close()
        self._commit()
        if self._stall:
            raise InputError(f"{self._stall}; the broker still holds what was not acknowledged")
        self._pipeline.snapshot(force=True)
        log.info("stopped")
