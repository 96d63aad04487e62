"""The columns that the engine keeps for each device, and the settings that its kernels read.

Stored records are matched to these by column name, so a column may be added but never change its meaning.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.arrays import Flags, Floats, Ints

Records = NDArray[np.void]
Record = Any  # one element of Records; a kernel reads its columns as attributes


def _blank(**columns: float | np.generic) -> Records:
    """A record of the given starting values, whose types follow from them."""
    types = np.dtype([(name, np.asarray(value).dtype) for name, value in columns.items()], align=True)
    return np.array(tuple(columns.values()), dtype=types)


TRACK = _blank(
    life=0,  # replacements so far
    mark=np.nan,  # made from the first reading, so that ids differ after a device is forgotten and returns
    readings=0,
    updates=0,  # fewer than readings under `every`
    # Age by the clock.
    service_age=0.0,
    began=np.nan,
    time=np.nan,
    stamp=np.nan,  # the newest of the device's own times
    arrival=np.nan,
    unstamped_seconds=0.0,  # counted by arrival since `stamp`
    # Age by a counter.
    counter=np.nan,
    counter_offset=np.nan,
    counter_suspect=np.nan,
    # The recent pace of ageing, as two fading sums.
    pace_age=0.0,
    pace_seconds=0.0,
    # The last complete reading.
    frame_age=np.nan,
    frame_time=np.nan,
    frame_stamp=-np.inf,
    # The open window of `every`.
    window=0.0,
    window_count=0,
    window_age=0.0,
    window_time=0.0,
    # The last update of the belief.
    belief_age=np.nan,
    belief_time=np.nan,
    misfit=0.0,
    since_recovery=-1,
    # Silence.
    first_heard=np.nan,
    heard=np.nan,
    usual_gap=0.0,
    # Maintenance.
    failed_at=-np.inf,
    replaced_at=-np.inf,
    status=np.int8(0),
    outcome=np.int8(0),
    running=np.True_,
    piecemeal=np.False_,  # its sensors come in separate messages
    offline=np.False_,
    ended=np.False_,  # reported failed, and not yet replaced
    visible=np.False_,  # has sent a signal
)

FIELD = _blank(
    value=np.nan,
    stamp=-np.inf,
    arrival=np.nan,
    used=np.nan,  # in the last update; NaN if it was missing there
    previous=np.nan,  # in the last update that had it
    run=np.int32(0),  # updates in a row with the same value
    changes=np.float32(0),  # earlier updates with a new value, and with the same one
    repeats=np.float32(0),
    fresh=np.False_,  # came since the last complete reading
    awaited=np.True_,  # an age or a condition that came with the last complete reading
    stuck=np.False_,
)

ALERT = _blank(
    chance=np.nan,
    turning_since=np.nan,
    streak=np.int32(0),  # updates in a row that speak for the other state
    episode=np.int32(0),
    firing=np.False_,
)

UPDATE = _blank(
    source=0,  # the reading that completed it
    time=0.0,
    pace=np.nan,
    readings=0,
    number=-1,  # in its life, if it is to be kept
    flags=0,
)

MONITOR = _blank(
    signals=0,  # the fields are the signals, then conditions, then the age, then the rest of `when`
    inputs=0,  # signals and conditions
    members=0,  # those and the age
    counted=np.False_,  # age is the field at `inputs`
    unit_seconds=np.nan,
    every=0.0,
    every_in_seconds=np.False_,
    stuck_after=0,  # 0: judge by the sensor's own habit
)

COMPARISON = _blank(alternative=0, field=0, value=0.0, below=np.False_, equal=np.False_, above=np.False_)

RULE = _blank(
    probability=0.0,
    resolve_below=0.0,
    hold=0.0,
    hold_in_seconds=np.False_,
    resolve_hold=0.0,
    resolve_hold_in_seconds=np.False_,
)

WINDOW_SAMPLE = 64


class KernelConfig(NamedTuple):
    """A monitor's config, as the kernels read it."""

    monitor: Records  # one MONITOR
    when: Records  # of COMPARISON
    rules: Records  # of RULE


class Devices(NamedTuple):
    """The columns of the table that the kernels change, a row for each device."""

    tracks: Records
    fields: Records  # a FIELD for each field that the monitor reads
    alerts: Records  # an ALERT for each built-in alert and each rule
    windows: Floats  # a sample of the open window of `every`, for each input
    touched: Flags  # the forecast must be computed again


class Updates(NamedTuple):
    """Readings that are ready for the model."""

    rows: Ints
    ages: Floats
    values: Floats
    records: Records  # of UPDATE


def empty_updates(size: int, inputs: int) -> Updates:
    rows, records = np.empty(size, np.int64), np.empty(size, UPDATE.dtype)
    return Updates(rows, np.empty(size), np.empty((size, inputs)), records)


def record(blank: Records, **columns: object) -> Records:
    made = blank.copy()
    for name, value in columns.items():
        made[name] = value
    return made
