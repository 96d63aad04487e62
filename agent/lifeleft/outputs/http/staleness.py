"""Which forecasts have stopped moving, why, and since when."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from lifeleft.engine.results import Estimate

REASONS = {
    "silent": "the device is silent",
    "readings_rejected": "its readings are rejected",
    "implausible_signal": "its signal is implausible",
    "rebuilding": "it is being rebuilt",
}


class Stale(NamedTuple):
    reason: str  # one of REASONS
    since: float  # NaN if there never was a forecast


def staleness(
    estimate: Estimate, is_silent: bool, updated: float, alerts: Iterable[Mapping[str, Any]]
) -> Stale | None:
    """`updated` is when the model last took a reading. The estimate's own time moves on without that."""
    reason = "silent" if is_silent else next((flag for flag in REASONS if flag in estimate.flags), None)
    for alert in alerts if reason == "readings_rejected" else ():
        # Without its counter, the model still takes each reading, but always at the same age.
        if alert["name"] == "readings-rejected" and alert["time"]:
            updated = min(updated, datetime.fromisoformat(alert["time"]).timestamp())
    return Stale(reason, updated) if reason else None
