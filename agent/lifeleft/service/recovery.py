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
    # An alert's id comes from its episode's number, and a receiver drops a lost one's id as a repeat.
    engine.skip_episodes(secrets.choice(_SKIPPED_EPISODES))  # random, as one backup may be restored twice
    notices = list(after_loss(manifest.published(), engine, time.time()))
    for notice in notices:
        if isinstance(notice, AlertChange) and not notice.firing:
            monitor, device, name = notice.key
            log.warning(
                "alert %s of %s (%s) was lost with the state; check the machine", name, device, monitor
            )
    return notices
