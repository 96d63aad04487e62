"""Why the engine did not use a reading or an event, in words."""

import math

from lifeleft.diagnosis_field import DIAGNOSIS_FIELD
from lifeleft.engine.inputs import Readings
from lifeleft.engine.intake import Admission
from lifeleft.engine.records import Record, Records
from lifeleft.engine.spec import MonitorSpec
from lifeleft.phrases import iso_time

REASONS = {
    "no_monitor": "No monitor wants this device with these fields.",
    "duplicate": "The reading was counted already.",
    "late": "The reading is old, and fills no known gap in the history; or its counter went back.",
    "stopped": "The monitor's `when` does not hold.",
    "missing_field": "The age, an operating condition or a field of `when` has not come yet.",
    "bad_age": "The age is negative or absurd, or leapt and is not yet confirmed.",
    "device_failed": "The device was reported failed, and not yet replaced.",
    "out_of_domain": "The model cannot take this value: it is at or below the offset, or no known grade.",
    "unknown_condition": "The model never saw this operating condition.",
    "model_error": "The model's plug-in raised an error, or returned a value that cannot be used.",
    "too_many_devices": "The monitor already follows `limits.devices` devices.",
    "bad_event": "The event is malformed, or its device is unknown.",
    "stale_event": "The event was applied already, or is retained and has no time.",
}


def explain_admission(
    spec: MonitorSpec, admission: Admission, device: str, track: Record, fields: Records, stamp: float
) -> str:
    reading = f"a reading of {device!r}" + ("" if math.isnan(stamp) else f" at {iso_time(stamp)}")
    return f'monitor "{spec.config.name}" rejected {reading}: {_why(spec, admission, track, fields)}'


def why_rejected(spec: MonitorSpec, track: Record, fields: Records) -> str:
    """Why a device's forecast no longer moves."""
    if track["rejected_run"] and track["rejection"] == Admission.DUPLICATE:
        return "its readings keep coming with the same time"
    if track["rejected_run"]:
        return _why(spec, Admission(track["rejection"]), track, fields)
    if track["unusable_run"]:
        return f"the model rejects each reading, since {spec.model.explain(track['outcome'])}"
    return f"{spec.config.age} no longer comes with its readings, so its age stands still"


def _why(spec: MonitorSpec, admission: Admission, track: Record, fields: Records) -> str:
    monitor = spec.config
    counter = fields["value"][len(spec.inputs)] if monitor.age else math.nan
    if admission == Admission.DUPLICATE:
        why = "it was counted already"
    elif admission == Admission.LATE and counter < track["counter"]:
        why = (
            f"{monitor.age} went back from {track['counter']:g} to {counter:g}; "
            "was it replaced? Report that event. Otherwise later readings will confirm a reset"
        )
    elif admission == Admission.LATE:
        why = "its times are in the past, where the history has no gap; check the device's clock"
    elif admission == Admission.STOPPED:
        why = f'"{monitor.when}" does not hold'
    elif admission == Admission.MISSING_FIELD:
        context = zip(spec.fields, fields["value"], strict=True)
        absent = [name for name, value in context if math.isnan(value) and name not in spec.model.signals]
        why = f"it had not yet sent {', '.join(map(repr, absent)) or 'a field that the monitor needs'}"
    elif admission == Admission.BAD_AGE:
        why = f"its {monitor.age} is negative or absurd, or leapt too far"
    else:
        why = "it was reported failed; report it replaced to begin a new life"
    return why


def explain_unwanted(specs: list[MonitorSpec], readings: Readings, index: int) -> str:
    device = readings.devices[index]
    values = readings.originals[index][2] if readings.originals else {}
    sent = [name for name in values if name != DIAGNOSIS_FIELD]
    fields = ", ".join(map(repr, sent[:12])) + (", ..." if len(sent) > 12 else "")
    for spec in specs:
        if set(sent) & set(spec.fields):
            patterns = ", ".join(spec.config.devices)
            return (
                f'{device!r} has the fields of monitor "{spec.config.name}", '
                f"but is not among its devices ({patterns})"
            )
    wanted = list(dict.fromkeys(signal for spec in specs for signal in spec.model.signals))
    return (
        f"{device!r} sent {fields or 'no value'}, but the monitors want {', '.join(map(repr, wanted[:12]))}"
    )
