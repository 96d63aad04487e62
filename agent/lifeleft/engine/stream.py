"""One model's devices, fed reading by reading and by age alone, as a backtest feeds them all at once."""

from typing import NamedTuple

import numpy as np

from lifeleft.engine.backtest import plain_readings, plain_spec, withheld
from lifeleft.engine.estimates import apply_overrides, estimate
from lifeleft.engine.history import History
from lifeleft.engine.inputs import Rebuild
from lifeleft.engine.migration import Layout, Page, page_of, restore_page
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.processing import process, work_off
from lifeleft.engine.results import Estimate, Results
from lifeleft.engine.screening import UNCONFIRMED
from lifeleft.rejections import Rejection
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.model import Model

_UPDATES_BEFORE_THINNING, _MORE_FOR_EACH_DEVICE = 2048, 32


class Saved(NamedTuple):
    layout: Layout
    page: Page
    kept: list[Floats]  # each row's kept readings, from which a later version can rebuild its belief


class DeviceStream:
    def __init__(self, model: Model, saved: Saved | None = None) -> None:
        self._state = state = MonitorState(plain_spec(model), np.iinfo(np.int64).max, History())
        self._unthinned = 0
        if saved:
            restore_page(state, saved.layout, saved.page, Results())
            for row, points in enumerate(saved.kept):
                state.history.rewrite(state.key(row), saved.layout.basis, points)
            while work_off(state, Rebuild(0.0), Results()):
                pass

    @property
    def devices(self) -> list[str]:
        return list(self._state.known_devices())

    def __contains__(self, device: str) -> bool:
        return self._state.row_of(device) is not None

    def _rows(self, device: str) -> Ints:
        return np.array([self._state.table.rows[device]])

    def age(self, device: str) -> float:
        """Of its last accepted reading; NaN if there is none."""
        row = self._state.row_of(device)
        return np.nan if row is None else float(self._state.table["track"]["frame_age"][row])

    def update(self, device: str, ages: Floats, values: Floats) -> list[Rejection]:
        """`values` has the model's columns."""
        state, results = self._state, Results()
        if device not in self:
            state.add_devices([device])
        readings = plain_readings(state.spec, [device], ages, values)
        rows, admissions = self._rows(device).repeat(len(ages)), np.zeros(len(ages), np.int8)
        for _ in process(state, readings, rows, readings.values.copy(), results, admissions):
            pass
        self._unthinned += 1
        if self._unthinned > _UPDATES_BEFORE_THINNING + _MORE_FOR_EACH_DEVICE * state.device_count:
            self._thinned(self._all_rows())
        return results.rejections

    def forget(self, device: str) -> None:
        self._state.history.forget(self._state.name, device)
        self._state.table.remove(int(self._rows(device)[0]))

    def unconfirmed(self, device: str) -> float | None:
        """The last reading, if it jumped past the limit and the device has not failed."""
        track, screen = (self._state.table[name][self._rows(device)[0]] for name in ("track", "screen"))
        in_doubt = track["habits"] & UNCONFIRMED and track["status"] != Status.FAILED
        return float(screen["unconfirmed"]) if in_doubt else None

    def estimate(self, device: str) -> Estimate:
        (found,) = estimate(self._state.spec, self._state.snapshot(self._rows(device)), refine=False)
        if withheld(np.array([found.status]), np.array([self.unconfirmed(device) is not None]))[0]:
            return found._replace(status=Status.LEARNING, percentiles=(np.nan,) * 3, mean=np.nan)
        return found

    def failure_probability(self, device: str, within: float) -> float:
        if self.estimate(device).status == Status.LEARNING:
            return np.nan
        now = self._state.snapshot(self._rows(device))
        found = self._state.spec.model.failure_probability(now.beliefs, (now.elapsed + within)[:, None])
        return float(apply_overrides(found, now.overrides, 1.0)[0, 0])

    def prediction_band(self, device: str, ahead: Floats) -> Floats | None:
        now = self._state.snapshot(self._rows(device))
        return self._state.spec.model.prediction_band(now.beliefs[0], ahead + now.elapsed[0])

    def saved(self) -> Saved:
        rows = self._all_rows()
        return Saved(Layout.of(self._state.spec), page_of(self._state, rows), self._thinned(rows))

    def _all_rows(self) -> Ints:
        return np.fromiter(self._state.table.rows.values(), np.int64)

    def _thinned(self, rows: Ints) -> list[Floats]:
        """Keeps memory bounded, however long the stream runs."""
        history, basis = self._state.history, self._state.spec.basis
        kept = {key: history.load(key, basis) for key in map(self._state.key, rows.tolist())}
        history.clear()
        for key, points in kept.items():
            history.rewrite(key, basis, points)
        self._unthinned = 0
        return list(kept.values())
