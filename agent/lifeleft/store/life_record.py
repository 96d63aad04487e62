"""What was said during one life, and how that is judged once its end is known.

Ages count from the life's first live forecast, in seconds if `timed`, or else in the monitor's own unit.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import Any, Self

from lifeleft.engine.records import CHECKPOINT_AGE, CHECKPOINT_LIMIT, CHECKPOINT_LIVES
from lifeleft.engine.results import Episode, LifeReport

LIFE_OUTCOMES = "warned", "missed", "replaced", "not_watched"
FORECAST_OUTCOMES = "held", "failed_sooner", "failed_later", "no_forecast"
ALERT_OUTCOMES = "confirmed", "acted_on", "false"

_STAGES = 0.1, 0.3, 0.5, 0.7, 0.9  # the last forecast between each two is judged
_MOST_ALERTS, _MOST_FORECASTS = 50, 40


@dataclass
class RecordedAlert:
    id: str
    name: str
    time: float
    age: float
    within: float
    resolved: float | None = None  # the age at which it did so by itself


@dataclass
class End:
    cause: str  # "limit", "failed" or "replaced"
    time: float
    age: float
    watched_from: float  # the age at which the first live forecast was made
    kind: str  # of the model in force
    configured: str  # the digest of the config's model


@dataclass
class LifeRecord:
    """Its fields are stored by name, so they never change."""

    timed: bool
    alerts: list[RecordedAlert] = field(default_factory=list)
    forecasts: list[list[float]] = field(default_factory=list)  # in the columns of a checkpoint, by age
    end: End | None = None

    def dump(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    @classmethod
    def load(cls, text: bytes) -> Self:
        found = json.loads(text)
        alerts = [RecordedAlert(**each) for each in found["alerts"]]
        return cls(found["timed"], alerts, found["forecasts"], found["end"] and End(**found["end"]))

    def note_episode(self, episode: Episode) -> None:
        known = next((each for each in self.alerts if each.id == episode.id), None)
        if episode.firing and not known:
            self.alerts.append(
                RecordedAlert(episode.id, episode.name, episode.time, episode.age, episode.within)
            )
            del self.alerts[:-_MOST_ALERTS]
        elif known and not episode.firing:
            known.resolved = episode.age
            if episode.on_rebuild:  # another model or limit says nothing of the one that raised it
                self.alerts.remove(known)

    def note_report(self, report: LifeReport, announced: Mapping[str, Mapping[str, Any]]) -> None:
        """`announced` has the payloads of the device's firing alerts by id, some older than this record."""
        self.alerts = [each for each in self.alerts if each.resolved is not None or each.id in report.firing]
        for id_ in sorted((announced.keys() & report.firing) - {each.id for each in self.alerts}):
            said = announced[id_]
            time, age = datetime.fromisoformat(said["time"]).timestamp(), said["age"] * report.scale
            self.alerts.append(RecordedAlert(id_, said["name"], time, age - report.watched_from, math.nan))
        if report.cause is None:
            self.end, self.forecasts = None, []
            return
        first = self.end if self.end and self.failed else report
        self.end = End(
            report.cause, report.time, report.age, report.watched_from, first.kind, first.configured
        )
        # A forecast for another limit was of another event. Two limits that are NaN are the same.
        by_age = {
            each[CHECKPOINT_AGE]: each
            for each in self.forecasts + report.forecasts
            if each[CHECKPOINT_AGE] < report.age and str(each[CHECKPOINT_LIMIT]) == str(report.limit)
        }
        self.forecasts = [by_age[age] for age in sorted(by_age)[-_MOST_FORECASTS:]]

    @property
    def failed(self) -> bool:
        return self.end is not None and self.end.cause != "replaced"

    @property
    def outcome(self) -> str | None:
        """One of `LIFE_OUTCOMES`, or None while the life goes on."""
        if self.end is None:
            return None
        if not self.failed:
            return "replaced"
        return "not_watched" if not self.forecasts else "missed" if self.notice is None else "warned"

    @property
    def notice(self) -> float | None:
        """How long before the failure the earliest alert fired that was still firing then."""
        if self.end is None or not self.failed or not self.forecasts:
            return None
        end = self.end.age
        return max((end - each.age for each in self.alerts if each.age < end <= _until(each)), default=None)

    def judged_forecasts(self) -> Iterator[tuple[list[float], str | None]]:
        """Each with one of `FORECAST_OUTCOMES`. After a replacement only `failed_later` can be known."""
        end = self.end.age if self.end else math.nan
        for start, stop in pairwise(_STAGES):
            found = [
                each
                for each in self.forecasts
                if start * end < each[CHECKPOINT_AGE] <= stop * end and not each[CHECKPOINT_LIVES] < 0
            ]
            for forecast in found[-1:]:
                (low, _, high), truth = forecast[CHECKPOINT_LIVES:], end - forecast[CHECKPOINT_AGE]
                if truth > high:
                    yield forecast, "failed_later"
                elif not self.failed:
                    yield forecast, None
                elif not math.isfinite(low):
                    yield forecast, "no_forecast"
                else:
                    yield forecast, "failed_sooner" if truth < low else "held"

    def judged_alerts(self) -> Iterator[tuple[RecordedAlert, str]]:
        """Each with one of `ALERT_OUTCOMES`, but for those that still fire or came after the end."""
        end = self.end.age if self.end else math.inf
        for alert in self.alerts:
            if self.failed and not self.forecasts:
                return
            if self.failed and alert.age < end and (end <= _until(alert) or end <= alert.age + alert.within):
                yield alert, "confirmed"
            elif _until(alert) < end:
                yield alert, "false"
            elif self.end and not self.failed and alert.age <= end:
                yield alert, "acted_on"


def _until(alert: RecordedAlert) -> float:
    return math.inf if alert.resolved is None else alert.resolved
