"""The devices of one monitor, and how a batch of readings passes through them."""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np

from lifeleft.engine.ageing import LEAST_PACE_SECONDS
from lifeleft.engine.alert_evaluation import FIRST_RULE, Evaluation, evaluate_alerts, read_flags
from lifeleft.engine.alerts import make_alert
from lifeleft.engine.estimates import NO_OVERRIDE, DeviceSnapshot, estimate
from lifeleft.engine.inputs import Readings
from lifeleft.engine.intake import Admission, Batch, admit
from lifeleft.engine.records import ALERT, FIELD, TRACK, WINDOW_SAMPLE, Devices, Updates, empty_updates
from lifeleft.engine.rejections import explain_admission
from lifeleft.engine.results import Alert, Estimate, Points, RejectedInputs, Results
from lifeleft.engine.spec import PROBABILITIES, MonitorSpec
from lifeleft.engine.table import Table
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.filter import DEVICE_SETTINGS, Settings, Steps

STORED = ("track", "fields", "alarms", "belief", "window")
"""The columns that are state. The others follow from them."""

_CHUNK_FLOATS = 250_000  # bounds the copies of beliefs that a large batch makes


class Trace(NamedTuple):
    """What a chunk of readings led to, a row for each update."""

    updates: Updates
    steps: Steps
    evaluation: Evaluation


