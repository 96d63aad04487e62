"""One monitor at work: its devices' rows, and the way of a batch through them."""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np

from lifeleft.engine.ageing import LEAST_PACE_SECONDS
from lifeleft.engine.alert_evaluation import FIRST_RULE, read_flags, review
from lifeleft.engine.alerts import make_alert
from lifeleft.engine.estimates import NO_VERDICT, DeviceSnapshot, estimate
from lifeleft.engine.inputs import Readings
from lifeleft.engine.intake import Verdict, admit
from lifeleft.engine.records import ALARM, FIELD, TRACK, UPDATE, WINDOW_SAMPLE, Records
from lifeleft.engine.rejections import explain_verdict
from lifeleft.engine.results import Alert, Estimate, Points, Refused, Results
from lifeleft.engine.spec import PROBABILITIES, MonitorSpec
from lifeleft.engine.table import Table
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.filter import Steps

STORED = ("track", "fields", "alarms", "belief", "window")
"""The columns that are state. The others follow from them."""

_CHUNK_FLOATS = 250_000  # bounds the copies of beliefs that a large batch makes


class Trace(NamedTuple):
    """The updates that some readings led to."""

    rows: Ints
    ages: Floats
    values: Floats
    updates: Records
    steps: Steps
    chances: Floats
    turns: Ints


