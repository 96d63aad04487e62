"""The engine: every monitor's watch, fed the same inputs."""

from collections.abc import Iterable, Iterator

import numpy as np

from lifeleft.engine import maintenance
from lifeleft.engine.inputs import ClockJump, Event, Input, Readings, Tick
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import UPDATE
from lifeleft.engine.rejections import explain_unwanted
from lifeleft.engine.results import Alert, Refused, Results
from lifeleft.engine.spec import MonitorSpec


class Engine:
    """Has no I/O and no clock, so `run`, a backtest and a cluster's worker all say the same."""

    def __init__(self, specs: Iterable[MonitorSpec], most_devices: int) -> None:
        self.monitors = {spec.monitor.name: MonitorState(spec, most_devices) for spec in specs}
        self._specs = [watch.spec for watch in self.monitors.values()]
        self.fields = tuple(dict.fromkeys(field for spec in self._specs for field in spec.fields))

    def apply(self, given: Input, results: Results) -> Input | None:
        """Take one input, and return what a journal needs of it to bring about the same state."""
        monitors = self.monitors.values()
        if isinstance(given, Readings):
            return self._take(given, results)
        if isinstance(given, Tick):
            changed = [maintenance.apply_tick(watch, given, results) for watch in monitors]
            return given if any(changed) else None
        for watch in monitors:
            if isinstance(given, ClockJump):
                maintenance.shift_clock(watch, given.seconds)
            elif not isinstance(given, Event):
                maintenance.mark_offline(watch, given.device)
            elif given.monitor == watch.name:
                maintenance.apply_event(watch, given, results)
        return given

    def _take(self, readings: Readings, results: Results) -> Readings | None:
        wanted = np.zeros(len(readings.devices), dtype=np.bool_)
        for watch in self.monitors.values():
            wanted |= watch.take(readings, results)
        unwanted = (~wanted).nonzero()[0]
        if len(unwanted):
            detail = explain_unwanted(self._specs, readings, int(unwanted[-1]))
            results.refused.append(Refused("no_monitor", len(unwanted), detail))
        return readings.only(wanted) if len(unwanted) < len(wanted) else None

    def refresh(self) -> None:
        """Bring the percentiles of every touched device up to date."""
        for watch in self.monitors.values():
            watch.refresh()

    def firing(self) -> Iterator[Alert]:
        """Every alert that is firing, told with its device's present estimate."""
        for watch in self.monitors.values():
            table = watch.table
            alarms = table["alarms"][: len(table.names)]
            rows, kinds = (alarms["firing"] & watch.spec.announced).nonzero()
            for row, which, estimate in zip(
                rows.tolist(), kinds.tolist(), watch.estimates(rows), strict=True
            ):
                yield watch.alert(row, which, int(alarms["episode"][row, which]), estimate, estimate.time)

    def warm_up(self) -> None:
        """Load or compile every kernel now, on a throw-away device, so that no reading waits for that."""
        for spec in self._specs:
            watch, results = MonitorState(spec, 1), Results()
            rows = watch.table.add(["warm-up"])
            readings = Readings(
                ["warm-up"], np.zeros(1), np.zeros(1), spec.fields, np.ones((1, len(spec.fields)))
            )
            for _ in watch.advance(readings, rows, readings.values, results):
                pass
            watch.update(rows, np.zeros(1), np.ones((1, len(spec.inputs))), UPDATE.reshape(1).copy(), results)
            watch.table["touched"][rows] = True
            watch.refresh()
            watch.estimates(rows)
            spec.model.prediction_band(watch.table["belief"][0], np.zeros(1))
