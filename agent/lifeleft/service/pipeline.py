"""The decoder, the engine, the store and the outputs, kept in step with each other."""

import json
import logging
import secrets
import threading
import time
from collections.abc import Iterable, Mapping, Reversible
from typing import TYPE_CHECKING

from lifeleft.config.schema import Config
from lifeleft.engine.aliases import under_asset_names
from lifeleft.engine.announcements import announcements, keep_firing
from lifeleft.engine.engine import Engine
from lifeleft.engine.inherited import inherit_alerts, release_alerts
from lifeleft.engine.inputs import ClockJump, Input, Rebuild
from lifeleft.engine.results import Alert, Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.monitors import decoder_for
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs import acknowledgements
from lifeleft.outputs.acknowledgements import Acknowledgement, AlertRecords
from lifeleft.outputs.mqtt.output import MqttOutput
from lifeleft.outputs.notices import Notice, corrections, estimate_keys, notice_of
from lifeleft.outputs.notify.output import NotifyOutput, open_endpoints
from lifeleft.outputs.output import Output
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.rejections import Rejection
from lifeleft.service.attention import acknowledge, log_results
from lifeleft.service.clock import Clock
from lifeleft.service.inbox import Inbox
from lifeleft.service.recovery import recover
from lifeleft.sources import kept
from lifeleft.sources.decoder import Decoder
from lifeleft.sources.scanning.scanner import Scanner
from lifeleft.store.learning import LearningState, model_name, with_learnt
from lifeleft.store.outbox import AlertChange, OutboxMessage
from lifeleft.store.store import Commit, Store, models_of

if TYPE_CHECKING:
    from lifeleft.sources.waveforms.latest import Latest

log = logging.getLogger(__name__)


class StalledError(InputError):
    """A commit cannot be made now. All of it is still pending."""


