"""The engine: the state of every monitor, fed the same inputs."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from lifeleft.diagnosis_field import DIAGNOSIS_FIELD
from lifeleft.engine import bearings, maintenance
from lifeleft.engine.announcements import adopt
from lifeleft.engine.history import History
from lifeleft.engine.inputs import Announced, ClockJump, Input, Offline, Readings, Rebuild, Tick
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.processing import merge_all, process, work_off
from lifeleft.engine.records import Rebuilding, empty_updates
from lifeleft.engine.rejections import explain_unwanted
from lifeleft.engine.results import Alert, Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft.engine.supervision import apply_tick
from lifeleft.engine.updating import apply_updates
from lifeleft.rejections import Rejection
from lifeleft_filters.core.arrays import Flags


class Engine:
    """Has no I/O and no clock, so `run`, a backtest and a cluster's worker all say the same."""

    def __init__(
        self, specs: Iterable[MonitorSpec], most_devices: int, history: History | None = None
    ) -> None:
        self.history = history = history or History()
        self.monitors = {spec.config.name: MonitorState(spec, most_devices, history) for spec in specs}
        self._specs = [state.spec for state in self.monitors.values()]
        self.fields = tuple(dict.fromkeys(field for spec in self._specs for field in spec.fields))
        self.fields += (DIAGNOSIS_FIELD,) * any(spec.waveforms for spec in self._specs)

    def apply(self, given: Input, results: Results) -> Input | None:
        """Take one input, and return what a journal needs of it to bring about the same state."""
        monitors = self.monitors.values()
        if isinstance(given, Readings):
            return self._take(given, results)
        if isinstance(given, Tick):
            changed = [apply_tick(state, given, results) for state in monitors]
            return given if any(changed) else None
        if isinstance(given, Rebuild):
            changed = [work_off(state, given, results) for state in monitors]
            return given if any(changed) else None
        for state in monitors:
            if isinstance(given, ClockJump):
                maintenance.shift_clock(state, given.seconds)
            elif isinstance(given, Offline):
                maintenance.mark_offline(state, given.device)
            elif given.monitor != state.name:
                continue
            elif isinstance(given, Announced):
                adopt(state, given)
            else:
                maintenance.apply_event(state, given, results)
        return given

    def _take(self, readings: Readings, results: Results) -> Readings | None:
        if cuts := bearings.cuts(readings, bearings.diagnosed(readings)):
            parts = (readings.part(*each) for each in pairwise([0, *cuts, len(readings.devices)]))
            wanted = np.concatenate([self._process(part, results) for part in parts])
        else:
            wanted = self._process(readings, results)
        unwanted = (~wanted).nonzero()[0]
        if len(unwanted):
            detail = explain_unwanted(self._specs, readings, int(unwanted[-1]))
            results.rejections.append(Rejection("no_monitor", detail, number=len(unwanted)))
        return readings.only(wanted) if len(unwanted) < len(wanted) else None

    def _process(self, readings: Readings, results: Results) -> Flags:
        """Return which readings some monitor wants."""
        wanted, taken = np.zeros(len(readings.devices), dtype=np.bool_), []
        for state in self.monitors.values():
            if readings.monitors is not None and state.name not in readings.monitors:
                continue
            rows, values, mine = state.locate(readings, results)
            wanted |= mine
            admissions = np.zeros(len(rows), np.int8)
            for _ in process(state, readings, rows, values, results, admissions):
                pass
            taken.append((state, values, admissions))
        for at in bearings.diagnosed(readings).tolist():
            wanted[at] |= bearings.follow_finding(taken, readings, at, results)
        return wanted

    def refresh(self) -> None:
        """Queue the estimate of every touched device."""
        for state in self.monitors.values():
            state.refresh()

    @property
    def may_need_rebuild(self) -> bool:
        """Whether a `Rebuild` might find work."""
        return any(state.late or state.may_need_rebuild for state in self.monitors.values())

    def merge_late(self, results: Results) -> None:
        """Before a snapshot, which empties the journal that holds the waiting late readings."""
        for state in self.monitors.values():
            merge_all(state, results)

    def latest_arrival(self) -> float:
        """By the gateway's clock; 0 if nothing has arrived."""
        return self._greatest("arrival")

    def latest_time(self) -> float:
        """By the devices' clocks, which may be right where the gateway's is not; 0 if there is none."""
        return self._greatest("stamp")

    def _greatest(self, column: str) -> float:
        values = [state.table["track"][column] for state in self.monitors.values()]
        return float(np.nanmax(np.concatenate([[0.0], *values])))

    def skip_episodes(self, count: int) -> None:
        """Number the next episode of every alert that is not firing so much higher."""
        for state in self.monitors.values():
            rows, alerts = state.visible(), state.table["alarms"]
            alerts["episode"][rows] += count * ~alerts["firing"][rows]
            state.table["unsaved"][rows] = True

    def firing(self) -> Iterator[Alert]:
        """Every alert that is firing, told with its device's present estimate."""
        for state in self.monitors.values():
            table = state.table
            alerts = table["alarms"][: len(table.names)]
            rows, kinds = (alerts["firing"] & state.spec.enabled).nonzero()
            for row, which, estimate in zip(
                rows.tolist(), kinds.tolist(), state.estimates(rows), strict=True
            ):
                yield state.alert(row, which, int(alerts["episode"][row, which]), estimate, estimate.time)

    def warm_up(self) -> None:
        """Load or compile every kernel now, on a temporary device, so that no reading waits for that."""
        for spec in self._specs:
            history = History()
            history.has_track_record = self.history.has_track_record
            engine, results = Engine([spec], 1, history), Results()
            (state,) = engine.monitors.values()
            rows, times = state.table.add(["warm-up"]), np.array([2e9, 1e9])
            values = np.ones((2, len(spec.fields)))
            engine.apply(Readings(["warm-up"] * 2, times, times[[0, 0]], spec.fields, values), results)
            updates = empty_updates(1, len(spec.basis.inputs))
            updates.rows[:], updates.ages[:], updates.values[:] = 0, 0.0, 1.0
            apply_updates(state, updates, results)
            state.ask_for(rows, Rebuilding.BELIEF)
            engine.apply(Rebuild(0.0), results)
            state.refresh()
            state.percentiles(rows)
            apply_tick(state, Tick(0.0, 0.0), results)
            state.estimates(rows)
            spec.model.prediction_band(state.table["belief"][0], np.zeros(1))


def compile_for_agent(specs: Iterable[MonitorSpec]) -> None:
    """Put every kernel that the agent needs for these monitors in the cache."""
    history = History()
    history.has_track_record = True
    Engine(specs, 1, history).warm_up()
