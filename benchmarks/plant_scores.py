"""Compares what a disturbed plant's user was told with the truth, and with the clean twin."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from benchmarks.plant_run import RULE, Episode, Outcome
from lifeleft_sim.faults import Fault
from lifeleft_sim.machines import DAY, WEEK, YEAR, Part
from lifeleft_sim.plant_year import PlantYear

_WARNINGS = (RULE, "limit-passed", "readings-rejected")
_NO_USABLE_READINGS = ("sensor-silent", "signal-implausible")
_ROUTINE = ("shifts", "weekends")


class Failure(NamedTuple):
    machine: str
    hour: int
    alerted: bool  # at some time between passing the limit and the repair
    alerted_in_twin: bool
    notice: int | None  # in hours; None if the rule was not firing when the limit was passed
    twin_notice: int | None

    @property
    def kept_notice(self) -> bool:
        return self.notice is not None and self.notice >= 0.8 * (self.twin_notice or 0)


class Forecast(NamedTuple):
    machine: str
    hour: int
    median: float
    twin_median: float

    @property
    def agrees(self) -> bool:
        return deviation(self.median, self.twin_median) <= 0.15


class ExtraAlert(NamedTuple):
    machine: str
    hour: int
    name: str
    cause: str
    correct: bool  # it tells of a shutdown, or of a repair that had not been reported
    summary: str


@dataclass(frozen=True)
class Scores:
    failures: list[Failure]
    forecasts: list[Forecast]
    extra_alerts: list[ExtraAlert]
    machine_years: float

    @property
    def missed(self) -> list[Failure]:
        return [failure for failure in self.failures if not failure.alerted]

    @property
    def warned_in_twin(self) -> list[Failure]:
        return [failure for failure in self.failures if failure.twin_notice is not None]

    @property
    def notice_share(self) -> float:
        return _share([failure.kept_notice for failure in self.warned_in_twin])

    @property
    def agreeing_share(self) -> float:
        return _share([forecast.agrees for forecast in self.forecasts])

    @property
    def extra_rate(self) -> float:
        return len(self.extra_alerts) / self.machine_years

    @property
    def other_extra_alerts(self) -> list[ExtraAlert]:
        return [alert for alert in self.extra_alerts if not alert.correct]


def _share(outcomes: list[bool]) -> float:
    return sum(outcomes) / len(outcomes) if outcomes else math.nan


def deviation(median: float, reference: float) -> float:
    """Two lives beyond the horizon are equal. One beyond it, or unknown, is infinitely far from a number."""
    if median == reference:
        return 0.0
    return abs(median / reference - 1) if 0 < reference < math.inf and median < math.inf else math.inf


class Causes:
    """Names the disturbance nearest in time, which is a hint at the cause and no proof of it."""

    def __init__(self, plant: PlantYear) -> None:
        self._faults: dict[str | None, list[Fault]] = defaultdict(list)
        for fault in plant.faults:
            self._faults[fault.machine].append(fault)

    def near(self, machine: str, hour: int, hours_before: int) -> list[Fault]:
        faults = self._faults[machine] + self._faults[None]
        return [fault for fault in faults if fault.start <= hour <= fault.end + hours_before]

    def call_for(self, machine: str, hour: int, alert: str) -> bool:
        if alert == "likely-maintenance":
            near = self.near(machine, hour, 2 * WEEK)  # the machine may be at rest, or out of reach
            return any(fault.detail in ("not reported", "reported late") for fault in near)
        shut_down = any(fault.disturbance == "shutdowns" for fault in self.near(machine, hour, 0))
        return shut_down and alert in _NO_USABLE_READINGS

    def of(self, machine: str, hour: int) -> str:
        """The latest rare disturbance of the last three days, or else a routine stop."""
        near = [
            fault
            for fault in self.near(machine, hour, 3 * DAY)
            # These touch every machine, and would hide a machine's own disturbances for days.
            if fault.disturbance not in ("restarts", "edits") or hour <= fault.end
        ]
        if not near:
            return "none in three days"
        fault = max(
            near, key=lambda each: (each.disturbance not in _ROUTINE, min(each.end, hour), each.start)
        )
        return f"{fault.disturbance}: {fault.detail}"


def score(plant: PlantYear, run: Outcome, twin: Outcome) -> Scores:
    failures = [
        Failure(
            machine.name,
            part.failed,
            *(_alerted(each, machine.name, part) for each in (run, twin)),
            *(_notice(each, machine.name, part) for each in (run, twin)),
        )
        for machine in plant.machines
        for part in machine.parts
        if part.failed is not None
    ]
    forecasts = [
        Forecast(*key, median, twin.medians[key])
        for key, median in run.medians.items()
        if key in twin.medians
    ]
    causes, extra = Causes(plant), []
    for (machine, name), episodes in run.alerts.items():
        for episode in _unmatched(episodes, twin.alerts.get((machine, name), [])):
            during = {fault.disturbance for fault in causes.near(machine, episode.start, 0)}
            if name != "sensor-silent" or "outages" not in during:
                cause, correct = (
                    causes.of(machine, episode.start),
                    causes.call_for(machine, episode.start, name),
                )
                extra.append(ExtraAlert(machine, episode.start, name, cause, correct, episode.summary))
    return Scores(failures, forecasts, extra, len(plant.machines) * plant.hours / YEAR)


def _alerted(outcome: Outcome, machine: str, part: Part) -> bool:
    return any(
        episode.start <= part.removed and episode.end > part.failed
        for name in _WARNINGS
        for episode in outcome.alerts.get((machine, name), [])
    )


def _notice(outcome: Outcome, machine: str, part: Part) -> int | None:
    """For how long the rule had been firing without a break, on this part."""
    for episode in outcome.alerts.get((machine, RULE), []):
        if episode.start <= part.failed < episode.end:
            return part.failed - max(episode.start, part.fitted)
    return None


def _unmatched(episodes: list[Episode], twins: list[Episode]) -> list[Episode]:
    """Each of the twin's alerts accounts for one at most, which must fire within a week of its span."""
    left, unmatched = list(twins), []
    for episode in episodes:
        near = [
            twin for twin in left if twin.start - WEEK <= episode.end and episode.start <= twin.end + WEEK
        ]
        if near:
            left.remove(near[0])
        else:
            unmatched.append(episode)
    return unmatched
