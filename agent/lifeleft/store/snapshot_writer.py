"""Writing a snapshot in short steps, between which the agent goes on taking readings.

Each step writes some changed rows with their newest kept readings. A row that changes again is written
again. The step that catches up also empties the journal, and only then does any of this count: a start
after a kill discards the earlier steps. Further steps delete the obsolete pages, and thin long histories.
"""

import sqlite3
from collections.abc import Callable, Mapping

import numpy as np

from lifeleft.engine.engine import Engine
from lifeleft.engine.migration import mark_saved, mark_unsaved, row_bytes, unsaved_rows
from lifeleft.engine.results import Results
from lifeleft.store.database import transaction
from lifeleft.store.lives import Lives
from lifeleft.store.snapshots import Pages
from lifeleft_filters.core.arrays import Ints

# The work of a step, in bytes written: a few milliseconds, and some tens with 100,000 devices.
_STEP_BYTES, _STEP_BYTES_A_DEVICE = 768 << 10, 80
_CATCH_UP = 3  # a step also does this many times the work that has been added since the one before
_COST_OF_COMPRESSING, _COST_OF_THINNING = 4, 300_000


class SnapshotWriter:
    """A step that raises sqlite3.Error has changed nothing, and may be repeated."""

    def __init__(self, connection: sqlite3.Connection, lives: Lives) -> None:
        self._connection, self._lives = connection, lives
        self._pages: dict[str, Pages] = {}
        self._obsolete: list[tuple[str, int]] = []
        self._cursors: dict[str, int] = {}  # the row at which each monitor's next step begins
        self._work_left: int | None = None
        self.is_writing = False

    def pages(self, monitor: str) -> Pages:
        if monitor not in self._pages:
            self._pages[monitor] = Pages(self._connection, monitor)
        return self._pages[monitor]

    def discard_unfinished(self) -> None:
        """Before the state is read."""
        self._lives.discard_unfinished()
        self._pages, self._obsolete, self.is_writing = {}, [], False

    @property
    def has_to_tidy(self) -> bool:
        return bool(self._obsolete or self._lives.overgrown)

    def begin(self, engine: Engine, compacting: bool = True) -> None:
        if self.is_writing:
            return
        self.is_writing, self._cursors, self._work_left = True, {}, None
        for state in engine.monitors.values() if compacting else ():
            mark_unsaved(state, self.pages(state.name).scattered_rows(unsaved_rows(state)))

    def write(self, engine: Engine, results: Results, finish: Callable[[], None]) -> None:
        """One step. The last calls `finish` inside its transaction."""
        chosen, left = self._choose(engine, _step_bytes(engine))
        if not left:
            engine.merge_late(results)  # the journal holds them
            chosen = {name: unsaved_rows(state) for name, state in engine.monitors.items()}
        self._lives.set_aside(chosen)
        written, obsolete = dict[str, Ints](), list[tuple[str, int]]()
        with transaction(self._connection):
            self._lives.write_recent(chosen)
            for name, rows in chosen.items():
                pages, state = self.pages(name), engine.monitors[name]
                written[name] = pages.write(state, rows)
                if not left:
                    obsolete += ((name, each) for each in pages.put_in_force(state, rows, written[name]))
            if not left:
                self._lives.write()
                finish()
        for name, rows in chosen.items():
            self.pages(name).note_written(rows, written[name])
            mark_saved(engine.monitors[name], rows)
        self._work_left = left
        if left:
            self._lives.note_written(chosen)
        else:
            self._lives.note_all_written()
            self._obsolete = [each for each in self._obsolete if each[0] not in chosen] + obsolete
            self.is_writing = False

    def _choose(self, engine: Engine, budget: int) -> tuple[Mapping[str, Ints], int]:
        """Each monitor's rows for this step, and the work that is then left."""
        waiting = {}
        for name, state in engine.monitors.items():
            rows = unsaved_rows(state)
            rows = np.roll(rows, -np.searchsorted(rows, self._cursors.get(name, 0)))
            points = self._lives.recent_bytes(name, rows) * (
                _COST_OF_COMPRESSING if self._lives.compresses else 1
            )
            waiting[name] = rows, np.cumsum(points + row_bytes(state))
        left = sum(int(work[-1]) for _, work in waiting.values() if len(work))
        if self._work_left is not None:
            budget += _CATCH_UP * max(left - self._work_left, 0)
        chosen = {}
        for name, (rows, work) in waiting.items():
            count = min(int(np.searchsorted(work, budget)) + 1, len(rows)) if budget > 0 else 0
            done = int(work[count - 1]) if count else 0
            chosen[name], budget, left = np.sort(rows[:count]), budget - done, left - done
            if count:
                self._cursors[name] = int(rows[count - 1]) + 1
        return chosen, left

    def tidy(self, engine: Engine) -> None:
        """One step of what follows a snapshot."""
        budget, deleted = _step_bytes(engine), 0
        with transaction(self._connection):
            for monitor, number in self._obsolete:
                if budget > 0:
                    budget, deleted = budget - self.pages(monitor).delete(number) // 2, deleted + 1
            thinned = self._lives.thin(max(-(-budget // _COST_OF_THINNING), 0))
        del self._obsolete[:deleted], self._lives.overgrown[:thinned]


def _step_bytes(engine: Engine) -> int:
    return _STEP_BYTES + _STEP_BYTES_A_DEVICE * sum(state.device_count for state in engine.monitors.values())