class MonitorState:
    """All that is known of the devices that one monitor follows."""

    def __init__(self, spec: MonitorSpec, most_devices: int) -> None:
        self.spec, self.name, self._most_devices = spec, spec.config.name, most_devices
        self._chunk = max(_CHUNK_FLOATS // (spec.model.width + len(spec.fields) + 30), 1)
        self._has_settings = False
        self.table = Table(
            {
                "track": TRACK,
                "fields": np.full(len(spec.fields), FIELD),
                "alarms": np.full(len(spec.alert_names), ALERT),
                "belief": spec.model.prior(),
                "window": np.zeros((len(spec.inputs) if spec.config.every else 0, WINDOW_SAMPLE)),
                # The ages at which the percentiles fall, which hardly move from one reading to the next.
                "failure_ages": np.full(len(PROBABILITIES), np.nan),
                "percentiles": np.full(len(PROBABILITIES), np.nan),
                "settings": DEVICE_SETTINGS,
                "touched": np.array(False),
                "unpublished": np.array(False),
                "published": np.array(-np.inf),  # when, for whoever publishes
                "unsaved": np.array(True),
            }
        )

    def take(self, readings: Readings, results: Results) -> Flags:
        """Take in a batch, and say which of its readings were for this monitor."""
        rows, values, mine = self.locate(readings, results)
        for _ in self.process(readings, rows, values, results):
            pass
        return mine

    def locate(self, readings: Readings, results: Results) -> tuple[Ints, Floats, Flags]:
        """Each reading's row, or -1; its values in the order of `spec.fields`; and whether it is wanted."""
        devices = readings.devices
        values = np.full((len(devices), len(self.spec.fields)), np.nan)
        for column, field in enumerate(self.spec.fields):
            if field in readings.fields:
                values[:, column] = readings.values[:, readings.fields.index(field)]
        mine = ~np.isnan(values).all(axis=1)
        rows = np.fromiter(map(self.table.rows.get, devices, repeat(-1)), np.int64, len(devices))
        unknown = (mine & (rows < 0)).nonzero()[0].tolist()
        if unknown:
            new = [
                device
                for device in dict.fromkeys(devices[at] for at in unknown)
                if self.spec.config.follows(device)
            ]
            left_out = set(self.add_devices(new))
            rows[unknown] = [self.table.rows.get(devices[at], -1) for at in unknown]
            mine[unknown] = [rows[at] >= 0 or devices[at] in left_out for at in unknown]
            if rejected := int((mine & (rows < 0)).sum()):
                detail = (
                    f'monitor "{self.name}" has no room for {new[-1]!r}; forget devices, '
                    "or raise limits.devices"
                )
                results.rejections.append(RejectedInputs("too_many_devices", rejected, detail))
        rows[~mine] = -1
        return rows, values, mine

    def add_devices(self, devices: list[str]) -> list[str]:
        """Give new devices their rows, and return those for which there is no room."""
        room = max(self._most_devices - len(self.table.rows), 0)
        if devices[:room]:
            self.table.add(devices[:room])
        return devices[room:]

    def process(self, readings: Readings, rows: Ints, values: Floats, results: Results) -> Iterator[Trace]:
        """Update the beliefs a chunk at a time, yielding what each chunk did."""
        self.table["unsaved"][rows[rows >= 0]] = True
        for start in range(0, len(rows), self._chunk):
            part = slice(start, start + self._chunk)
            admitted = self._admit(readings, part, rows[part], values[part], results)
            if len(admitted.rows):
                yield self.update(admitted, results)

    def _admit(
        self, readings: Readings, part: slice, rows: Ints, values: Floats, results: Results
    ) -> Updates:
        spec, table, size = self.spec, self.table, 2 * len(rows) + 1
        batch = Batch(rows, readings.stamps[part], readings.arrivals[part], values, readings.whole)
        updates, counts = empty_updates(size, len(spec.inputs)), np.zeros((2, len(Admission)), np.int64)
        count = admit(spec.kernel_config, self._devices(), batch, updates, counts)
        numbers, examples = counts.tolist()
        results.accepted[self.name] += numbers[Admission.ACCEPTED]
        for admission, number in enumerate(numbers):
            if number and admission:
                row, at = int(rows[examples[admission]]), part.start + examples[admission]
                track, fields = table["track"][row], table["fields"][row]
                detail = explain_admission(
                    spec, Admission(admission), table.name(row), track, fields, readings.stamps[at]
                )
                results.rejections.append(RejectedInputs(Admission(admission).name.lower(), number, detail))
        if part.start:
            updates.records["source"][:count] += part.start
        rows, ages, values, records = updates
        return Updates(rows[:count], ages[:count], values[:count], records[:count])

    def _devices(self) -> Devices:
        table = self.table
        return Devices(table["track"], table["fields"], table["alarms"], table["window"], table["touched"])

    def update(self, updates: Updates, results: Results) -> Trace:
        """Take admitted readings through the model and the alert rules."""
        spec = self.spec
        steps = spec.model.update(
            self.table["belief"], updates.rows, updates.ages, updates.values, self.settings()
        )
        evaluation = Evaluation(
            steps.outcomes,
            steps.statuses,
            steps.innovations,
            spec.failure_probabilities(steps.beliefs, updates.records["pace"], self.settings(updates.rows)),
            np.empty((len(updates.rows), len(spec.alert_names)), np.int64),
        )
        changed, kept, unusual = evaluate_alerts(spec.kernel_config, self._devices(), updates, evaluation)
        trace = Trace(updates, steps, evaluation)
        if kept:
            self._keep(trace, results)
        if unusual:
            self._count_outcomes(trace, results)
        if changed:
            self._announce(trace, results)
        return trace

    def _keep(self, trace: Trace, results: Results) -> None:
        kept = trace.updates.records["number"] >= 0
        rows = trace.updates.rows[kept]
        points = np.column_stack(
            [
                trace.updates.records["number"],
                trace.updates.ages,
                trace.updates.records["time"],
                trace.updates.values,
            ]
        )
        lives = self.table["track"]["life"][rows]
        results.history.append(Points(self.name, self.spec.basis, self.names(rows), lives, points[kept]))

    def _count_outcomes(self, trace: Trace, results: Results) -> None:
        outcomes = trace.steps.outcomes
        results.outliers[self.name] += int((outcomes == Outcome.OUTLIER.value).sum())
        for outcome in map(Outcome, set(outcomes[outcomes >= FIRST_REJECTED].tolist())):
            where = (outcomes == outcome.value).nonzero()[0]
            device, why = self.table.name(trace.updates.rows[where[-1]]), self.spec.model.explain(outcome)
            detail = f'monitor "{self.name}" refused a reading of {device!r}: {why}'
            results.rejections.append(RejectedInputs(outcome.name.lower(), len(where), detail))
            if not self.spec.config.every:
                results.accepted[self.name] -= len(where)

    def _announce(self, trace: Trace, results: Results) -> None:
        at, alerts = (trace.evaluation.transitions * self.spec.enabled).nonzero()
        rows, updates = trace.updates.rows[at], trace.updates.records[at]
        snapshot = DeviceSnapshot(
            self.names(rows),
            trace.steps.beliefs[at],
            updates["time"],
            trace.updates.ages[at],
            updates["readings"],
            updates["pace"],
            updates["flags"],
            trace.evaluation.probabilities[at],
            np.where(updates["readings"] > 0, NO_OVERRIDE, Status.LEARNING.value).astype(np.int8),
            self.firing(rows),
            self.table["track"]["heard"][rows],
            self.settings(rows),
        )
        transitions = trace.evaluation.transitions[at, alerts].tolist()
        for row, which, transition, each in zip(
            rows, alerts.tolist(), transitions, estimate(self.spec, snapshot), strict=True
        ):
            results.changes.append(self.alert(row, which, transition, each, each.time))

    def alert(
        self, row: int, which: int, transition: int, each: Estimate, time: float, cause: str = ""
    ) -> Alert:
        """`make_alert` for the device in `row`."""
        track, fields = self.table["track"][row], self.table["fields"][row]
        return make_alert(self.spec, which, transition, track, fields, each, time, cause)

    def refresh(self) -> None:
        """Recompute the percentiles of every device touched since the last call, warm-started."""
        table = self.table
        touched = table["touched"].nonzero()[0]
        for start in range(0, len(touched), self._chunk):
            rows = touched[start : start + self._chunk]
            ages = table["track"]["belief_age"][rows][:, None]
            warm = table["failure_ages"][rows] - ages
            lives, _ = self.spec.model.forecast(
                table["belief"][rows], PROBABILITIES, self.spec.horizon, warm, False, self.settings(rows)
            )
            table["percentiles"][rows] = lives
            table["failure_ages"][rows] = lives + ages
        table["touched"][touched] = False
        table["unpublished"][touched] = table["track"]["visible"][touched]

    @property
    def device_count(self) -> int:
        return len(self.table.rows)

    def row_of(self, device: str) -> int | None:
        return self.table.rows.get(device)

    def names(self, rows: Ints) -> list[str]:
        return cast("list[str]", list(map(self.table.names.__getitem__, rows.tolist())))

    def set_limit(self, row: int, limit: float) -> None:
        """Give one device its own limit. Settings are not stored: they come from the config at each start."""
        self.table["settings"]["limit"][row], self._has_settings = limit, True

    def settings(self, rows: Ints | slice = slice(None)) -> Settings:
        return self.table["settings"][rows] if self._has_settings else None

    def present_lives(self) -> Iterator[tuple[int, str, int]]:
        """The row, name and number of each life that has readings and has not ended."""
        rows = self.visible()
        rows = rows[~self.table["track"]["ended"][rows]]
        return zip(rows.tolist(), self.names(rows), self.table["track"]["life"][rows].tolist(), strict=True)

    def visible(self) -> Ints:
        """The rows of the devices that have sent a signal."""
        return self.table["track"]["visible"][: len(self.table.names)].nonzero()[0]

    def firing(self, rows: Ints) -> Flags:
        """A column for each alert. One that the config does not enable never fires."""
        return np.asarray(self.table["alarms"]["firing"][rows] & self.spec.enabled)

    def overrides(self, rows: Ints) -> Codes:
        """The statuses that no belief decides."""
        tracks = self.table["track"]
        unread = np.where(np.isnan(tracks["belief_age"][rows]), Status.LEARNING.value, NO_OVERRIDE)
        return np.where(tracks["ended"][rows], Status.FAILED.value, unread).astype(np.int8)

    def paces(self, rows: Ints) -> Floats:
        """Age units a second, lately; NaN where too little time has passed to tell."""
        seconds: Floats = self.table["track"]["pace_seconds"][rows]
        seconds[seconds < LEAST_PACE_SECONDS] = np.nan
        return np.asarray(self.table["track"]["pace_age"][rows] / seconds)

    def snapshot(self, rows: Ints) -> DeviceSnapshot:
        """A copy of some devices as they are now, which stays valid while the monitor moves on."""
        table = self.table
        tracks, flags = table["track"][rows], np.empty(len(rows), np.int64)
        read_flags(len(self.spec.model.signals), self._devices(), rows, flags)
        unread = np.isnan(tracks["belief_age"])
        return DeviceSnapshot(
            self.names(rows),
            table["belief"][rows],
            np.where(unread, tracks["time"], tracks["belief_time"]),
            np.where(unread, np.fmax(tracks["frame_age"], tracks["service_age"]), tracks["belief_age"]),
            tracks["readings"],
            self.paces(rows),
            flags,
            table["alarms"]["chance"][rows, FIRST_RULE:],
            self.overrides(rows),
            self.firing(rows),
            tracks["heard"],
            self.settings(rows),
            table["percentiles"][rows],
        )

    def estimates(self, rows: Ints) -> list[Estimate]:
        return estimate(self.spec, self.snapshot(rows))

    def latest_points(self, rows: Ints) -> Points:
        """The last reading of each device that has one, which thinning may have passed over."""
        rows = rows[~np.isnan(self.table["track"]["belief_age"][rows])]
        tracks, used = self.table["track"][rows], self.table["fields"]["used"][rows, : len(self.spec.inputs)]
        points = np.column_stack([tracks["updates"] - 1, tracks["belief_age"], tracks["belief_time"], used])
        return Points(self.name, self.spec.basis, self.names(rows), tracks["life"], points)
