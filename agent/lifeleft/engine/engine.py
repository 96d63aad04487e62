"""The engine: the state of every monitor, fed the same inputs."""

from collections.abc import Iterable, Iterator

import numpy as np

from lifeleft.engine import maintenance
from lifeleft.engine.inputs import ClockJump, Event, Input, Readings, Tick
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import UPDATE, Updates
from lifeleft.engine.rejections import explain_unwanted
from lifeleft.engine.results import Alert, RejectedInputs, Results
from lifeleft.engine.spec import MonitorSpec


class Engine:
    """Has no I/O and no clock, so `run`, a backtest and a cluster's worker all say the same."""

    def __init__(self, specs: Iterable[MonitorSpec], most_devices: int) -> None:
        self.monitors = {spec.config.name: MonitorState(spec, most_devices) for spec in specs}
        self._specs = [state.spec for state in self.monitors.values()]
        self.fields = tuple(dict.fromkeys(field for spec in self._specs for field in spec.fields))

    def apply(self, given: Input, results: Results) -> Input | None:
        """Take one input, and return what a journal needs of it to bring about the same state."""
        monitors = self.monitors.values()
        if isinstance(given, Readings):
            return self._take(given, results)
        if isinstance(given, Tick):
            changed = [maintenance.apply_tick(state, given, results) for state in monitors]
            return given if any(changed) else None
        for state in monitors:
            if isinstance(given, ClockJump):
                maintenance.shift_clock(state, given.seconds)
            elif not isinstance(given, Event):
                maintenance.mark_offline(state, given.device)
            elif given.monitor == state.name:
                maintenance.apply_event(state, given, results)
        return given

    def _take(self, readings: Readings, results: Results) -> Readings | None:
        wanted = np.zeros(len(readings.devices), dtype=np.bool_)
        for state in self.monitors.values():
            wanted |= state.take(readings, results)
        unwanted = (~wanted).nonzero()[0]
        if len(unwanted):
            detail = explain_unwanted(self._specs, readings, int(unwanted[-1]))
            results.rejections.append(RejectedInputs("no_monitor", len(unwanted), detail))
        return readings.only(wanted) if len(unwanted) < len(wanted) else None

    def refresh(self) -> None:
        """Bring the percentiles of every touched device up to date."""
        for state in self.monitors.values():
            state.refresh()

    def latest_arrival(self) -> float:
        """By the gateway's clock; 0 if nothing has arrived."""
        arrivals = [state.table["track"]["arrival"] for state in self.monitors.values()]
        return float(np.nanmax(np.concatenate([[0.0], *arrivals])))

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
            state, results = MonitorState(spec, 1), Results()
            rows = state.table.add(["warm-up"])
            readings = Readings(
                ["warm-up"], np.zeros(1), np.zeros(1), spec.fields, np.ones((1, len(spec.fields)))
            )
            for _ in state.process(readings, rows, readings.values, results):
                pass
            blank = UPDATE.reshape(1).copy()
            state.update(Updates(rows, np.zeros(1), np.ones((1, len(spec.inputs))), blank), results)
            state.table["touched"][rows] = True
            state.refresh()
            state.estimates(rows)
            spec.model.prediction_band(state.table["belief"][0], np.zeros(1))
