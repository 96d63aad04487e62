"""What the agent does at its start when the state has lost commits."""

import logging
import secrets
import time

from lifeleft.engine.engine import Engine
from lifeleft.outputs.notices import Notice, after_loss
from lifeleft.store.manifest import Manifest
from lifeleft.store.outbox import AlertChange

log = logging.getLogger(__name__)

_SKIPPED_EPISODES = range(1 << 10, 1 << 20)


def recover(engine: Engine, manifest: Manifest) -> list[Notice]:
    """Return what the outputs must be told. A snapshot must follow before any input."""
    _skip_episodes(engine)
    notices = list(after_loss(manifest.published(), engine, time.time()))
    for notice in notices:
        if isinstance(notice, AlertChange) and not notice.firing:
            monitor, device, name = notice.key
            log.warning(
                "alert %s of %s (%s) was lost with the state; check the machine", name, device, monitor
            )
    return notices


def _skip_episodes(engine: Engine) -> None:
    """An alert's id comes from its episode's number, and a receiver drops a lost one's id as a repeat."""
    skipped = secrets.choice(_SKIPPED_EPISODES)  # since the same backup may be restored twice
    for state in engine.monitors.values():
        rows, alerts = state.visible(), state.table["alarms"]
        alerts["episode"][rows] += skipped * ~alerts["firing"][rows]
        state.table["unsaved"][rows] = True
