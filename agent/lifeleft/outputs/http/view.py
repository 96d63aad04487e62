"""What the HTTP threads may see of a running agent. Each look holds the main loop's lock only to copy."""

import json
import threading
import time
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.engine.estimates import DeviceSnapshot, estimate
from lifeleft.engine.fleet import alerting, by_urgency, census, outlooks, statuses_of
from lifeleft.engine.migration import life_so_far
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.results import Estimate
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.http.wording import life_left
from lifeleft.outputs.payloads import estimate_document
from lifeleft.outputs.prometheus.agent_metrics import VERSION, render_agent
from lifeleft.outputs.prometheus.device_metrics import render_devices
from lifeleft.outputs.statistics import REASONS, ROUTINE, AgentStatistics
from lifeleft.phrases import iso_time
from lifeleft.service.pipeline import State
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.codes import Status

ALERTING = "alerting"
GROUPS = ("failed", ALERTING, "degrading", "steady", "learning")
"""What a list of devices can be narrowed to."""

_CHUNK = 500


class Entry(NamedTuple):
    """A device in a list."""

    spec: MonitorSpec
    estimate: Estimate
    alerts: list[dict[str, Any]]  # the payloads of those that are firing
    heard: float


class Detail(NamedTuple):
    """A device in full."""

    entry: Entry
    belief: Floats
    points: Floats  # the kept readings of this life, in the columns of engine.results


class _Copy(NamedTuple):
    """Some devices of one monitor, whose forecasts can then be made without the lock."""

    spec: MonitorSpec
    moments: DeviceSnapshot
    alerts: list[list[bytes]]
    heard: list[float]

    def entries(self) -> Iterator[Entry]:
        for each, alerts, heard in zip(
            estimate(self.spec, self.moments), self.alerts, self.heard, strict=True
        ):
            yield Entry(self.spec, each, list(map(json.loads, alerts)), heard)


class Fleet(Protocol):
    """Enough for metrics and estimates, and all that a cluster's worker has. The rest needs a `State`."""

    config: Config
    lock: threading.RLock

    @property
    def engine(self) -> Engine: ...


class View:
    """`state` is None until the agent has loaded it."""

    def __init__(self, statistics: AgentStatistics) -> None:
        self.statistics = statistics
        self.state: Fleet | None = None

    def _watches(self) -> list[MonitorState]:
        return list(self.state.engine.monitors.values()) if self.state else []

    def metrics(self) -> bytes:
        if self.state is None:
            return render_agent(self.statistics, {}, {}, 0)
        with self.state.lock:
            censuses = {watch.name: census(watch) for watch in self._watches()}
            alerted = {watch.name: int(alerting(watch, watch.visible()).sum()) for watch in self._watches()}
            shown = outlooks(self._watches(), self.state.config.limits.metric_devices)
        unlisted = sum(sum(each.values()) for each in censuses.values()) - sum(
            len(each.devices) for each in shown
        )
        return render_agent(self.statistics, censuses, alerted, unlisted) + render_devices(shown)

    def estimates(self) -> Iterator[list[Estimate]]:
        """Every device, a few hundred at a time."""
        for watch in self._watches():
            assert self.state is not None
            for start in range(0, len(watch.table.names), _CHUNK):
                with self.state.lock:
                    shown = watch.table["track"]["visible"][
                        start : min(start + _CHUNK, len(watch.table.names))
                    ]
                    moments = watch.moments(shown.nonzero()[0] + start)
                yield estimate(watch.spec, moments)

    def urgent(self, most: int, matching: str = "", skip: int = 0, only: str = "") -> tuple[list[Entry], int]:
        """The most urgent devices, and how many there are.

        Each word of `matching` must be in the name or the monitor's. `only` is one of `GROUPS`, if given.
        """
        if self.state is None:
            return [], 0
        with self.state.lock:
            monitors = self._watches()
            owners, rows = by_urgency(monitors)
            wanted = np.empty(len(rows), dtype=np.bool_)
            for index, watch in enumerate(monitors):
                own = owners == index
                wanted[own] = _in_group(watch, rows[own], only) & _named(watch, rows[own], matching)
            owners, rows = owners[wanted][skip : skip + most], rows[wanted][skip : skip + most]
            copies = [self._copy(watch, rows[owners == index]) for index, watch in enumerate(monitors)]
        entries = [copy.entries() for copy in copies]
        return [next(entries[owner]) for owner in owners], int(wanted.sum())

    def _copy(self, watch: MonitorState, rows: Ints) -> _Copy:
        assert isinstance(self.state, State)
        moments, firing = watch.moments(rows), self.state.store.outbox.firing
        alerts = [
            list(firing(watch.name, device).values()) if alerted else []
            for device, alerted in zip(moments.devices, alerting(watch, rows), strict=True)
        ]
        return _Copy(watch.spec, moments, alerts, watch.table["track"]["heard"][rows].tolist())

    def device(self, monitor: str, device: str) -> Detail | None:
        if not isinstance(self.state, State):
            return None
        with self.state.lock:
            watch = self.state.engine.monitors.get(monitor)
            row = watch.table.rows.get(device) if watch else None
            if watch is None or row is None or not watch.table["track"]["visible"][row]:
                return None
            points = life_so_far(watch, row, self.state.store.lives.recall)
            copy = self._copy(watch, np.array([row]))
        return Detail(next(copy.entries()), copy.moments.beliefs[0], points)

    def summary(self) -> dict[str, Any]:
        """The agent's health, its monitors, and why it left things out."""
        statistics, monitors = self.statistics, []
        if self.state:
            with self.state.lock:
                monitors = [
                    {
                        "name": watch.name,
                        "kind": watch.spec.model.kind,
                        "signals": watch.spec.model.signals,
                        "readings": statistics.accepted[watch.name],
                        "devices": census(watch),
                        "alerting_devices": int(alerting(watch, watch.visible()).sum()),
                        "alerts_firing": int((watch.table["alarms"]["firing"] & watch.spec.announced).sum()),
                    }
                    for watch in self._watches()
                ]
        examples = sorted(dict(statistics.examples).items(), key=lambda item: -statistics.rejected[item[0]])
        return {
            "version": VERSION,
            "time": iso_time(time.time() // 1),
            "started": iso_time(statistics.started // 1),
            "ready": statistics.problem is None,
            "diagnosis": statistics.diagnosis(),
            "reload_refused": statistics.reload_refused,
            "broker": statistics.broker,
            "client_id": statistics.client_id,
            "subscriptions": statistics.subscriptions,
            "messages": statistics.messages,
            "monitors": monitors,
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
            }
            for entry in entries
        ]
        return self.summary() | {"matching_devices": total, "devices": devices}


def _in_group(watch: MonitorState, rows: Ints, group: str) -> Flags:
    if not group:
        return np.ones(len(rows), dtype=np.bool_)
    if group == ALERTING:
        return alerting(watch, rows)
    return np.asarray(statuses_of(watch, rows) == Status[group.upper()].value)


def _named(watch: MonitorState, rows: Ints, text: str) -> Flags:
    found = np.ones(len(rows), dtype=np.bool_)
    words = {word for word in _folded(text).split() if word not in _folded(watch.name)}
    names = [watch.table.name(row).casefold() for row in rows.tolist()] if words else []
    for word in words:
        found &= np.array([word in name for name in names], dtype=np.bool_)
    return found


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()
