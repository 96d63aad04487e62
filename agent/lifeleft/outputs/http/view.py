"""What the HTTP threads may see of a running agent. Forecasts are made outside the main loop's lock."""

import json
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.engine.estimates import DeviceSnapshot, estimate
from lifeleft.engine.fleet import (
    alerting,
    by_urgency,
    count_statuses,
    fleet_snapshots,
    last_updates,
    silent,
)
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.rebuild import readings_so_far
from lifeleft.engine.results import Estimate
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.acknowledgements import AlertRecords
from lifeleft.outputs.http.assets import compare
from lifeleft.outputs.http.narrowing import GROUPS, in_state, named, of_group
from lifeleft.outputs.http.staleness import Stale, staleness
from lifeleft.outputs.http.wording import explain_flag, life_left
from lifeleft.outputs.learning import learning_document
from lifeleft.outputs.payloads import estimate_document
from lifeleft.outputs.prometheus.agent_metrics import VERSION, render_agent
from lifeleft.outputs.prometheus.device_metrics import render_devices
from lifeleft.outputs.statistics import REASONS, ROUTINE, AgentStatistics
from lifeleft.outputs.track_record import summarise
from lifeleft.phrases import iso_time
from lifeleft.store.learning import LearningState
from lifeleft.store.outbox import AlertKey
from lifeleft.store.store import Store
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.filter import Settings

if TYPE_CHECKING:
    from lifeleft.sources.waveforms.latest import Latest

_CHUNK = 500


class Entry(NamedTuple):
    """A device in a list."""

    spec: MonitorSpec
    estimate: Estimate
    alerts: list[dict[str, Any]]  # the payloads of those that are firing
    heard: float
    stale: Stale | None


class Detail(NamedTuple):
    """A device in full."""

    entry: Entry
    snapshot: DeviceSnapshot
    points: Floats  # the kept readings of this life, in the columns of engine.history
    waveform: "Latest | None" = None
    log: Sequence[dict[str, Any]] = ()

    @property
    def belief(self) -> Floats:
        return np.asarray(self.snapshot.beliefs[0])

    @property
    def elapsed(self) -> float:
        """The age since the last update of the belief."""
        return float(self.snapshot.elapsed[0])

    @property
    def settings(self) -> Settings:
        return self.snapshot.settings


class _Copy(NamedTuple):
    """Some devices of one monitor, whose forecasts can then be made without the lock."""

    spec: MonitorSpec
    snapshot: DeviceSnapshot
    alerts: list[list[tuple[bytes, dict[str, Any] | None]]]  # each payload, and who has seen it
    silent: Flags
    updated: Floats

    def entries(self) -> Iterator[Entry]:
        for at, each in enumerate(estimate(self.spec, self.snapshot)):
            alerts = [
                json.loads(payload) | ({"acknowledged": seen} if seen else {})
                for payload, seen in self.alerts[at]
            ]
            stale = staleness(each, bool(self.silent[at]), float(self.updated[at]), alerts)
            yield Entry(self.spec, each, alerts, float(self.snapshot.last_seen[at]), stale)


class Running(Protocol):
    """The agent's pipeline, or a cluster's worker. A worker has no store, and so no status page."""

    config: Config
    lock: threading.RLock
    learning: dict[str, LearningState]  # of the monitors that learn
    alert_records: AlertRecords

    @property
    def engine(self) -> Engine: ...

    @property
    def store(self) -> Store | None: ...

    def latest_waveform(self, device: str) -> "Latest | None": ...


