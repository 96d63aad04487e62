"""A device's forecast in words, for the status page and `lifeleft status`."""

import math

from lifeleft import phrases
from lifeleft.engine.flags import FAULT_OF_FLAG, HABITS
from lifeleft.engine.results import Estimate
from lifeleft.engine.spec import MonitorSpec
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.phrases import listed

FLAG_MEANINGS = {
    "likely_maintenance": "The signal recovered suddenly. If a part was replaced, report that event.",
    "missing_sensor": "A sensor was missing from the last reading, so the estimate rests on the others.",
    "stuck_sensor": "A sensor keeps sending the same value. Check it before trusting the estimate.",
    "model_mismatch": "The readings no longer fit the model, so the estimate may be wrong.",
    "unknown_condition": "It is running in an operating condition that the model never saw.",
    "ignored_sensor": "The estimate ignores {sensors}, since the other sensors disagree. Check the sensor.",
    "implausible_signal": (
        "The signal is far from its healthy level, or jumped past the limit with no reading since. "
        "Unless the machine is stopped, check it, the sensor and the unit."
    ),
    "readings_rejected": "The device is heard, but its readings cannot be used.",
    "rise_paused": (
        "The signal moved a long way towards its limit, and has paused without coming back. The machine is "
        "still worn, and the sensor may be at the end of its range."
    ),
    "rebuilding": "The forecast is being rebuilt from the history, after late readings or a config change.",
    "stops_recognised": "The machine stops regularly. Its readings at rest are left out of the forecast.",
    "routine_recoveries": "The signal recovers regularly, as with washes. The forecast follows its peaks.",
    "beyond_history": (
        "The model's history had no device with this age, level or rate of wear, or it had too few failures. "
        "The interval is wider for that reason, and may still be wrong."
    ),
    "missing_stress": "A stress is missing or absurd, so the forecast assumes the device's usual one.",
    "stress_ignored": (
        "The signal wears on while the stress shows no load, so the forecast counts plain age. "
        "Check the stress's tag."
    ),
    "stress_out_of_range": "It runs at a stress for which the law is not known to hold.",
    "clipped_waveform": (
        "The last waveform was clipped, so the true vibration is higher than shown. Raise the sensor's range."
    ),
    "dead_sensor": "The last waveform, or one of its axes, did not change at all. Check the sensor.",
    "outer_race_fault": "Its waveforms show a fault of the bearing's outer race.",
    "inner_race_fault": "Its waveforms show a fault of the bearing's inner race.",
    "ball_fault": "Its waveforms show a fault of the bearing's balls or rollers.",
}


def doubts(estimate: Estimate) -> list[str]:
    """The flags that do more than inform."""
    return [flag for flag in estimate.flags if flag not in HABITS and flag not in FAULT_OF_FLAG]


def explain_flag(flag: str, estimate: Estimate) -> str:
    sensors = listed(estimate.ignored_sensors) or "a sensor"
    return FLAG_MEANINGS.get(flag, flag).replace("{sensors}", sensors)


def no_forecast(estimate: Estimate) -> tuple[str, str]:
    """Why an estimate has no numbers, in short and in full."""
    flags = set(estimate.flags)
    if estimate.status == Status.DEGRADING and flags & FAULT_OF_FLAG.keys() and "rise_paused" not in flags:
        return "bearing fault, no trend yet", "No life can be given until the signal rises. Inspect it."
    if estimate.status == Status.DEGRADING:
        return "worn, rise has paused", "No life can be given while the signal stands still. Inspect it."
    if "rebuilding" in flags:
        return "being rebuilt", "There will be an estimate again in a moment."
    if flags & {"implausible_signal", "readings_rejected", "dead_sensor"}:
        return "unknown, readings in doubt", "There is no estimate until its readings can be trusted."
    return "too early to say", "There is no estimate until the readings show where it is heading."


def life_left(spec: MonitorSpec, estimate: Estimate) -> str:
    """The 90% interval, or why there is none."""
    low, _, high = estimate.percentiles
    if estimate.status == Status.FAILED:
        return "none"
    if math.isnan(low):
        return no_forecast(estimate)[0]
    if math.isinf(low):
        return "no failure in sight"
    return phrases.interval(low, high, estimate.age_unit, spec.basis.unit_seconds)


def not_updated(since: float, now: float) -> str:
    when = phrases.date(since, now)
    return f"not updated since {when}" if when else "not updated"
