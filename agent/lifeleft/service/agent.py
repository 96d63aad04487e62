"""The main loop: receive, apply, commit, and only then acknowledge and publish."""

import logging
import sqlite3
import time
from collections.abc import Callable

from lifeleft.config.schema import Config
from lifeleft.engine.inputs import Tick
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.mqtt.pacing import Pacing
from lifeleft.mqtt.packets import Message
from lifeleft.mqtt.session import RECEIVE_MAXIMUM, Session
from lifeleft.outputs.mqtt import messages as letters
from lifeleft.outputs.mqtt.estimates import republish
from lifeleft.outputs.mqtt.output import Sender
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.inbox import Inbox
from lifeleft.service.logs import set_up_logs
from lifeleft.service.pipeline import StalledError, State
from lifeleft.service.signals import Signals
from lifeleft.service.systemd import Notifier
from lifeleft.store.database import DamagedError

log = logging.getLogger(__name__)

_WAKE_SECONDS = 1.0
_TICK_SECONDS = 2.0
_FAREWELL_SECONDS = 3.0
_PUZZLED_AFTER_SECONDS = 30.0


class Agent:
    def __init__(
        self, state: State, statistics: AgentStatistics, signals: Signals, notifier: Notifier
    ) -> None:
        self._state, self._statistics, self._signals, self._notifier = state, statistics, signals, notifier
        self._link = self._make_link(state.config)
        self._adopt_link()
        self._pacing = Pacing()
        self._unacknowledged: list[int] = []
        self._stall: str | None = None  # why commits fail
        self._next_tick = 0.0
        self._puzzled = False

    def _make_link(self, config: Config) -> Session:
        return Session(config.mqtt, config.mqtt.client_id or self._state.own_client_id)

    def _adopt_link(self) -> None:
        self._sender: Sender | None = None
        self._statistics.broker, self._statistics.client_id = self._link.settings.url, self._link.client_id
        self._subscribe()

    def _subscribe(self) -> None:
        wanted, former = self._state.subscriptions, self._state.former_subscriptions()
        self._link.follow(wanted, former)
        self._statistics.subscriptions = wanted
        self._state.note_subscriptions(wanted + former)

    def run(self, reread: Callable[[], tuple[Config, list[MonitorSpec]]]) -> None:
        """Until told to stop. `reread` gives the config anew, on SIGHUP."""
        self._settle()
        while not self._signals.stop:
            if self._signals.reload and not self._stall:
                self._signals.reload = False
                self._reload(reread)
            self._step()
        self._notifier.send("STOPPING=1")
        self._leave()

    def _step(self, leaving: bool = False) -> None:
        link = self._link
        link.maintain(may_connect=not leaving and not self._stall)
        sleep = min(_WAKE_SECONDS, self._notifier.feed_every)
        if self._sender and link.connected and not self._stall:
            sleep = min(sleep, max(self._sender.estimates.next_round - time.monotonic(), 0.0))
        # While commits fail nothing more is read, so the backlog stays with the broker.
        if link.wait(0.05 if leaving else sleep, self._signals.alarm, reading=not self._stall):
            self._take_batch()
        else:
            self._settle()
        if not self._stall:
            self._tick()
            self._publish(hurry=leaving)
        self._report()

    def _gather(self) -> tuple[list[Message], float]:
        """A batch, and the seconds over which it came."""
        link, pacing, began = self._link, self._pacing, time.monotonic()
        messages: list[Message] = []
        full = link.receive(messages)
        while messages and not full and len(messages) < min(pacing.window, RECEIVE_MAXIMUM):
            pause = pacing.deadline - time.monotonic()
            if pause <= 0 or self._signals.stop:
                break
            link.wait(pause, self._signals.alarm, reading=pacing.stays_awake(time.monotonic() - began))
            full = link.receive(messages)
        self._statistics.full_batches += full
        return messages, time.monotonic() - began

    def _take_batch(self) -> None:
        messages, seconds = self._gather()
        if not messages:
            self._settle()
            return
        began = time.monotonic()
        with self._state.lock:
            now = self._state.now()
            inbox = Inbox(messages, now - seconds, now)
            self._state.take(inbox)
            self._unacknowledged = [message[2] for message in messages if message[2]]
            self._pacing.note_batch(len(messages), len(self._unacknowledged), seconds, began)
            self._statistics.messages += len(messages)
            self._statistics.lag = inbox.lag
            self._settle()
        for topic, payload in inbox.decoded.requests if self._link.connected else ():
            self._link.publish(topic, payload, retain=False)
        self._statistics.batch_seconds.observe(time.monotonic() - began)

    def _settle(self) -> None:
        """Commit what is pending, then acknowledge it."""
        state = self._state
        if self._sender:
            state.pending.delivered += self._sender.collect()
        try:
            commit = state.commit()
            self._link.acknowledge(self._unacknowledged)
            self._unacknowledged = []
            if self._sender and (commit.inputs or commit.letters):
                self._sender.wake(letters=bool(commit.letters))
            state.snapshot()
        except StalledError as error:
            self._note_stall(str(error))
        except sqlite3.Error as error:
            self._note_stall(f"cannot write the state in {state.config.state.dir}: {error}")
            with state.lock:
                state.store.reclaim()
        else:
            if self._stall:
                log.info("the state can be written again")
            self._stall = None

    def _note_stall(self, cause: str) -> None:
        self._statistics.commit_failures += 1
        problem = f"{cause}; nothing is acknowledged until that is mended"
        if problem != self._stall:
            log.error("%s", problem)
        self._stall = problem

    def _tick(self) -> None:
        steady = time.monotonic()
        if steady < self._next_tick or self._link.problem:
            return
        self._next_tick = steady + _TICK_SECONDS
        now, listened = self._state.now(), steady - self._link.listening_since
        self._state.apply(Tick(now, now - listened))
        if self._state.pending.inputs:
            self._settle()
        if listened > _PUZZLED_AFTER_SECONDS and not self._puzzled:
            self._puzzled = True
            if diagnosis := self._statistics.diagnosis():
                log.warning("%s", diagnosis)

    def _publish(self, hurry: bool) -> None:
        link, state = self._link, self._state
        if not link.connected:
            self._sender = None
            return
        with state.lock:
            if self._sender is None or self._sender.connection != link.connections:
                self._sender = Sender(link, state.store.outbox, state.config)
                self._statistics.connections += 1
                republish(state.engine)
                if not link.session_kept:
                    state.pending.letters += letters.reminders(state.store.outbox.firing(), state.topics)
                self._settle()
            if not self._stall:
                self._sender.send_letters()
                self._statistics.estimates += self._sender.send_estimates(state.engine, hurry)

    def _report(self) -> None:
        statistics, link = self._statistics, self._link
        if statistics.problem and not link.problem:
            self._state.note_subscriptions(link.subscriptions)
        statistics.heartbeat, statistics.connected = time.monotonic(), link.connected
        statistics.problem = self._stall or link.problem
        self._notifier.alive(statistics.problem or f"reading from {link.settings.url}")

    def _reload(self, reread: Callable[[], tuple[Config, list[MonitorSpec]]]) -> None:
        self._notifier.reloading()
        self._settle()
        old = self._state.config
        try:
            config, specs = reread()
            if (config.state, config.http) != (old.state, old.http):
                raise InputError("[state] and [http] change only with a restart")
            link = self._make_link(config)
            self._state.reconfigure(config, specs)
        except (InputError, sqlite3.Error, DamagedError) as error:
            self._statistics.reload_refused = str(error)
            log.error("the new config was refused, and the old one stays in force: %s", error)
        else:
            self._statistics.reload_refused = None
            set_up_logs(config.log)
            self._take_over(link)
            log.info("reloaded the config and its models")
        self._notifier.send("READY=1")

    def _take_over(self, link: Session) -> None:
        """Reconnect only if the broker's settings changed; new certificates wait for the next connection."""
        if link.settings == self._link.settings:
            self._link.credentials = link.credentials
            self._subscribe()
            if self._sender:
                self._sender.estimates.configure(self._state.config)
                self._sender.wake(letters=True)
        else:
            self._link.close()
            self._link = link
            self._adopt_link()
        self._settle()

    def _leave(self) -> None:
        """Send what is waiting, say goodbye, and fold the journal so that the next start is quick."""
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while self._link.connected and not self._stall and time.monotonic() < deadline:
            self._step(leaving=True)
            if self._sender and self._sender.confirmed and self._sender.estimates.next_round == float("inf"):
                break
        self._link.close()
        self._settle()
        if self._stall:
            raise InputError(f"{self._stall}; the broker still holds what was not acknowledged")
        self._state.snapshot(force=True)
        log.info("stopped")
