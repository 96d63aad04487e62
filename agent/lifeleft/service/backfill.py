"""Taking backfills into the pipeline a portion at a time, whether or not the agent is running.

How far a backfill has come is committed with each portion, so after a kill it goes on from there.
"""

import json
import logging
import time
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from lifeleft.engine.fleet import by_urgency, statuses_of
from lifeleft.engine.inputs import Readings
from lifeleft.outputs.http.wording import life_left
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.backfill_files import Backfill, BackfillFolder
from lifeleft.service.pipeline import Pipeline
from lifeleft.store.database import DamagedError
from lifeleft_filters.core.codes import Status

log = logging.getLogger(__name__)

_META_KEY = "backfill"
_PORTION_ROWS = 4_000  # some tens of milliseconds
_LONGEST_PORTION = 5  # times that
_LOOK_EVERY_SECONDS = 0.5
_LISTED_DEVICES = 10


@dataclass
class _Progress:
    name: str = ""
    taken: int = 0  # rows
    counted: int = 0  # fewer, if a kill came between taking a portion and counting it
    used: dict[str, int] = field(default_factory=dict)  # by monitor
    rejected: dict[str, int] = field(default_factory=dict)  # by reason
    examples: dict[str, str] = field(default_factory=dict)


class Backfills:
    """It also runs the pipeline's rebuilds, which must wait while a backfill is part of the way through."""

    def __init__(self, pipeline: Pipeline, statistics: AgentStatistics) -> None:
        self._pipeline, self._statistics = pipeline, statistics
        self._folder = BackfillFolder(pipeline.config.state.dir)
        self._progress = _Progress(**json.loads(pipeline.store.meta(_META_KEY) or "{}"))
        self._open: Backfill | None = None
        self._next_look, self._problem = 0.0, ""
        self._closed: set[str] = set()  # in case their files cannot be removed

    @property
    def part_way(self) -> bool:
        return self._open is not None and self._progress.taken < len(self._open.history.ages)

    def advance(self, seconds: float = 0.0) -> bool:
        """One portion of a backfill, or else rebuilds for up to `seconds`. True if more may be due."""
        while self._open is None and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_EVERY_SECONDS
            self._open_next()
        if self._open is None:
            return self._pipeline.rebuild(seconds)
        if self.part_way:
            self._take_portion(self._open)
            self._report({"share": self._progress.taken / len(self._open.history.ages)})
        elif not self._pipeline.rebuild(seconds):
            self._finish(self._open)
        return True

    def _open_next(self) -> None:
        try:
            names = [name for name in self._folder.waiting() if name not in self._closed]
        except OSError as error:
            self._warn(f"cannot look for backfills in {self._folder.path}: {error.strerror}")
            return
        if not names:
            return
        if self._progress.name not in names:
            self._progress = _Progress(names[0])
        try:
            self._open = self._folder.load(self._progress.name)
        except (OSError, DamagedError) as error:
            self._warn(problem := f"the agent cannot read the backfill: {error}")
            self._close({"error": problem})
        else:
            log.info("backfill: taking %d rows", len(self._open.history.ages) - self._progress.taken)

    def _take_portion(self, backfill: Backfill) -> None:
        pipeline, statistics, progress = self._pipeline, self._statistics, self._progress
        readings = _portion(backfill, progress.taken)
        self._commit()
        accepted, rejected = statistics.accepted.copy(), statistics.rejected.copy()
        pipeline.apply(readings)
        progress.taken += len(readings.devices)
        self._note_progress()
        self._commit()
        progress.counted += len(readings.devices)
        progress.used = dict(Counter(progress.used) + (statistics.accepted - accepted))
        progress.rejected = dict(Counter(progress.rejected) + (new := statistics.rejected - rejected))
        progress.examples |= {reason: statistics.examples[reason].detail for reason in new}
        self._note_progress()

    def _note_progress(self) -> None:
        self._pipeline.pending.meta[_META_KEY] = json.dumps(asdict(self._progress)).encode()

    def _commit(self) -> None:
        """Afterwards the statistics have counted every reading so far, late ones too."""
        pipeline = self._pipeline
        pipeline.commit()
        pipeline.snapshot(force=any(state.late for state in pipeline.engine.monitors.values()))
        pipeline.commit()

    def _finish(self, backfill: Backfill) -> None:
        self._commit()
        with self._pipeline.lock:
            devices, statuses = self._forecasts(backfill)
        log.info("backfill: done, with %d readings used", sum(self._progress.used.values()))
        self._close(asdict(self._progress) | {"devices": devices, "statuses": statuses})

    def _forecasts(self, backfill: Backfill) -> tuple[list[dict[str, Any]], Counter[str]]:
        """The most urgent of its devices, and how many of them all have each status."""
        devices = set(backfill.history.devices)
        monitors = list(self._pipeline.engine.monitors.values())
        owners, rows = by_urgency(monitors)
        wanted, statuses = np.zeros(len(rows), np.bool_), Counter[str]()
        for index, state in enumerate(monitors):
            if state.name in backfill.monitors:
                own = owners == index
                wanted[own] = [name in devices for name in state.names(rows[own])]
                statuses.update(Status(code).name.lower() for code in statuses_of(state, rows[own & wanted]))
        listed = []
        for at in np.flatnonzero(wanted)[:_LISTED_DEVICES]:
            state, row = monitors[owners[at]], rows[at : at + 1]
            (estimate,) = state.estimates(row)
            listed.append(
                {
                    "device": estimate.device,
                    "monitor": state.name,
                    "status": estimate.status.name.lower(),
                    "life_left": life_left(state.spec, estimate),
                    "time": estimate.time,
                    "alerts": [state.spec.alert_names[which] for which in state.firing(row)[0].nonzero()[0]],
                }
            )
        return listed, statuses

    def _close(self, report: dict[str, Any]) -> None:
        self._report(report | {"done": True})
        self._open, self._next_look = None, 0.0
        try:
            self._folder.remove(self._progress.name)
        except OSError as error:
            self._closed.add(self._progress.name)
            self._warn(f"cannot remove a backfill from {self._folder.path}: {error.strerror}")

    def _report(self, report: dict[str, Any]) -> None:
        try:
            self._folder.write_report(self._progress.name, report)
        except OSError as error:
            self._warn(f"cannot report on a backfill in {self._folder.path}: {error.strerror}")

    def _warn(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("%s", problem)
        self._problem = problem


def _portion(backfill: Backfill, start: int) -> Readings:
    """It ends with a device where it can, since a device's late readings are best merged together."""
    history, monitors = backfill
    boundary = history.starts[np.searchsorted(history.starts[:-1], start + _PORTION_ROWS)]
    end = min(int(boundary), start + _LONGEST_PORTION * _PORTION_ROWS)
    owners = np.searchsorted(history.starts, np.arange(start, end), side="right") - 1
    devices, times = list(map(history.devices.__getitem__, owners.tolist())), history.ages[start:end].copy()
    values = history.values[start:end].copy()
    return Readings(
        devices, times, times, history.columns, values, whole=True, historical=True, monitors=monitors
    )
