"""A monitor's kept lives, as the rows of a history file."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import AGE, FIRST_INPUT, TIME, evenly_thinned
from lifeleft.engine.rebuild import life_so_far, usable_points
from lifeleft.phrases import iso_time
from lifeleft.store.lives import KeptLife, Lives

Row = list[str | float | None]


def header(state: MonitorState) -> list[str]:
    """A signal keeps its name, which a model fitted on the file will look for, so the others give way."""
    inputs = state.spec.inputs
    taken = {name.casefold() for name in inputs}
    device, age, time, failed = (
        f"life_{name}" if name in taken else name for name in ("device", "age", "time", "failed")
    )
    return [device, age, time, *inputs, failed]


def kept_lives(state: MonitorState, lives: Lives) -> Iterator[KeptLife]:
    """The finished lives, then the present ones. `lives` has nothing waiting."""
    present = (
        KeptLife(device, life, False, life_so_far(state, row)) for row, device, life in state.present_lives()
    )
    for life in chain(lives.finished(state.name, state.spec.basis), present):
        if (points := evenly_thinned(usable_points(state.spec, life.points))).size:
            yield life._replace(points=points[:, : FIRST_INPUT + len(state.spec.inputs)])


def rows_of(life: KeptLife) -> Iterator[Row]:
    """A later life of the same device is named like `pump-07#2`."""
    name = f"{life.device}#{life.life + 1}" if life.life else life.device
    points = life.points
    if life.failed and life.end_age is not None and life.end_age > points[-1, AGE]:
        # The reported age at failure gets a row of its own, without readings.
        points = np.vstack([points, np.full(points.shape[1], np.nan)])
        points[-1, AGE] = life.end_age
    for number, point in enumerate(points.tolist(), 1):
        failed = life.failed and number == len(points)
        yield [name, point[AGE], iso_time(point[TIME]), *point[FIRST_INPUT:], float(failed)]