class Pipeline:
    """What is applied waits in `pending` until `commit`. Other threads read under `lock`."""

    engine: Engine
    scans = True

    def __init__(
        self, store: Store, config: Config, specs: list[MonitorSpec], statistics: AgentStatistics
    ) -> None:
        self.store, self.lock, self._statistics = store, threading.RLock(), statistics
        self.pending, self._results = Commit(), Results()
        self._rejections: list[Rejection] = []
        self.mqtt = MqttOutput(store, statistics)
        self.alert_records = AlertRecords(store.meta_under(acknowledgements.PREFIX))
        self._acknowledgements: list[Acknowledgement] = []
        self.notify = NotifyOutput(store, self.alert_records, statistics, lambda: self.engine)
        self.outputs: list[Output] = [self.mqtt, self.notify]
        self._snapshot_first = self._manifest_is_stale = False
        self._configure(config, specs, decoder_for(config, specs))
        if loss := store.loss():
            log.error("%s", loss)
            statistics.state_lost = loss
            self._announce(recover(self.engine, store.manifest))
        self._clock = Clock(store.meta("clock"), self.engine.latest_arrival())
        self.now()
        self.pending.meta["clock"] = self._clock.dump()
        # The broker's session belongs with this state, so its name is kept here.
        self.own_client_id = store.client_id() or f"lifeleft-{secrets.token_hex(4)}"
        self.pending.meta["client_id"] = self.own_client_id.encode()

    def new_engine(self, config: Config, specs: list[MonitorSpec]) -> tuple[Engine, dict[str, LearningState]]:
        """Without devices, and with what each monitor has learnt. Another thread may call it, to compile."""
        with self.lock:
            learning = {spec.config.name: self.store.learning.read(spec) for spec in specs}
        specs = [with_learnt(spec, learning[spec.config.name]) for spec in specs]
        engine = Engine(specs, config.limits.devices, self.store.lives)
        engine.warm_up()
        return engine, learning

    def _configure(
        self, config: Config, specs: list[MonitorSpec], decoder: Decoder, old: Engine | None = None
    ) -> None:
        """The devices come from `old`, or else from the store."""
        engine, learning = self.new_engine(config, specs)
        self.notify.next_endpoints = open_endpoints(config)
        topics = Topics(config.mqtt.prefix, config.mqtt.discovery_prefix, engine.monitors)
        scanner = (
            Scanner(decoder, engine.fields, topics.roots) if self.scans and decoder.can_be_scanned else None
        )
        with self.lock:
            decoder.recall(self.store.meta("decoder") or b"", self.store.meta_under(kept.PREFIX))
            if old:
                restored, must_save = self.store.carry_over(old, engine)
            else:
                restored, must_save = self.store.restore(engine), True
            self.store.lives.most_finished = config.limits.finished_lives
            self.pending.reports += restored.reports
            self.assets = specs[0].assets
            for state in engine.monitors.values():
                must_save |= not state.spec.is_learnt and release_alerts(state)
            self.config, self.engine, self.decoder = config, engine, decoder
            self.learning = {
                spec.config.name: learning[spec.config.name] for spec in specs if spec.config.learn
            }
            self.topics, self._scanner = topics, scanner
            for output in self.outputs:
                output.configure(config)
            firing = self.store.outbox.firing()
            for (monitor, device, name), payload in firing.items():
                if monitor in engine.monitors:
                    keep_firing(engine.monitors[monitor], device, name, json.loads(payload)["id"])
            self._announce(corrections(firing, engine, time.time()))
            self._announce(notice_of(change, engine) for change in restored.changes)
        # A start migrates the pages as a reload does, before it replays the journal. Whatever it does after
        # the replay must be in the pages before the next input.
        self._snapshot_first |= must_save
        if old and not self._snapshot_first:
            self.pending.meta |= models_of(engine)
            self.store.begin_snapshot(engine)
        self._manifest_is_stale |= not old or old.monitors.keys() != engine.monitors.keys()

    def reconfigure(self, config: Config, specs: list[MonitorSpec]) -> None:
        """The same as a restart, without the pause. If it raises, the old config is still in force."""
        decoder = decoder_for(config, specs)
        if decoder.waveforms and self.decoder.waveforms:
            decoder.waveforms.latest = self.decoder.waveforms.latest
        with self.lock:
            self.commit()
            self.store.fold(self.engine, self._results)
        self._configure(config, specs, decoder, self.engine)

    def log_learning(self) -> None:
        """Which learnt models are in force, and which the config has set aside."""
        for name, state in self.engine.monitors.items():
            with self.lock:
                learnt = self.store.learning.read(state.spec).in_force
                has_other = self.store.learning.has_other_model(state.spec)
            if learnt:
                use = "uses" if state.spec.is_learnt else "has learn off, so it does not use"
                log.info('monitor "%s" %s %s', name, use, model_name(state.spec, learnt))
            elif has_other and state.spec.config.learn:
                log.info('monitor "%s" was edited, so it does not use the model that it learnt before', name)

    def note_learning(self, monitor: str, learning: LearningState) -> None:
        """Store a decision, and put its model into force as a reload would. It may be repeated."""
        state, decision = self.engine.monitors[monitor], learning.decisions[-1]
        with self.lock:
            if decision.action != "kept":
                self.commit()
                (inherit_alerts if decision.action == "adopted" else release_alerts)(state)
                self.store.fold(self.engine, self._results)
            self.store.learning.write(state.spec, learning)
        if decision.action == "kept":
            self.learning = self.learning | {monitor: learning}
        else:
            self.reconfigure(self.config, [each.spec for each in self.engine.monitors.values()])
        log.info('monitor "%s": %s', monitor, decision.summary)

    def latest_waveform(self, device: str) -> "Latest | None":
        return self.decoder.waveforms.latest.of(device) if self.decoder.waveforms else None

    @property
    def monitors_with_events(self) -> list[str]:
        """The monitors whose event topics are read."""
        return list(self.engine.monitors) if self.config.mqtt.events else []

    def devices(self) -> Mapping[str, Reversible[str]]:
        """Those of each monitor, in the order of their arrival."""
        return {name: state.known_devices() for name, state in self.engine.monitors.items()}

    def now(self) -> float:
        """The time. If the clock was set, the engine hears of that first."""
        now, jump = self._clock.read()
        if jump:
            log.warning("the clock was set by %+.0f s; no device ages by that", jump)
            self.apply(ClockJump(jump))
            self.pending.meta["clock"] = self._clock.dump()
        return now

    def apply(self, given: Input) -> None:
        with self.lock:
            if (kept := self.engine.apply(given, self._results)) is not None:
                self.pending.inputs.append(kept)

    def rebuild(self, seconds: float = 0.0) -> bool:
        """Work off waiting rebuilds: one portion, or as many as fit in `seconds`. True if more may be due."""
        deadline = time.monotonic() + seconds
        while self.engine.may_need_rebuild:
            before = len(self.pending.inputs)
            self.apply(Rebuild(self.now()))
            if len(self.pending.inputs) == before:
                break
            if time.monotonic() >= deadline:
                return True
        return False

    def take(self, inbox: Inbox) -> None:
        """Apply a batch of messages."""
        aliases = self.assets.aliases
        for given in inbox.inputs(
            self.decoder,
            self._scanner,
            self.engine,
            self.topics,
            self.monitors_with_events,
            self.store.receipts,
        ):
            if isinstance(given, Acknowledgement):
                self._acknowledgements.append(given._replace(device=aliases.get(given.device, given.device)))
            else:
                self.apply(under_asset_names(given, aliases))
        self._rejections += inbox.decoded.rejections
        self.pending.receipt = inbox.receipt()
        if self.decoder.memory_changed:
            self.pending.meta["decoder"] = self.decoder.memory()

    def commit(self) -> Commit:
        """Make all that is pending durable, and return it. After sqlite3.Error it is all still pending."""
        with self.lock:
            self.engine.refresh()
            results, commit = self._results, self.pending
            self._rejections += self.decoder.given_up(time.time())
            commit.meta |= self.decoder.kept.changes()
            for output in self.outputs:
                output.prepare(commit)
            log_results(results, self.alert_records, commit)
            self._announce(notice_of(change, self.engine) for change in results.changes)
            if self._acknowledgements:
                given, self._acknowledgements = self._acknowledgements, []
                self._rejections += acknowledge(given, self.engine, self.store, self.alert_records, commit)
            commit.meta |= self.alert_records.changes()
            commit.inputs.extend(announcements(results))
            commit.reports.extend(results.reports)
            log_changes(results)
            results.reports.clear()
            results.changes.clear()
            results.events.clear()
            began = time.perf_counter()
            self.store.commit(commit)
            if commit.inputs:
                self._statistics.commit_seconds.observe(time.perf_counter() - began)
            self._update_manifest(commit)
            self._statistics.count(results, self._rejections)
            self._statistics.outbox = self.store.outbox.size - self.notify.waiting
            self.pending, self._results, self._rejections = Commit(), Results(), []
        if commit.inputs or commit.messages:
            for output in self.outputs:
                output.wake(new_messages=bool(commit.messages))
        return commit

    def _update_manifest(self, commit: Commit) -> None:
        manifest = self.store.manifest
        if self._manifest_is_stale:
            entries = dict.fromkeys(estimate_keys(self.engine), b"")
            entries.update(self.store.outbox.firing().items())
            manifest.replace(entries)
            self._manifest_is_stale = False
        elif commit.alerts:
            latest = {alert.key: alert for alert in commit.alerts}.values()
            manifest.add({alert.key: alert.payload for alert in latest if alert.firing})
            manifest.remove(alert.key for alert in latest if not alert.firing)
        manifest.note_commit(
            self.own_client_id, self.store.progress, all_delivered=not self.store.outbox.size
        )

    def _announce(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if isinstance(notice, AlertChange):
                self.pending.alerts.append(notice)
            else:
                self.store.manifest.remove([(notice.monitor, notice.device)])
            for output in self.outputs:
                self.pending.messages += (OutboxMessage(output.name, *each) for each in output.render(notice))

    def snapshot(self, force: bool = False, until: float = 0.0) -> None:
        """Right after `commit`. Unless forced, it makes one step, or steps `until` a monotonic time."""
        store = self.store
        if force or self._snapshot_first:
            with self.lock:
                store.snapshot(self.engine, self._results)
            self._snapshot_first = False
            return
        if not store.has_steps_left and store.snapshot_is_due(self.engine):
            with self.lock:
                store.begin_snapshot(self.engine)
        while store.has_steps_left:
            began = time.monotonic()
            with self.lock:
                store.step(self.engine, self._results)
            if 2 * time.monotonic() - began > until:  # another such step would end too late
                return


def log_changes(results: Results) -> None:
    for event in results.events:
        log.info('event for %r of monitor "%s": %s', event.device, event.monitor, event.kind)
    for alert in results.changes:
        if isinstance(alert, Alert):
            log.info("alert %s %s: %s", alert.name, "firing" if alert.firing else "resolved", alert.summary)
