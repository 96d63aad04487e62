"""The devices of one monitor: their table, and what can be read from it."""

from collections.abc import Iterator, Reversible, Sequence
from dataclasses import dataclass
from itertools import compress, repeat
from typing import cast

import numpy as np

from lifeleft.engine.alerts import Context, make_alert
from lifeleft.engine.clocks import LEAST_PACE_SECONDS
from lifeleft.engine.estimates import DeviceSnapshot, estimate
from lifeleft.engine.flags import IGNORED_SHARE, read_flags
from lifeleft.engine.history import History, Key, NoHistory, Points
from lifeleft.engine.inputs import Readings
from lifeleft.engine.points import REACH, make_points
from lifeleft.engine.records import (
    ALERT,
    CHECKPOINTS,
    FIELD,
    FIRST_RULE,
    SCREEN,
    TRACK,
    WINDOW_SAMPLE,
    Devices,
    Rebuilding,
    Record,
)
from lifeleft.engine.results import Alert, Estimate, Results
from lifeleft.engine.screening import signed_limit
from lifeleft.engine.spec import PROBABILITIES, MonitorSpec
from lifeleft.engine.table import Table
from lifeleft.rejections import Rejection
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.filter import DEVICE_SETTINGS, Settings
from lifeleft_filters.stressed_model import StressedModel

STORED = ("track", "fields", "alarms", "belief", "window", "screen", "checkpoints")
"""The columns that are state. The others follow from them."""

_MOST_OUTDATED = 2_000
_CHUNK_FLOATS = 250_000  # bounds the copies of beliefs that a large batch makes


@dataclass
class LateReadings:
    """Of one device, until they join its history. The journal has them meanwhile."""

    parts: list[Floats]  # the time, and then the fields
    first_arrival: float
    last_arrival: float = 0.0
    historical: bool = False