class MonitorState:
    """All that is known of the devices that one monitor follows."""

    def __init__(self, spec: MonitorSpec, most_devices: int) -> None:
        self.spec, self.name, self._most_devices = spec, spec.monitor.name, most_devices
        self._chunk = max(_CHUNK_FLOATS // (spec.model.width + len(spec.fields) + 30), 1)
        self.table = Table(
            {
                "track": TRACK,
                "fields": np.full(len(spec.fields), FIELD),
                "alarms": np.full(len(spec.alarms), ALARM),
                "belief": spec.model.prior(),
                "window": np.zeros((len(spec.inputs) if spec.monitor.every else 0, WINDOW_SAMPLE)),
                # The ages at which the percentiles fall, which hardly move from one reading to the next.
                "failure_ages": np.full(len(PROBABILITIES), np.nan),
                "percentiles": np.full(len(PROBABILITIES), np.nan),
                "touched": np.array(False),
                "unpublished": np.array(False),
                "published": np.array(-np.inf),  # when, for whoever publishes
                "unsaved": np.array(True),
            }
        )

    def take(self, readings: Readings, results: Results) -> Flags:
        """Take in a batch, and say which of its readings were for this monitor."""
        rows, values, mine = self.locate(readings, results)
        for _ in self.advance(readings, rows, values, results):
            pass
        return mine

    def locate(self, readings: Readings, results: Results) -> tuple[Ints, Floats, Flags]:
        """Each reading's row, or -1; its values in the order of the plan; and whether it is wanted."""
        devices = readings.devices
        values = np.full((len(devices), len(self.spec.fields)), np.nan)
        for column, field in enumerate(self.spec.fields):
            if field in readings.fields:
                values[:, column] = readings.values[:, readings.fields.index(field)]
        mine = ~np.isnan(values).all(axis=1)
        rows = np.fromiter(map(self.table.rows.get, devices, repeat(-1)), np.int64, len(devices))
        strangers = (mine & (rows < 0)).nonzero()[0].tolist()
        if strangers:
            new = [
                device
                for device in dict.fromkeys(devices[at] for at in strangers)
                if self.spec.monitor.follows(device)
            ]
            left_out = set(self.enrol(new))
            rows[strangers] = [self.table.rows.get(devices[at], -1) for at in strangers]
            mine[strangers] = [rows[at] >= 0 or devices[at] in left_out for at in strangers]
            if turned_away := int((mine & (rows < 0)).sum()):
                detail = (
                    f'monitor "{self.name}" has no room for {new[-1]!r}; forget devices, '
                    "or raise limits.devices"
                )
                results.refused.append(Refused("too_many_devices", turned_away, detail))
        rows[~mine] = -1
        return rows, values, mine

    def enrol(self, devices: list[str]) -> list[str]:
        """Give new devices their rows, and return those for which there is no room."""
        room = max(self._most_devices - len(self.table.rows), 0)
        if devices[:room]:
            self.table.add(devices[:room])
        return devices[room:]

    def advance(self, readings: Readings, rows: Ints, values: Floats, results: Results) -> Iterator[Trace]:
        """Update the beliefs a chunk at a time, yielding what each chunk did."""
        self.table["unsaved"][rows[rows >= 0]] = True
        for start in range(0, len(rows), self._chunk):
            part = slice(start, start + self._chunk)
            admitted = self._admit(readings, part, rows[part], values[part], results)
            if len(admitted[0]):
                yield self.update(*admitted, results)

    def _admit(
        self, readings: Readings, part: slice, rows: Ints, values: Floats, results: Results
    ) -> tuple[Ints, Floats, Floats, Records]:
        spec, table, room = self.spec, self.table, 2 * len(rows) + 1
        out_rows, ages, inputs = np.empty(room, np.int64), np.empty(room), np.empty((room, len(spec.inputs)))
        updates, verdicts = np.empty(room, UPDATE.dtype), np.zeros((2, len(Verdict)), np.int64)
        count = admit(
            spec.settings,
            spec.when,
            table["track"],
            table["fields"],
            table["window"],
            table["touched"],
            rows,
            readings.stamps[part],
            readings.arrivals[part],
            values,
            readings.whole,
            out_rows,
            ages,
            inputs,
            updates,
            verdicts,
        )
        numbers, examples = verdicts.tolist()
        results.accepted[self.name] += numbers[Verdict.ACCEPTED]
        for verdict, number in enumerate(numbers):
            if number and verdict:
                row, at = int(rows[examples[verdict]]), part.start + examples[verdict]
                track, fields = table["track"][row], table["fields"][row]
                detail = explain_verdict(
                    spec, Verdict(verdict), table.name(row), track, fields, readings.stamps[at]
                )
                results.refused.append(Refused(Verdict(verdict).name.lower(), number, detail))
        if part.start:
            updates["source"][:count] += part.start
        return out_rows[:count], ages[:count], inputs[:count], updates[:count]

    def update(self, rows: Ints, ages: Floats, values: Floats, updates: Records, results: Results) -> Trace:
        """Take admitted readings through the model and the alert rules."""
        spec, table = self.spec, self.table
        steps = spec.model.update(table["belief"], rows, ages, values)
        chances = spec.chances(steps.beliefs, updates["pace"])
        turns = np.empty((len(rows), len(spec.alarms)), np.int64)
        news = rows, ages, values, updates, steps.outcomes, steps.statuses, steps.innovations, chances
        turned, kept, unusual = review(
            spec.settings, spec.rules, table["track"], table["fields"], table["alarms"], *news, turns
        )
        trace = Trace(rows, ages, values, updates, steps, chances, turns)
        if kept:
            self._keep(trace, results)
        if unusual:
            self._count_outcomes(trace, results)
        if turned:
            self._announce(trace, results)
        return trace

    def _keep(self, trace: Trace, results: Results) -> None:
        kept = trace.updates["number"] >= 0
        rows = trace.rows[kept]
        points = np.column_stack([trace.updates["number"], trace.ages, trace.updates["time"], trace.values])
        devices = cast("list[str]", list(map(self.table.names.__getitem__, rows.tolist())))
        lives = self.table["track"]["life"][rows]
        results.history.append(Points(self.name, self.spec.basis, devices, lives, points[kept]))

    def _count_outcomes(self, trace: Trace, results: Results) -> None:
        outcomes = trace.steps.outcomes
        results.outliers[self.name] += int((outcomes == Outcome.OUTLIER.value).sum())
        for outcome in map(Outcome, set(outcomes[outcomes >= FIRST_REJECTED].tolist())):
            where = (outcomes == outcome.value).nonzero()[0]
            device, why = self.table.name(trace.rows[where[-1]]), self.spec.model.explain(outcome)
            detail = f'monitor "{self.name}" refused a reading of {device!r}: {why}'
            results.refused.append(Refused(outcome.name.lower(), len(where), detail))
            if not self.spec.monitor.every:
                results.accepted[self.name] -= len(where)

    def _announce(self, trace: Trace, results: Results) -> None:
        at, alarms = (trace.turns * self.spec.announced).nonzero()
        rows, updates = trace.rows[at], trace.updates[at]
        moments = DeviceSnapshot(
            [self.table.name(row) for row in rows.tolist()],
            trace.steps.beliefs[at],
            updates["time"],
            trace.ages[at],
            updates["readings"],
            updates["pace"],
            updates["flags"],
            trace.chances[at],
            np.where(updates["readings"] > 0, NO_VERDICT, Status.LEARNING.value).astype(np.int8),
        )
        turns = trace.turns[at, alarms].tolist()
        for row, which, turn, behind in zip(
            rows, alarms.tolist(), turns, estimate(self.spec, moments), strict=True
        ):
            results.announcements.append(self.alert(row, which, turn, behind, behind.time))

    def alert(self, row: int, which: int, turn: int, behind: Estimate, time: float, cause: str = "") -> Alert:
        """`make_alert` for the device in `row`."""
        track, fields = self.table["track"][row], self.table["fields"][row]
        return make_alert(self.spec, which, turn, track, fields, behind, time, cause)

    def refresh(self) -> None:
        """Recompute the percentiles of every device touched since the last call, warm-started."""
        table = self.table
        touched = table["touched"].nonzero()[0]
        for start in range(0, len(touched), self._chunk):
            rows = touched[start : start + self._chunk]
            ages = table["track"]["belief_age"][rows][:, None]
            warm = table["failure_ages"][rows] - ages
            lives, _ = self.spec.model.forecast(
                table["belief"][rows], PROBABILITIES, self.spec.horizon, warm, mean=False
            )
            table["percentiles"][rows] = lives
            table["failure_ages"][rows] = lives + ages
        table["touched"][touched] = False
        table["unpublished"][touched] = table["track"]["visible"][touched]

    def visible(self) -> Ints:
        """The rows of the devices that have sent a signal."""
        return self.table["track"]["visible"][: len(self.table.names)].nonzero()[0]

    def verdicts(self, rows: Ints) -> Codes:
        """The statuses that no belief decides."""
        tracks = self.table["track"]
        unread = np.where(np.isnan(tracks["belief_age"][rows]), Status.LEARNING.value, NO_VERDICT)
        return np.where(tracks["ended"][rows], Status.FAILED.value, unread).astype(np.int8)

    def paces(self, rows: Ints) -> Floats:
        """Age units a second, lately; NaN where too little time has passed to tell."""
        seconds: Floats = self.table["track"]["pace_seconds"][rows]
        seconds[seconds < LEAST_PACE_SECONDS] = np.nan
        return np.asarray(self.table["track"]["pace_age"][rows] / seconds)

    def moments(self, rows: Ints) -> DeviceSnapshot:
        """A copy of some devices as they are now, which stays valid while the watch moves on."""
        table = self.table
        tracks, flags = table["track"][rows], np.empty(len(rows), np.int64)
        read_flags(self.spec.settings, table["track"], table["fields"], rows, flags)
        unread = np.isnan(tracks["belief_age"])
        return DeviceSnapshot(
            [table.name(row) for row in rows.tolist()],
            table["belief"][rows],
            np.where(unread, tracks["time"], tracks["belief_time"]),
            np.where(unread, np.fmax(tracks["frame_age"], tracks["service_age"]), tracks["belief_age"]),
            tracks["readings"],
            self.paces(rows),
            flags,
            table["alarms"]["chance"][rows, FIRST_RULE:],
            self.verdicts(rows),
            table["percentiles"][rows],
        )

    def estimates(self, rows: Ints) -> list[Estimate]:
        return estimate(self.spec, self.moments(rows))

    def latest_points(self, rows: Ints) -> Points:
        """The last reading of each device that has one, which thinning may have passed over."""
        rows = rows[~np.isnan(self.table["track"]["belief_age"][rows])]
        tracks, used = self.table["track"][rows], self.table["fields"]["used"][rows, : len(self.spec.inputs)]
        points = np.column_stack([tracks["updates"] - 1, tracks["belief_age"], tracks["belief_time"], used])
        return Points(
            self.name, self.spec.basis, [self.table.name(row) for row in rows], tracks["life"], points
        )