class View:
    """`pipeline` is None until the agent has loaded it."""

    def __init__(self, statistics: AgentStatistics) -> None:
        self.statistics = statistics
        self.pipeline: Running | None = None
        self._assets: tuple[object, dict[str, Any]] | None = None
        self._records: dict[str, tuple[tuple[MonitorSpec, int], dict[str, Any]]] = {}

    def _monitors(self) -> list[MonitorState]:
        return list(self.pipeline.engine.monitors.values()) if self.pipeline else []

    def _track_records(self) -> dict[str, dict[str, Any]]:
        """By monitor. Each is summed up again only after a change, and outside the lock."""
        if self.pipeline is None or self.pipeline.store is None:
            return {}
        known, record = self._records, self.pipeline.store.track_record
        with self.pipeline.lock:
            versions = {state.name: (state.spec, record.changes[state.name]) for state in self._monitors()}
            rows = {
                name: record.rows(name)
                for name, version in versions.items()
                if name not in known or known[name][0] != version
            }
        self._records = known = {
            name: (version, summarise(version[0], rows[name])) if name in rows else known[name]
            for name, version in versions.items()
        }
        return {name: summary for name, (_, summary) in known.items()}

    def _learning(self, state: MonitorState) -> dict[str, Any] | None:
        found = self.pipeline.learning.get(state.name) if self.pipeline else None
        return learning_document(state.spec, found, self.statistics) if found else None

    def metrics(self) -> bytes:
        if self.pipeline is None:
            return render_agent(self.statistics, {}, {}, 0)
        with self.pipeline.lock:
            statuses = {state.name: count_statuses(state) for state in self._monitors()}
            alerted = {state.name: int(alerting(state, state.visible()).sum()) for state in self._monitors()}
            adopted = {
                name: each.in_force.time if each.in_force else 0.0
                for name, each in self.pipeline.learning.items()
            }
            shown = fleet_snapshots(self._monitors(), self.pipeline.config.limits.metric_devices)
        unlisted = sum(sum(each.values()) for each in statuses.values()) - sum(
            len(each.devices) for each in shown
        )
        own = render_agent(self.statistics, statuses, alerted, unlisted, self._track_records(), adopted)
        return own + render_devices(shown)

    def estimates(self) -> Iterator[list[Estimate]]:
        """Every device, a few hundred at a time."""
        for state in self._monitors():
            assert self.pipeline is not None
            after = -1
            while True:
                with self.pipeline.lock:
                    rows = state.visible()
                    rows = rows[np.searchsorted(rows, after, side="right") :][:_CHUNK]
                    spec, snapshot = state.spec, state.snapshot(rows)
                if not len(rows):
                    break
                after = rows[-1]
                yield estimate(spec, snapshot)

    def urgent(
        self, most: int, matching: str = "", skip: int = 0, only: str = "", group: str = ""
    ) -> tuple[list[Entry], int]:
        """The most urgent devices, and how many there are.

        Each word of `matching` must be in the name or the monitor's. `only` is one of `GROUPS`, if given.
        """
        if self.pipeline is None:
            return [], 0
        with self.pipeline.lock:
            monitors = self._monitors()
            owners, rows = by_urgency(monitors)
            wanted = np.empty(len(rows), dtype=np.bool_)
            for index, state in enumerate(monitors):
                own = owners == index
                wanted[own] = in_state(state, rows[own], only) & named(state, rows[own], matching)
                if group:
                    wanted[own] &= np.isin(rows[own], of_group(state, rows[own], group))
            owners, rows = owners[wanted][skip : skip + most], rows[wanted][skip : skip + most]
            copies = [self._copy(state, rows[owners == index]) for index, state in enumerate(monitors)]
        entries = [copy.entries() for copy in copies]
        return [next(entries[owner]) for owner in owners], int(wanted.sum())

    def _copy(self, state: MonitorState, rows: Ints) -> _Copy:
        assert self.pipeline is not None and self.pipeline.store is not None  # noqa: PT018
        snapshot, firing = state.snapshot(rows), self.pipeline.store.outbox.firing
        alerts = [
            [(payload, self._seen(key)) for key, payload in firing(state.name, device).items()]
            if alerted
            else []
            for device, alerted in zip(snapshot.devices, alerting(state, rows), strict=True)
        ]
        updated = last_updates(state, rows)
        return _Copy(state.spec, snapshot, alerts, silent(state, rows, time.time()), updated)

    def _seen(self, key: AlertKey) -> dict[str, Any] | None:
        record = self.pipeline.alert_records.get(key) if self.pipeline else None
        return record.document(time.time()) if record else None

    def counts(self, group: str) -> Counter[str]:
        """The devices of one group of the asset list: in each of `GROUPS`, and all under the empty name."""
        counts = Counter[str]()
        for state in self._monitors():
            assert self.pipeline is not None
            with self.pipeline.lock:
                rows = of_group(state, state.visible(), group)
                counts.update({only: int(in_state(state, rows, only).sum()) for only in ("", *GROUPS)})
        return counts

    def assets(self) -> dict[str, Any] | None:
        """None without a list. It is compared again when the number of devices changes, and each minute."""
        if self.pipeline is None or not (monitors := self._monitors())[0].spec.assets.source:
            return None
        with self.pipeline.lock:
            rows = [state.visible() for state in monitors]
            version = monitors[0].spec.assets, sum(map(len, rows)), time.monotonic() // 60
            if self._assets and self._assets[0] == version:
                return self._assets[1]
            heard = [name for state, own in zip(monitors, rows, strict=True) for name in state.names(own)]
        self._assets = version, compare(version[0], heard)
        return self._assets[1]

    def device(self, monitor: str, device: str) -> Detail | None:
        if self.pipeline is None or self.pipeline.store is None:
            return None
        with self.pipeline.lock:
            state = self.pipeline.engine.monitors.get(monitor)
            row = state.row_of(device) if state else None
            if state is None or row is None or row not in state.visible():
                return None
            points = readings_so_far(state, row)
            copy = self._copy(state, np.array([row]))
            waveform, log = (
                self.pipeline.latest_waveform(device),
                self.pipeline.store.device_log.of(monitor, device),
            )
        return Detail(next(copy.entries()), copy.snapshot, points, waveform, log)

    def followers(self, device: str) -> list[Detail]:
        """The device as each of its monitors sees it."""
        return [detail for state in self._monitors() if (detail := self.device(state.name, device))]

    def summary(self) -> dict[str, Any]:
        """The agent's health, its monitors, and why it rejected things."""
        statistics, monitors, records = self.statistics, [], self._track_records()
        if self.pipeline:
            with self.pipeline.lock:
                monitors = [
                    {
                        "name": state.name,
                        "kind": state.spec.model.kind,
                        "signals": state.spec.model.signals,
                        "readings": statistics.accepted[state.name],
                        "devices": count_statuses(state),
                        "alerting_devices": int(alerting(state, state.visible()).sum()),
                        "alerts_firing": int(state.firing(state.visible()).sum()),
                        "track_record": records.get(state.name),
                        "learning": self._learning(state),
                    }
                    for state in self._monitors()
                ]
        examples = sorted(dict(statistics.examples).items(), key=lambda item: -statistics.rejected[item[0]])
        return {
            "version": VERSION,
            "time": iso_time(time.time() // 1),
            "started": iso_time(statistics.started // 1),
            "ready": statistics.problem is None,
            "diagnosis": statistics.diagnosis(),
            "reload_refused": statistics.reload_refused,
            "state_lost": statistics.state_lost,
            "broker": statistics.broker,
            "output_broker": statistics.output_broker,
            "delivery": statistics.delivery,
            "broker_warnings": statistics.broker_warnings,
            "client_id": statistics.client_id,
            "subscriptions": statistics.subscriptions,
            "messages": statistics.messages,
            "monitors": monitors,
            "assets": self.assets(),
            "notifications": [each._asdict() for each in statistics.endpoints],
            "refusals": [
                {
                    "reason": reason,
                    "meaning": REASONS.get(reason, ""),
                    "routine": reason in ROUTINE,
                    "count": statistics.rejected[reason],
                    "example": example._asdict() | {"time": iso_time(example.time // 1)},
                }
                for reason, example in examples
            ],
        }

    def status(self, most: int, matching: str = "") -> dict[str, Any]:
        """The summary, with the most urgent devices."""
        entries, total = self.urgent(most, matching)
        devices = [
            estimate_document(entry.estimate)
            | {
                "life_left": life_left(entry.spec, entry.estimate),
                "last_seen": iso_time(entry.heard // 1),
                "alerts": entry.alerts,
                "stale": entry.stale
                and {"reason": entry.stale.reason, "since": iso_time(entry.stale.since // 1)},
                "flag_meanings": {flag: explain_flag(flag, entry.estimate) for flag in entry.estimate.flags},
            }
            for entry in entries
        ]
        return self.summary() | {"matching_devices": total, "devices": devices}