class MonitorState:
    """All that is known of the devices that one monitor follows."""

    def __init__(self, spec: MonitorSpec, most_devices: int, history: History) -> None:
        self.history = history
        self.reset(spec, most_devices)

    def reset(self, spec: MonitorSpec, most_devices: int) -> None:
        """To no devices. A reload keeps this object, since another thread may be reading it in parts."""
        self.spec, self.name, self.most_devices = spec, spec.config.name, most_devices
        self.chunk = max(_CHUNK_FLOATS // (spec.model.width + len(spec.fields) + 30), 1)
        self._has_settings = False
        self.late: dict[int, LateReadings] = {}
        self.may_need_rebuild = False
        self.replays_other_model = False  # the journal is being replayed, and was written under another
        self._scratch: MonitorState | None = None
        self.table = Table(
            {
                "track": TRACK,
                "fields": np.full(len(spec.fields), FIELD),
                "alarms": np.full(len(spec.alert_names), ALERT),
                "screen": SCREEN,
                "belief": spec.model.prior(),
                "window": np.zeros((len(spec.basis.inputs) if spec.config.every else 0, WINDOW_SAMPLE)),
                "checkpoints": CHECKPOINTS if self.history.has_track_record else CHECKPOINTS[:0],
                # The ages at which the percentiles fall, which hardly move from one reading to the next.
                "failure_ages": np.full(len(PROBABILITIES), np.nan),
                "percentiles": np.full(len(PROBABILITIES), np.nan),
                "settings": DEVICE_SETTINGS,
                "touched": np.array(False),
                "outdated": np.array(False),  # whether its percentiles are out of date
                "unpublished": np.array(False),
                "published": np.array(-np.inf),  # when, for whoever publishes
                "unsaved": np.array(True),
            }
        )

    def locate(self, readings: Readings, results: Results) -> tuple[Ints, Floats, Flags]:
        """Each reading's row, or -1; its values in the order of `spec.fields`; and whether it is wanted."""
        devices = readings.devices
        values = np.full((len(devices), len(self.spec.fields)), np.nan)
        for column, field in enumerate(self.spec.fields):
            if field in readings.fields:
                values[:, column] = readings.values[:, readings.fields.index(field)]
        mine = ~np.isnan(values).all(axis=1)
        rows = self._rows_of(devices)
        if (unknown := mine & (rows < 0)).any():
            new = list(filter(self.spec.config.follows, dict.fromkeys(compress(devices, unknown.tolist()))))
            left_out = set(self.add_devices(new))
            rows = self._rows_of(devices)
            if len(self.spec.assets.installed):
                first = np.flatnonzero(unknown & (rows >= 0))[::-1]  # of repeats, the last assigned counts
                self.start_ages(
                    rows[first],
                    np.where(np.isnan(readings.stamps), readings.arrivals, readings.stamps)[first],
                )
            mine &= (rows >= 0) | np.fromiter(map(left_out.__contains__, devices), np.bool_, len(devices))
            if rejected := int((mine & (rows < 0)).sum()):
                detail = (
                    f'monitor "{self.name}" has no room for {new[-1]!r}; forget devices, '
                    "or raise limits.devices"
                )
                results.rejections.append(Rejection("too_many_devices", detail, number=rejected))
        rows[~mine] = -1
        return rows, values, mine

    def _rows_of(self, devices: Sequence[str]) -> Ints:
        return np.fromiter(map(self.table.rows.get, devices, repeat(-1)), np.int64, len(devices))

    def add_devices(self, devices: list[str]) -> list[str]:
        """Give new devices their rows, and return those for which there is no room."""
        room = max(self.most_devices - len(self.table.rows), 0)
        if devices[:room]:
            self.give_limits(self.table.add(devices[:room]))
        return devices[room:]

    def give_limits(self, rows: Ints) -> Floats:
        """Those of the asset list, or NaN. Settings are not stored, but given again at each start."""
        spec = self.spec
        limits = (
            spec.assets.pick(spec.own.limits, self.names(rows)) if spec.own else np.full(len(rows), np.nan)
        )
        self.table["settings"]["limit"][rows] = self.table["track"]["own_limit"][rows] = limits
        self._has_settings |= not np.isnan(limits).all()
        return limits

    def start_ages(self, rows: Ints, times: Floats) -> None:
        """For new devices whose age runs by the clock: it counts from their installation."""
        assets, tracks = self.spec.assets, self.table["track"]
        if unit := self.spec.basis.unit_seconds:
            tracks["installed"][rows] = installed = assets.pick(assets.installed, self.names(rows))
            tracks["service_age"][rows] = np.fmax(times - installed, 0.0) / unit

    def devices(self) -> Devices:
        table = self.table
        columns = "track", "fields", "alarms", "window", "touched", "screen", "settings"
        return Devices(*map(table.__getitem__, columns))

    def scratch(self, row: int) -> "MonitorState":
        """A monitor of one blank device with this row's settings, valid until the next call."""
        if self._scratch is None:
            self._scratch = MonitorState(self.spec, 1, NoHistory())
            self._scratch.table.add([""])
        self._scratch.table.blank([0])
        self._scratch.table["settings"][0] = self.table["settings"][row]
        self._scratch._has_settings = self._has_settings
        return self._scratch

    def key(self, row: int) -> Key:
        """Of the present life."""
        return self.name, self.table.name(row), int(self.table["track"]["life"][row])

    def ask_for(self, rows: Ints | int, rebuild: Rebuilding) -> None:
        tracks = self.table["track"]
        asked, before = tracks["rebuild"], tracks["status_before"]
        # Readings that come meanwhile may go to a blank belief, which gives another status.
        status = np.maximum(tracks["status"][rows], Status.DEGRADING * tracks["worn"][rows])
        before[rows] = np.maximum(status, before[rows] * (asked[rows] > 0))
        # Only `BELIEF` both replays the history and makes the alerts wait.
        least, most = np.minimum(asked[rows], rebuild), np.maximum(asked[rows], rebuild)
        asked[rows] = np.where((most == Rebuilding.ALERTS) & (least % most > 0), Rebuilding.BELIEF, most)
        self.may_need_rebuild = True

    def signed_limit(self, row: int) -> float:
        return signed_limit(self.spec.kernel_config.monitor[0], self.table["settings"][row])

    def failure_limits(self, rows: Ints) -> Floats:
        """The level at which each device counts as failed; NaN where only an event can say so."""
        own, limit = self.table["settings"]["limit"][rows], self.spec.failure_limit
        return np.where(np.isnan(own), np.nan if limit is None else limit, own)

    def alert(
        self,
        row: int,
        which: int,
        transition: int,
        each: Estimate,
        time: float,
        cause: str = "",
        update: Record = None,
    ) -> Alert:
        """`make_alert` for the device in `row`."""
        context = Context(
            self.table["track"][row], self.table["fields"][row], self.table["screen"][row], update
        )
        return make_alert(self.spec, which, transition, context, each, time, cause)

    def refresh(self) -> None:
        """Queue the estimates of the devices that were touched since the last call.

        Their percentiles wait until they are read, or until so many wait that a reader would be held up.
        A fast sensor then costs one forecast for many readings.
        """
        table = self.table
        touched = table["touched"].nonzero()[0]
        table["touched"][touched], table["outdated"][touched] = False, True
        settled = table["track"]["rebuild"][touched] < Rebuilding.ALERTS
        table["unpublished"][touched] = table["track"]["visible"][touched] & settled
        if np.count_nonzero(table["outdated"]) > _MOST_OUTDATED:
            self._recompute(touched)  # while their rows are in the processor's cache

    def percentiles(self, rows: Ints) -> Floats:
        self._recompute(rows[self.table["outdated"][rows]])
        return np.asarray(self.table["percentiles"][rows])

    def _recompute(self, outdated: Ints) -> None:
        """Warm-started from the last ones."""
        table = self.table
        for start in range(0, len(outdated), self.chunk):
            rows = outdated[start : start + self.chunk]
            ages = table["track"]["belief_age"][rows][:, None]
            warm = table["failure_ages"][rows] - ages
            lives, _ = self.spec.model.forecast(
                table["belief"][rows], PROBABILITIES, self.spec.horizon, warm, False, self.settings(rows)
            )
            table["percentiles"][rows] = np.maximum(lives - self._elapsed(rows)[:, None], 0.0)
            table["failure_ages"][rows] = lives + ages
        table["outdated"][outdated] = False

    @property
    def device_count(self) -> int:
        return len(self.table.rows)

    def row_of(self, device: str) -> int | None:
        return self.table.rows.get(device)

    def known_devices(self) -> Reversible[str]:
        """In the order of their arrival. Not a copy."""
        return self.table.rows

    def names(self, rows: Ints) -> list[str]:
        return cast("list[str]", list(map(self.table.names.__getitem__, rows.tolist())))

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

    def are_visible(self, rows: Ints) -> Flags:
        return np.asarray(self.table["track"]["visible"][rows])

    def median_life(self, row: int) -> float:
        return float(self.percentiles(np.array([row]))[0, 1])

    def firing(self, rows: Ints) -> Flags:
        """A column for each alert. One that the config does not enable never fires."""
        return np.asarray(self.table["alarms"]["firing"][rows] & self.spec.enabled)

    def _flags(self, rows: Ints) -> tuple[Ints, Codes]:
        flags, overrides = np.empty(len(rows), np.int64), np.empty(len(rows), np.int8)
        read_flags(len(self.spec.model.signals), self.devices(), rows, flags, overrides)
        return flags, overrides

    def overrides(self, rows: Ints) -> Codes:
        """The statuses that no belief decides."""
        return self._flags(rows)[1]

    def _elapsed(self, rows: Ints) -> Floats:
        """The age since the belief's last update, where later readings were held back."""
        tracks = self.table["track"]
        return np.asarray(np.fmax(tracks["held_age"][rows] - tracks["belief_age"][rows], 0.0))

    def paces(self, rows: Ints) -> Floats:
        """Age units a second, lately; NaN where too little time has passed to tell."""
        seconds: Floats = self.table["track"]["pace_seconds"][rows]
        seconds[seconds < LEAST_PACE_SECONDS] = np.nan
        return np.asarray(self.table["track"]["pace_age"][rows] / seconds)

    def snapshot(self, rows: Ints) -> DeviceSnapshot:
        """A copy of some devices as they are now, which stays valid while the monitor moves on."""
        table = self.table
        tracks, (flags, overrides), elapsed = (
            table.take("track", rows),
            self._flags(rows),
            self._elapsed(rows),
        )
        ignored = table["fields"]["ignored"][rows, : min(len(self.spec.model.signals), 63)] > IGNORED_SHARE
        unread = np.isnan(tracks["belief_age"])
        return DeviceSnapshot(
            self.names(rows),
            table["belief"][rows],
            np.where(unread, tracks["time"], np.fmax(tracks["belief_time"], tracks["held_time"])),
            np.where(
                unread, np.fmax(tracks["frame_age"], tracks["service_age"]), tracks["belief_age"] + elapsed
            ),
            elapsed,
            tracks["readings"],
            self.paces(rows),
            flags,
            (ignored << np.arange(ignored.shape[1])).sum(axis=1),
            table["alarms"]["chance"][rows, FIRST_RULE:],
            overrides,
            self.firing(rows),
            tracks["heard"],
            self.settings(rows),
        )

    def estimates(self, rows: Ints) -> list[Estimate]:
        return estimate(self.spec, self.snapshot(rows))

    def latest_points(self, rows: Ints) -> Points:
        """The last reading of each device that has one, marked as a possible repeat."""
        rows = rows[~np.isnan(self.table["track"]["belief_age"][rows])]
        tracks, used = self.table["track"][rows], self.table["fields"]["used"][rows, : len(self.spec.inputs)]
        if isinstance(model := self.spec.model, StressedModel):
            used = np.column_stack([used, tracks["mean_factor"], model.factors(used)])
        points = make_points(np.nan, tracks["belief_age"], tracks["belief_time"], used)
        points[:, REACH] = np.nan
        return Points(self.name, self.spec.basis, self.names(rows), tracks["life"], points)
